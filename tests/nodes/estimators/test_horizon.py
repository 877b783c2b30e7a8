"""The moving-horizon estimator, against general solvers on the same cost."""

import numpy as np
import pytest
from scipy.optimize import least_squares, lsq_linear

from tiersense.nodes.bus.link import pack
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.horizon import MovingHorizonEstimator
from tiersense.nodes.estimators.kalman import KalmanFilter
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.linear import LinearModel

NONE = np.zeros(0)


def run(estimator, values, variance):
    belief = estimator.start(*estimator.model.start())
    for k, y in enumerate(values):
        belief = estimator.predict(belief, NONE, 1) if k else belief
        belief = estimator.update(belief, NONE, Readings(np.array([0]), np.array([y]), np.array([variance])))
    return belief


def misfit(flat, model, values, variance):
    """The whitened residuals of a whole path."""
    path, (start, P) = flat.reshape(len(values), -1), model.start()
    moves = path[1:].T - model.step(path[:-1].T, NONE, 1)
    whitened = np.linalg.solve(np.linalg.cholesky(model.noise(start, NONE, 1)), moves)
    errors = (model.measure(path.T, NONE)[0] - values) / variance**0.5
    return np.concatenate([(path[0] - start) / P.diagonal() ** 0.5, whitened.ravel(), errors])


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_bounded_least_squares_path(seed):
    rng = np.random.default_rng(seed)
    A, root, C, values = (rng.normal(size=shape) for shape in [(3, 3), (3, 3), (1, 3), 8])
    bounds = {"a": [-0.3, 0.2], "b": [0, np.inf]}
    model = LinearModel(list("abc"), A / 2, outputs=["y"], C=C, Q=root @ root.T, period=1, bounds=bounds)
    offset = misfit(np.zeros(24), model, values, 0.05)
    slopes = np.array([misfit(unit, model, values, 0.05) - offset for unit in np.eye(24)]).T
    best = lsq_linear(slopes, -offset, np.tile(model.limits, 8), method="bvls")
    assert best.active_mask.any()
    np.testing.assert_allclose(run(MovingHorizonEstimator(model), values, 0.05).mean, best.x[-3:], atol=1e-5)


class Reactor(Model):
    states, outputs = ("a", "b"), ("y",)

    def __init__(self):
        self.initial, self.drift = {"a": 1, "b": 2}, {"a": 0.1, "b": 0.1}
        self.bounds = {"a": (0, 9), "b": (0, 2.1)}

    def step(self, x, u, dt):
        return np.array([x[0] - 0.1 * x[0] ** 2, x[1] + 0.05 * x[0] ** 2])

    def measure(self, x, u):
        return np.array([x[0] + x[1] ** 2])


@pytest.mark.parametrize(("options", "error"), [({"iterations": 12, "tolerance": 0}, 1e-5), ({}, 5e-3)])
def test_it_finds_the_likeliest_path_of_a_nonlinear_model(options, error):
    model, values = Reactor(), np.array([5.5, 5.6, 5.9, 5.7, 5.8])
    best = least_squares(
        misfit,
        np.ones(10),
        bounds=np.tile(model.limits, 5),
        args=(model, values, 0.01),
        xtol=1e-13,
        ftol=1e-13,
    )
    assert best.x[-1] == pytest.approx(2.1)
    np.testing.assert_allclose(
        run(MovingHorizonEstimator(model, **options), values, 0.01).mean, best.x[-2:], atol=error
    )


def test_a_bound_on_a_constant_moves_the_state_that_clipping_would_leave_behind():
    model = LinearModel(["a", "b"], np.zeros((2, 2)), outputs=["sum"], C=[1, 1], bounds={"a": [0, 1]})
    belief = run(MovingHorizonEstimator(model, horizon=4), [10.0] * 9, 1e-4)
    np.testing.assert_allclose(belief.mean, [1, 9], atol=1e-3)
    np.testing.assert_allclose(run(KalmanFilter(model), [10.0], 1e-4).mean, [1, 5], atol=1e-3)


def test_a_bound_that_no_noise_can_meet_is_clipped_to():
    model = LinearModel(
        ["x", "v"], [[0, 1], [0, 0]], initial={"v": 1}, initial_std={"v": 0}, bounds={"x": [0, 2]}
    )
    np.testing.assert_allclose(run(MovingHorizonEstimator(model), np.arange(8.0), 1).mean, [2, 1], atol=1e-4)


@pytest.mark.parametrize("raises", [False, True])
def test_a_failed_solve_raises_and_spoils_no_later_one(raises):
    class Brittle(Model):
        states, inputs = ("x",), ("broken",)

        def step(self, x, u, dt):
            return x

        def measure(self, x, u):
            if u[0] and raises:
                raise ValueError("math domain error")
            return x * np.nan if u[0] else x

    estimator, readings = (
        MovingHorizonEstimator(Brittle()),
        Readings(np.array([0]), np.array([3.0]), np.array([1.0])),
    )
    belief = estimator.start(np.zeros(1), np.eye(1))
    belief = estimator.update(estimator.predict(belief, NONE, 1), np.zeros(1), readings)
    with pytest.raises(ArithmeticError, match="no finite answer"):
        estimator.update(estimator.predict(belief, NONE, 1), np.ones(1), readings)
    belief = estimator.update(estimator.predict(belief, NONE, 1), np.zeros(1), readings)
    assert belief.mean.item() == pytest.approx(2)


def test_memory_does_not_grow_in_silence():
    estimator, sizes = MovingHorizonEstimator(Reactor(), horizon=3), []
    belief = run(estimator, [5.0], 1.0)
    for _ in range(20):
        belief = estimator.predict(belief, NONE, 1)
        sizes.append(len(pack(belief)))
    assert sizes[5] == sizes[-1]
