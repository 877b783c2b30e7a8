"""The steady-state and reduced-order filters."""

import numpy as np
import pytest
from filterpy.kalman import predict, update
from scipy.linalg import solve_discrete_are

from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.gains import SteadyStateCache
from tiersense.nodes.estimators.kalman import KalmanFilter
from tiersense.nodes.estimators.reduced import ReducedOrderKalmanFilter
from tiersense.nodes.estimators.steady import SteadyStateKalmanFilter
from tiersense.nodes.models.linear import LinearModel

NONE = np.zeros(0)


def read(value, variance, outputs=(0,)):
    return Readings(np.array(outputs), np.zeros(len(outputs)) + value, np.zeros(len(outputs)) + variance)


def step(estimator, belief, readings):
    return estimator.update(estimator.predict(belief, NONE, 1), NONE, readings)


def track(Q=(1, 0.1), damping=0.97):
    return LinearModel(["x", "v"], [[1, 1], [0, damping]], outputs=["x"], Q=Q, period=1)


@pytest.mark.parametrize(
    ("Q", "H", "R", "gain", "prior", "posterior"),
    [(1e-5, 0.7, 0.1, 9.965061e-3, 1.433580e-3, 1.423580e-3), (1.0, 1.0, 1.0, 0.618034, 1.618034, 0.618034)],
)
def test_pletts_two_examples_settle_where_the_scalar_equation_says(Q, H, R, gain, prior, posterior):
    steady = SteadyStateCache().find(np.eye(1), np.array([[Q]]), np.array([[H]]), np.array([R]))
    assert np.ravel(steady[:3]) == pytest.approx([gain, prior, posterior])


@pytest.mark.parametrize("rank", [5, 1])
def test_the_prior_solves_the_riccati_equation_of_an_unstable_model(rank):
    F, H, root = map(np.random.default_rng(1).normal, [0] * 3, [1] * 3, [(5, 5), (2, 5), (5, rank)])
    Q, R = root @ root.T, np.array([0.1, 2])
    np.testing.assert_allclose(
        SteadyStateCache().find(F, Q, H, R).prior, solve_discrete_are(F.T, H.T, Q, np.diag(R)), 1e-7
    )


def test_a_settled_filter_has_one_gain_and_stays_with_the_kalman_filter_through_a_gap():
    steady, kalman = SteadyStateKalmanFilter(track()), KalmanFilter(track())
    ours, theirs = (one.start(np.zeros(2), 100 * np.eye(2)) for one in (steady, kalman))
    covariances = []
    for k, y in enumerate(np.random.default_rng(0).normal(size=100)):
        if 50 <= k < 55:
            ours, theirs = steady.predict(ours, NONE, 1), kalman.predict(theirs, NONE, 1)
        else:
            ours, theirs = step(steady, ours, read(y, 1)), step(kalman, theirs, read(y, 1))
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=2e-3)
        np.testing.assert_allclose(ours.covariance, theirs.covariance, rtol=2e-3)
        covariances.append(ours.covariance)
    assert covariances[20] is covariances[49] is covariances[99]


def test_always_uses_the_constant_gain_at_once_with_the_band_of_that_gain():
    steady, K = SteadyStateKalmanFilter(LinearModel(["x"], 1, Q=1, period=1), always=True), 0.618034
    belief = step(steady, steady.start(np.zeros(1), np.array([[99.0]])), read(1, 1))
    assert belief.mean == pytest.approx(K)
    assert belief.variance == pytest.approx((1 - K) ** 2 * 100 + K**2)


@pytest.mark.parametrize(("A", "Q"), [([1, 1], [1, 1]), ([1, 0.5], [0, 1]), ([1, 1.1], [1, 1])])
def test_without_a_steady_state_it_is_the_kalman_filter(A, Q):
    model = LinearModel(["seen", "unseen"], np.diag(A), Q=Q, period=1)
    steady, kalman = SteadyStateKalmanFilter(model, always=True), KalmanFilter(model)
    ours, theirs = (one.start(np.zeros(2), np.eye(2)) for one in (steady, kalman))
    for y in range(20):
        ours, theirs = step(steady, ours, read(y, 1)), step(kalman, theirs, read(y, 1))
    np.testing.assert_allclose(ours.mean, theirs.mean)
    np.testing.assert_allclose(ours.covariance, theirs.covariance)


def test_only_the_latest_gains_are_kept():
    gains, one = SteadyStateCache(), np.eye(1)
    found = [gains.find(one, one, one, np.array([1.0 + k])) for k in range(40)]
    assert gains.find(one, one, one, np.array([40.0])) is found[-1]
    assert gains.find(one, one, one, np.array([1.0])) is not found[0]


@pytest.mark.parametrize("steady", [False, True])
def test_the_reduced_filter_is_sus_equations_far_from_the_origin(steady):
    reduced = ReducedOrderKalmanFilter(track(), steady=steady)
    positions = 1000 + np.cumsum(np.random.default_rng(0).normal(1, 1, 60))
    belief = reduced.update(reduced.start(np.zeros(2), np.diag([1e6, 4])), NONE, read(positions[0], 9))
    v, P = 0, 4
    for k in range(1, 60):
        K = 0.24468 if steady else 0.97 * P / (P + 1)
        v, P = 0.97 * v + K * (positions[k] - positions[k - 1] - v), (0.97 - K) ** 2 * P + 0.1 + K**2
        belief = step(reduced, belief, read(positions[k], 9))
        np.testing.assert_allclose(belief.mean, [positions[k], v], atol=1e-4)
        np.testing.assert_allclose(belief.variance, [9, P], 1e-4)
    assert belief.variance[1] == pytest.approx(0.33734, abs=1e-5)


def test_the_reduced_filter_is_a_full_one_with_exact_sensors_whichever_are_read():
    rng = np.random.default_rng(4)
    F, root = 0.5 * rng.normal(size=(4, 4)), rng.normal(size=(4, 4))
    reduced = ReducedOrderKalmanFilter(
        LinearModel(list("abcd"), F, outputs=list("dab"), Q=root @ root.T, period=1)
    )
    x, P = np.zeros(4), np.eye(4)
    belief = reduced.start(x, P)
    for _ in range(40):
        belief, (x, P) = reduced.predict(belief, NONE, 1), predict(x, P, F, root @ root.T)
        np.testing.assert_allclose(belief.covariance, P, atol=1e-10)
        if m := rng.integers(4):
            outputs, y = rng.permutation(3)[:m], rng.normal(size=m)
            belief = reduced.update(belief, NONE, read(y, 1, outputs))
            x, P = update(x, P, y, np.zeros((m, m)), np.eye(4)[[3, 0, 1]][outputs])
        np.testing.assert_allclose(belief.mean, x, atol=1e-10)


def test_two_readings_of_one_state_are_weighed_together():
    reduced = ReducedOrderKalmanFilter(track())
    belief = step(reduced, reduced.start(np.zeros(2), np.eye(2)), read([0, 4], [1, 3], (0, 0)))
    assert (belief.mean[0], belief.variance[0]) == pytest.approx((1, 0.75))


def test_with_noise_only_on_the_velocity_the_steady_form_takes_differences():
    reduced = ReducedOrderKalmanFilter(track(Q=(0, 1), damping=1), steady=True)
    belief = reduced.start(np.zeros(2), np.eye(2))
    for y in (1, 4, 9, 16):
        belief = step(reduced, belief, read(y, 1))
    np.testing.assert_allclose(belief.mean, [16, 7])


def test_the_steady_reduced_filter_leaves_its_constant_gain_for_one_update_after_a_gap():
    reduced = ReducedOrderKalmanFilter(track(damping=1), steady=True)
    P = solve_discrete_are(1, 1, 0.1, 1).item()
    belief = reduced.update(reduced.start(np.zeros(2), np.diag([1, P])), NONE, read(0, 1))
    gains = []
    for steps in (1, 1, 2, 1):
        for _ in range(steps):
            belief = reduced.predict(belief, NONE, 1)
        before, belief = belief.mean, reduced.update(belief, NONE, read(belief.mean[0] + 1, 1))
        gains.append(belief.mean[1] - before[1])
    # Two steps add 2 v, two of x's noises and the first of v's to x.
    K, after_gap = P / (P + 1), (2 * P + 0.1) / (4 * P + 2 + 0.1)
    assert gains == pytest.approx([K, K, after_gap, K])
