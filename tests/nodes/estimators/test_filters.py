"""The Kalman, extended and sigma-point filters, against Plett's worked steps, FilterPy and closed forms."""

import numpy as np
import pytest
from filterpy import kalman as filterpy
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

from tiersense.nodes.estimators.base import Belief, Estimator, Readings
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter, KalmanFilter
from tiersense.nodes.estimators.sigma import CentralDifferenceKalmanFilter, UnscentedKalmanFilter
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.linear import LinearModel

NONE = np.zeros(0)


def read(values, variance):
    values = np.atleast_1d(np.array(values, float))
    return Readings(np.arange(len(values)), values, np.full(len(values), float(variance)))


def scalars(belief):
    return belief.mean.item(), belief.covariance.item()


class Root(Model):
    """Plett's test model."""

    states, noise_std = ("x",), (1.0,)

    def noisy_step(self, x, u, dt, w):
        return np.sqrt(5 + x) + w

    def measure(self, x, u):
        return x**3


class Pendulum(Model):
    states, outputs = ("angle", "rate"), ("across", "energy")

    def step(self, x, u, dt):
        return np.array([x[0] + dt * x[1], x[1] - dt * np.sin(x[0]) * np.cos(x[1])])

    def measure(self, x, u):
        return np.array([np.sin(x[0]), x[1] ** 2 - np.cos(x[0])])

    def noise(self, x, u, dt):
        return np.array([[0.02, 0.01], [0.01, 0.03]])


def test_the_kalman_filter_gives_pletts_two_worked_steps():
    kalman = KalmanFilter(LinearModel(["z"], 1, ["i"], -1e-4, ["v"], 0.7, -0.01, 1e-5, period=1))
    belief = kalman.start(np.array([0.5]), np.zeros((1, 1)))
    for before, now, y, expected, posterior in [
        (1, 0.5, 0.35, 0.34493, (0.4999004, 9.9995e-6)),
        (0.5, 0.25, 0.34, 0.347395, (0.499849, 1.99976e-5)),
    ]:
        belief = kalman.predict(belief, np.array([before]), 1)
        assert kalman.expect(belief, np.array([now]))[0] == pytest.approx(expected, 1e-5)
        belief = kalman.update(belief, np.array([now]), read(y, 0.1))
        assert scalars(belief) == pytest.approx(posterior, 1e-5)


def test_the_extended_filter_takes_one_step_of_pletts_model_as_worked_by_hand():
    extended = ExtendedKalmanFilter(Root())
    prior = extended.predict(Belief(np.array([2.0]), np.eye(1)), NONE, 1)
    assert scalars(prior) == pytest.approx((2.645751, 1.035714))
    assert np.ravel(extended.expect(prior, NONE)) == pytest.approx([18.520259, 458.75 - 2])
    assert scalars(extended.update(prior, NONE, read(20, 2))) == pytest.approx((2.715908, 0.00451538))


def test_the_central_difference_filter_takes_that_step_as_worked_by_hand():
    sigma = CentralDifferenceKalmanFilter(Root())
    prior = sigma.predict(Belief(np.array([2.0]), np.eye(1)), NONE, 1)
    x, P = scalars(prior)
    assert (x, P) == pytest.approx((2.638868, 1.036373))
    # Plett keeps the predicted points, for 26.5998 and 2.4107. Drawn anew, they give a cube's exact mean.
    assert sigma.expect(prior, NONE)[0] == pytest.approx(x**3 + 3 * x * P)
    assert sigma.update(prior, NONE, read(20, 2)).mean == pytest.approx(2.410673, abs=0.006)


def test_the_extended_filter_is_filterpys():
    def slopes(x):
        return np.array([[np.cos(x[0]), 0], [np.sin(x[0]), 2 * x[1]]])

    model, peer = Pendulum(), filterpy.ExtendedKalmanFilter(2, 2)
    peer.x, peer.R, peer.Q = np.array([0.5, 0.2]), 0.1 * np.eye(2), model.noise(0, 0, 0)
    extended, belief = ExtendedKalmanFilter(model), Belief(peer.x, peer.P)
    for y in np.random.default_rng(0).normal(0, 0.5, (20, 2)):
        (a, b), moved = peer.x, model.step(peer.x, NONE, 0.1)
        peer.F = np.array([[1, 0.1], [-0.1 * np.cos(a) * np.cos(b), 1 + 0.1 * np.sin(a) * np.sin(b)]])
        peer.predict()
        peer.x = moved
        peer.update(y, slopes, lambda x: model.measure(x, NONE))
        belief = extended.update(extended.predict(belief, NONE, 0.1), NONE, read(y, 0.1))
    np.testing.assert_allclose(belief.mean, peer.x, atol=1e-7)
    np.testing.assert_allclose(belief.covariance, peer.P, atol=1e-7)


@pytest.mark.parametrize("shape", [(1, 2, 0), (0.1, 2, -1), (1, 0, 0), (0.5, 0, 1)])
def test_the_unscented_filter_is_filterpys_transform_with_points_drawn_anew(shape):
    model, points = Pendulum(), MerweScaledSigmaPoints(2, *shape)
    unscented, x, P = UnscentedKalmanFilter(model, "clip", *shape), np.array([0.5, 0.2]), np.eye(2) * 0.3
    belief = Belief(x, P)
    for y in np.random.default_rng(0).normal(0, 0.5, (10, 2)):
        moved = model.step(points.sigma_points(x, P).T, NONE, 0.1).T
        x, P = unscented_transform(moved, points.Wm, points.Wc, model.noise(0, 0, 0))
        drawn = points.sigma_points(x, P)
        seen = model.measure(drawn.T, NONE).T
        mean, S = unscented_transform(seen, points.Wm, points.Wc, 0.1 * np.eye(2))
        K = ((drawn - x).T * points.Wc) @ (seen - mean) @ np.linalg.inv(S)
        x, P = x + K @ (y - mean), P - K @ S @ K.T
        belief = unscented.update(unscented.predict(belief, NONE, 0.1), NONE, read(y, 0.1))
    np.testing.assert_allclose(belief.mean, x, atol=1e-9)
    np.testing.assert_allclose(belief.covariance, P, atol=1e-9)


def test_a_negative_centre_weight_cannot_make_a_variance_negative():
    class Squares(Model):
        states, outputs = tuple("abcdefgh"), ("sum",)

        def measure(self, x, u):
            return np.array([x @ x])

    belief = Belief(np.zeros(8), np.eye(8))
    assert np.ravel(CentralDifferenceKalmanFilter(Squares()).expect(belief, NONE)) == pytest.approx(
        [8, 16]
    )  # chi-square
    mean, variance = UnscentedKalmanFilter(Squares(), beta=0, kappa=-5).expect(
        belief, NONE
    )  # the weighted sum is -40
    assert mean == pytest.approx(8)
    assert 0 <= variance < 16


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter, CentralDifferenceKalmanFilter])
def test_a_bearing_is_right_where_its_points_straddle_the_cut(kind):
    class Bearing(Model):
        states, outputs, angles = ("east", "north"), ("bearing",), ("bearing",)

        def measure(self, x, u):
            return np.array([np.arctan2(x[0], x[1])])

    belief = kind(Bearing()).update(Belief(np.array([0, -100.0]), np.eye(2)), NONE, read(0.01 - np.pi, 1e-4))
    np.testing.assert_allclose(belief.mean, [-0.5, -100], atol=1e-3)
    np.testing.assert_allclose(belief.variance, [0.5, 1], atol=1e-3)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_points_outside_the_models_domain_are_drawn_in():
    belief = CentralDifferenceKalmanFilter(Root()).predict(Belief(np.array([-4.0]), np.eye(1)), NONE, 1)
    assert scalars(belief) == pytest.approx((1 - 1 / 8, 1 + 1 / 4 + 1 / 32), 0.03)  # by Taylor's series


@pytest.mark.parametrize("start", [-3.0, 3.0, 8.0])
def test_iterating_finds_the_likeliest_state_where_one_tangent_overshoots(start):
    class Flat(Model):
        states = ("x",)

        def measure(self, x, u):
            return np.arctan(x)

    best = minimize_scalar(lambda x: (x - start) ** 2 / 25 + (0.3 - np.arctan(x)) ** 2 / 1e-4, (0, 1)).x
    belief = Belief(np.array([start]), np.array([[25.0]]))
    assert abs(ExtendedKalmanFilter(Flat()).update(belief, NONE, read(0.3, 1e-4)).mean - best) > 3
    assert ExtendedKalmanFilter(Flat(), iterations=10).update(
        belief, NONE, read(0.3, 1e-4)
    ).mean == pytest.approx(best, 1e-4)


@pytest.mark.parametrize("kind", [KalmanFilter, UnscentedKalmanFilter])
@pytest.mark.parametrize(
    ("bounds", "means"), [("clip", [1, 2 / 3]), ("publish", [1, 1]), ("ignore", [3, 2])], ids=str
)
def test_bounds_hold_the_filter_or_only_what_it_shows(kind, bounds, means):
    estimator = kind(LinearModel(["x"], 0, bounds={"x": [0, 1]}), bounds)
    belief = estimator.start(np.zeros(1), np.eye(1))
    for y, mean in zip((6, 0), means, strict=True):
        belief = estimator.update(estimator.predict(belief, NONE, 1), NONE, read(y, 1))
        assert belief.mean == pytest.approx(mean)


@pytest.mark.parametrize("weigh", [KalmanFilter.weigh, Estimator.weigh])
def test_the_likelihood_is_the_joint_density_of_the_readings(weigh):
    P = np.array([[2, 1.5], [1.5, 3]])
    _, log_likelihood = weigh(
        KalmanFilter(LinearModel(["a", "b"], np.eye(2))), Belief(np.ones(2), P), NONE, read([3, -1], 0.5)
    )
    assert log_likelihood == pytest.approx(multivariate_normal([1, 1], P + 0.5 * np.eye(2)).logpdf([3, -1]))


def test_rounding_does_not_build_up_in_a_long_run_of_an_unstable_model():
    rng = np.random.default_rng(2)
    F = 1.2 * np.linalg.qr(rng.normal(size=(5, 5)))[0]
    kalman = KalmanFilter(LinearModel(list("abcde"), F, outputs=list("ab"), Q=np.full(5, 1e-3), period=1))
    belief, readings = Belief(np.zeros(5), np.eye(5)), read([0, 0], 1)
    for _ in range(2000):
        belief = kalman.update(kalman.predict(belief, NONE, 1), NONE, readings)
    np.testing.assert_allclose(belief.covariance, belief.covariance.T, atol=1e-11)
    assert np.linalg.eigvalsh(belief.covariance)[0] > 0
