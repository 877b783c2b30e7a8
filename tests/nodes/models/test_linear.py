import numpy as np
import pytest
from scipy.linalg import expm

from tiersense.nodes.models.base import measure_points
from tiersense.nodes.models.linear import LinearModel

X, U = np.array([1.0, -2]), np.array([3.0])


def test_sus_motor_has_the_printed_matrices_but_for_the_misprint():
    model = LinearModel(["speed", "current"], [[-10, 1], [-0.02, -2]], ["volts"], [0, 2])
    x, F, _ = model.linearise(np.zeros(2), np.ones(1), 0.05)
    np.testing.assert_allclose(F, [[0.6065, 0.03729], [-0.0007458, 0.9048]], 2e-4)
    np.testing.assert_allclose(x, [0.002059, 0.09516], 3e-4)


@pytest.mark.parametrize("dt", [0, 0.01, 3])
def test_a_full_noise_matrix_is_integrated_as_van_loan_does(dt):
    A, Q = np.array([[0, 1], [-2, -0.3]]), np.array([[1, 0.6], [0.6, 0.5]])
    blocks = expm(np.block([[-A, Q], [0 * A, A.T]]) * dt)
    _, F, noise = LinearModel(["a", "b"], A, Q=Q).linearise(X, np.zeros(0), dt)
    np.testing.assert_allclose(F, expm(A * dt), atol=1e-12)
    np.testing.assert_allclose(noise, blocks[2:, 2:].T @ blocks[:2, 2:], atol=1e-11)


def test_a_discrete_model_repeats_whole_periods_and_interpolates_the_rest():
    A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0], [1]])
    model, x, Q = LinearModel(["a", "b"], A, ["u"], B, Q=[1, 2], period=0.1), X, np.zeros((2, 2))
    for k in range(7):
        np.testing.assert_allclose(model.step(X, U, (1.8e9 + k * 0.1) - 1.8e9), x)
        np.testing.assert_allclose(model.noise(X, U, k * 0.1), Q)
        before, x, Q = x, A @ x + B @ U, A @ Q @ A.T + np.diag([1, 2])
        np.testing.assert_allclose(model.step(X, U, (k + 0.5) * 0.1), (before + x) / 2)


def test_points_are_columns_and_inputs_feed_through():
    model = LinearModel(["a", "b"], np.eye(2), ["u"], [1, 2], ["y"], [1, 1], 10, period=1)
    points = np.array([[1.0, 2], [3, 4]])
    np.testing.assert_allclose(model.step_points(points, U, 1), [[4, 5], [9, 10]])
    np.testing.assert_allclose(measure_points(model, points, U), [[34, 36]])


def test_uneven_steps_do_not_fill_the_memory():
    model = LinearModel(["a"], -1)
    first = model.noise(X, U, 1.0)
    assert model.noise(X, U, 1.0) is first
    for k in range(100):
        model.noise(X, U, 2.0 + k)
    assert model.noise(X, U, 1.0) is not first


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": None}, "needs `states`"),
        ({"states": "ab"}, "list of names"),
        ({"states": ["a", "a"]}, "a name twice"),
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "`A` must be 2 by 2.* it is 2 by 3"),
        ({"A": [[1, 2], [3]]}, "rows of equal length"),
        ({"A": [[1, None], [3, 4]]}, "finite numbers"),
        ({"B": [1, 2]}, "a column for each input"),
        ({"C": [1, 0]}, "`C` needs `outputs`"),
        ({"outputs": ["y"]}, "not states: y"),
        ({"Q": [[1, 2], [2, 1]]}, "must be a covariance"),
        ({"period": 0}, "above 0"),
        ({"initial": {"aa": 1}}, "Did you mean 'a'"),
        ({"initial_std": {"a": -1}}, "at least 0"),
        ({"bounds": {"a": [1, 0]}}, "lower, upper"),
    ],
)
def test_a_wrong_description_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(**{"states": ["a", "b"], "A": np.eye(2)} | changes)


def test_a_bound_may_be_left_open():
    model = LinearModel(["a", "b"], np.eye(2), bounds={"a": [0, None], "b": [None, 5]})
    np.testing.assert_array_equal(model.limits, [[0, -np.inf], [np.inf, 5]])
