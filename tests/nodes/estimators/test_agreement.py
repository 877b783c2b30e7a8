"""What must hold of every estimator: it is the Kalman filter where it should be, and it can be restored."""

import numpy as np
import pytest
from filterpy.kalman import predict, update

from tiersense.nodes.bus.link import pack, unpack
from tiersense.nodes.estimators.bank import MultipleModelEstimator
from tiersense.nodes.estimators.base import Belief, Readings
from tiersense.nodes.estimators.kalman import KalmanFilter
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.linear import LinearModel
from tiersense.nodes.recipes import Recipe, make_estimator

LIKE_KALMAN = [
    ("kalman", {}),
    ("extended", {}),
    ("extended", {"iterations": 4}),
    ("steady-state", {}),
    ("unscented", {}),
    ("unscented", {"alpha": 0.1, "beta": 0, "kappa": -1}),
    ("central-difference", {}),
    ("moving-horizon", {"horizon": 1}),
    ("moving-horizon", {"horizon": 6}),
    ("twins", {}),
]
OTHERS = [
    ("kalman", {"bounds": "publish"}),
    ("steady-state", {"always": True}),
    ("reduced-order", {}),
    ("reduced-order", {"steady": True}),
    ("bank", {"over": "a", "values": [-0.2, 0, 0.2], "pinned": True, "reset": True}),
    ("bank", {"over": "a", "values": [-0.2, 0.2], "collapse": 8, "fading": 1.05}),
    ("bank", {"over": "a", "values": [-0.2, 0.2], "filter": {"type": "moving-horizon", "horizon": 2}}),
    ("bank", {"over": "period", "values": [0.4, 0.5], "filter": "steady-state"}),
]


class Disguised(Model):
    """A linear model that does not say so, has no Jacobians, and takes half its noise through the step."""

    def __init__(self, inner):
        self.inner, self.bounds, self.noise_std = inner, inner.bounds, [2.0] * 4
        self.states, self.inputs, self.outputs = inner.states, inner.inputs, inner.outputs

    def noisy_step(self, x, u, dt, w):
        values, vectors = np.linalg.eigh(self.noise(x, u, dt))
        return self.inner.step(x, u, dt) + vectors @ (np.sqrt(values.clip(0)) * w / 2)

    def noise(self, x, u, dt):
        return self.inner.noise(x, u, dt) / 2

    def measure(self, x, u):
        return self.inner.measure(x, u)


def system(rank=4, **changes):
    rng = np.random.default_rng(3)
    A, B, C, D, root = (rng.normal(size=shape) for shape in [(4, 4), (4, 1), (3, 4), (3, 1), (4, rank)])
    parts = {"outputs": ["p", "q", "r"], "C": C, "D": D, "Q": 0.1 * root @ root.T} | changes
    return LinearModel(list("abcd"), 0.3 * A - 0.5 * np.eye(4), ["u"], B, **parts)


def readable(**changes):
    return system(outputs=list("cab"), C=None, D=None, **changes)


def make(kind, options, model):
    return (
        MultipleModelEstimator.of([KalmanFilter(model)] * 2)
        if kind == "twins"
        else make_estimator(Recipe(kind, options), model)
    )


def events(count, regular=0):
    """Predicts of uneven length, and updates with any readings in any order. Then a regular stretch."""
    rng = np.random.default_rng(5)
    for _ in range(count):
        m = rng.integers(1, 5)
        readings = Readings(rng.integers(0, 3, m), rng.normal(size=m), rng.uniform(0.01, 1, m))
        yield rng.normal(size=1), readings if rng.random() < 0.5 else rng.uniform(0.1, 1)
    for _ in range(regular):
        yield rng.normal(size=1), 0.5
        yield rng.normal(size=1), Readings(np.arange(3), rng.normal(size=3), np.full(3, 0.01))


def advance(estimator, belief, u, event):
    return (estimator.update if isinstance(event, Readings) else estimator.predict)(belief, u, event)


def follows_filterpy(estimator, model, P):
    x = np.array([1.0, -1, 0.5, 0])
    belief = estimator.start(x, P)
    for u, event in events(40):
        belief = advance(estimator, belief, u, event)
        if isinstance(event, Readings):
            rows = event.outputs
            x, P = update(x, P, event.values - (model.D @ u)[rows], np.diag(event.variance), model.C[rows])
        else:
            F, Q = model.step_jacobian(x, u, event), model.noise(x, u, event)
            x, P = predict(x, P, F, Q, model.step(0 * x, u, event), 1)
        np.testing.assert_allclose(belief.mean, x, atol=1e-6)
        np.testing.assert_allclose(belief.covariance, P, atol=1e-6)
    expected = model.C @ x + model.D @ u, np.diag(model.C @ P @ model.C.T)
    np.testing.assert_allclose(estimator.expect(belief, u), expected, atol=1e-6)


@pytest.mark.parametrize(("kind", "options"), LIKE_KALMAN, ids=str)
@pytest.mark.parametrize(
    ("rank", "P"),
    [(4, np.eye(4) + 1), (1, np.zeros((4, 4))), (0, np.ones((4, 4)))],
    ids=["full", "P=0", "Q=0"],
)
def test_it_is_filterpys_kalman_filter_on_a_linear_model(kind, options, rank, P):
    model = system(rank, bounds={"a": [-100, 100]})
    follows_filterpy(make(kind, options, model), model, P)


@pytest.mark.parametrize("kind", ["extended", "unscented", "central-difference", "moving-horizon"])
def test_noise_through_the_model_counts_like_added_noise(kind):
    options = {"horizon": 3} if kind == "moving-horizon" else {}
    follows_filterpy(make(kind, options, Disguised(system())), system(), np.eye(4))


def is_plain(value):
    if type(value) is tuple:
        return all(map(is_plain, value))
    return value is None or type(value) in (int, float, bool, np.ndarray)


@pytest.mark.parametrize(("kind", "options"), [*LIKE_KALMAN, *OTHERS, ("nonlinear", {"horizon": 3})], ids=str)
def test_a_new_estimator_goes_on_identically_from_a_packed_belief(kind, options):
    def fresh():
        model = readable(bounds={"a": [-0.3, 0.3]}, period=0.5 if options.get("over") == "period" else None)
        return make(
            *(
                ("moving-horizon", options, Disguised(model))
                if kind == "nonlinear"
                else (kind, options, model)
            )
        )

    estimator = fresh()
    belief = estimator.start(np.zeros(4), np.eye(4))
    for i, (u, event) in enumerate(events(16, regular=14)):
        if i == 9:
            belief = estimator.widen(belief, np.ones(4))
        assert is_plain(tuple(belief))
        before = pack(belief)
        after = advance(estimator, belief, u, event)
        assert pack(advance(fresh(), Belief(*unpack(before)), u, event)) == pack(after)
        assert pack(belief) == before
        assert len(after.mean) == len(estimator.states)
        assert abs(after.mean[0]) <= 0.3 + 1e-12
        belief = after


@pytest.mark.parametrize(("kind", "options"), LIKE_KALMAN + OTHERS[:-1], ids=str)
def test_bands_grow_in_silence_and_when_widened(kind, options):
    model = LinearModel(list("abc"), np.zeros((3, 3)), ["u"], Q=[1, 1, 1])
    estimator, u = make(kind, options, model), np.zeros(1)
    belief = estimator.start(np.zeros(3), np.eye(3))
    for step in events(0, regular=10):
        belief = advance(estimator, belief, *step)
    start = belief.variance
    belief = estimator.widen(belief, np.full(3, 7.0))
    for _ in range(50):
        belief = estimator.predict(belief, u, 1.0)
    np.testing.assert_allclose(belief.variance - start, 57, rtol=0.02)


@pytest.mark.parametrize(("kind", "options"), LIKE_KALMAN, ids=str)
def test_a_very_precise_reading_of_a_very_vague_state_leaves_the_sensors_variance(kind, options):
    estimator = make(kind, options, LinearModel(["a", "b"], [[0, 1], [0, 0]]))
    belief = estimator.start(np.zeros(2), np.array([[3e10, 1e10], [1e10, 2e10]]))
    belief = estimator.update(belief, np.zeros(0), Readings(np.array([0]), np.array([5.0]), np.array([1e-8])))
    np.testing.assert_allclose(belief.mean, [5, 5 / 3])
    np.testing.assert_allclose(belief.variance, [1e-8, 2e10 - 1e10 / 3], rtol=1e-4)


@pytest.mark.parametrize(("kind", "options"), [*LIKE_KALMAN, ("reduced-order", {})], ids=str)
def test_an_angle_is_corrected_the_short_way_round(kind, options):
    estimator = make(kind, options, LinearModel(["a", "b"], np.zeros((2, 2)), angles=["a"]))
    belief = estimator.start(np.array([3.1, 0]), np.eye(2) * 0.01)
    readings = Readings(np.array([1, 0]), np.array([10, -3.1]), np.array([1e-9, 1e-9]))
    np.testing.assert_allclose(
        estimator.update(belief, np.zeros(0), readings).mean, [2 * np.pi - 3.1, 10], 1e-6
    )


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("kalman", {"bounds": "clipp"}, "Did you mean 'clip'"),
        ("extended", {"iterations": 1.5}, "`iterations` must be a whole number"),
        ("unscented", {"alpha": 0}, "`alpha` must be above 0"),
        ("unscented", {"kappa": -4}, "`kappa` must be above -4"),
        ("central-difference", {"spread": "wide"}, "`spread` must be a number"),
        ("steady-state", {"always": "yes"}, "true or false"),
        ("moving-horizon", {"horizon": 0}, "`horizon` must be at least 1"),
        ("moving-horizon", {"horizon": True}, "`horizon` must be a number"),
        ("reduced-order", {}, "these are not: p, q, r"),
        ("bank", {}, "needs `over`"),
        ("bank", {"over": "aa", "values": [0, 1]}, "Did you mean 'a'"),
        ("bank", {"over": "a", "values": [1, 1]}, "all different"),
        ("bank", {"over": "a", "values": [1, 9]}, "within the bounds of a"),
        ("bank", {"over": "a", "values": {"from": 0, "to": 1}}, "`from`, `to` and `count`"),
        ("bank", {"over": "a", "values": [0, 1], "floor": 0.5}, "below 0.5"),
        ("bank", {"over": "a", "values": [0, 1], "fading": 0.9}, "`fading` must be at least 1"),
        ("bank", {"over": "a", "values": [0, 1], "filter": "kalmann"}, "Did you mean 'kalman'"),
        ("bank", {"over": "a", "values": [0, 1], "filter": {"type": "kalman", "x": 1}}, "no option 'x'"),
        ("bank", {"over": "a", "values": [0, 1], "filter": "steady-state", "fading": 2}, "needs filters"),
        ("bank", {"over": "period", "values": [1, 2], "collapse": 1}, "a bank over a state"),
    ],
)
def test_a_bad_option_is_named(kind, options, message):
    with pytest.raises(ValueError, match=message):
        make(kind, options, system(period=1, bounds={"a": [-2, 2]}))


@pytest.mark.parametrize("kind", ["kalman", "steady-state"])
def test_a_linear_filter_refuses_a_nonlinear_model_and_names_the_other(kind):
    with pytest.raises(ValueError, match="Use `extended`"):
        make(kind, {}, Disguised(system()))
