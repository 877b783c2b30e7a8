import numpy as np
import pytest

from tiersense.nodes.models.base import Model

NONE = np.zeros(0)


class Spring(Model):
    states, outputs, angles, noise_std = ("x", "v"), ("phase", "energy"), ("phase",), (0.5,)

    def __init__(self, vectorised=False):
        self.vectorised, self.drift, self.bounds = vectorised, {"x": 0.1}, {"v": (-1, 2)}
        self.initial, self.initial_std = {"v": 3}, {"x": 0}

    def noisy_step(self, x, u, dt, w):
        return np.array([x[0] + dt * x[1], x[1] - dt * x[0] ** 3 * (1 + w[0])])

    def measure(self, x, u):
        return np.array([np.arctan2(x[1], x[0]), x[0] ** 2 + x[1] ** 2])


@pytest.mark.parametrize("vectorised", [False, True])
def test_slopes_and_both_kinds_of_noise_come_from_the_step_alone(vectorised):
    x, F, Q = Spring(vectorised).linearise(np.array([2.0, 1]), NONE, 0.1)
    np.testing.assert_allclose(x, [2.1, 0.2])
    np.testing.assert_allclose(F, [[1, 0.1], [-1.2, 1]], 1e-8)
    np.testing.assert_allclose(Q, np.diag([0.1**2 * 0.1, (0.8 * 0.5) ** 2]), 1e-8)


def test_the_slope_of_an_angle_is_right_on_its_cut():
    y, H = Spring().linearise_outputs(np.array([-2.0, 0]), NONE)
    np.testing.assert_allclose(y, [np.pi, 4])
    np.testing.assert_allclose(H, [[0, -0.5], [-4, 0]], atol=1e-8)


def test_what_is_left_out_has_its_default():
    x, P = Spring().start()
    assert (x.tolist(), P.tolist()) == ([0, 3], [[0, 0], [0, 1]])
    np.testing.assert_equal(Spring().limits, [[-np.inf, -1], [np.inf, 2]])


def test_a_model_with_only_states_reads_them_and_says_that_it_has_no_step():
    class Bare(Model):
        states = ("a", "b")

    assert Bare().output_names == ["a", "b"]
    np.testing.assert_equal(Bare().measure_jacobian(np.array([0.1, 7]), NONE), np.eye(2))
    with pytest.raises(NotImplementedError, match="Bare has neither"):
        Bare().step(np.zeros(2), NONE, 1)
