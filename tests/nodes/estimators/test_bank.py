"""The bank, against FilterPy's and on Su's battery and motor."""

from dataclasses import dataclass

import numpy as np
import pytest
from filterpy import kalman as filterpy

from tiersense.nodes.estimators.bank import MultipleModelEstimator
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.kalman import KalmanFilter
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.linear import LinearModel

NONE, ONE = np.zeros(0), np.ones(1)
GRID = {"from": 0.02, "to": 1, "count": 50}


def read(value, variance):
    return Readings(np.array([0]), np.array([value], float), np.array([variance], float))


@dataclass
class Cell(Model):
    """Su's LiFePO4 cell, without its millivolt of hysteresis."""

    capacity: float = 3.3
    states, inputs, outputs, vectorised = ("soc", "branch"), ("current",), ("voltage",), True

    def __post_init__(self):
        self.initial, self.initial_std = {"soc": 0.5}, {"soc": 0.3, "branch": 0}

    def step(self, x, u, dt):
        return np.array([x[0] - u[0] * dt / 3600 / self.capacity, u[0] + (x[1] - u[0]) * np.exp(-dt / 4.548)])

    def measure(self, x, u):
        z = x[0].clip(0.002, 0.999)
        open_circuit = 3.3274 + 6.1332e-5 / z - 0.0044 * z + 0.0498 * np.log(z) - 0.0107 * np.log(1 - z)
        return np.array([open_circuit - 0.0388 * x[1] - 0.0117 * u[0]])


def discharge(bank, cell, soc, current, dt, steps, std, start=None):
    rng, x, u = np.random.default_rng(0), np.array([soc, 0]), np.array([current])
    belief = bank.start(*(start or bank.model.start()))
    for _ in range(steps):
        belief = bank.update(belief, u, read(cell.measure(x, u)[0] + rng.normal(0, std), std**2))
        yield belief, x[0]
        belief, x = bank.predict(belief, u, dt), cell.step(x, u, dt)


def test_the_soc_bank_is_at_once_as_near_as_its_grid_allows_and_says_how_near():
    bank = MultipleModelEstimator(Cell(), "soc", GRID, pinned=True, reset=True)
    for belief, soc in discharge(bank, Cell(), 0.905, 3.3, 110, 25, 1e-4):
        assert abs(belief.mean[0] - soc) < 0.0105
        assert 0.02 / 12**0.5 <= belief.variance[0] ** 0.5 * 1.0001 < 0.012
        mean, variance = bank.expect(belief, np.array([3.3]))
        truth = Cell().measure(np.array([soc, belief.mean[1]]), np.array([3.3]))
        assert abs(mean - truth) < 3 * variance**0.5


def test_the_soc_bank_is_not_fooled_by_another_state_that_could_explain_the_reading():
    std = {"offset": 0.01}
    model = LinearModel(
        ["soc", "offset"], -np.diag([0, 1]), outputs=["y"], C=[1, 1], Q=[0, 1e-4], initial_std=std
    )
    bank = MultipleModelEstimator(model, "soc", {"from": 0, "to": 1, "count": 11}, pinned=True, reset=True)
    belief = bank.start(*model.start())
    for _ in range(10):
        belief = bank.update(bank.predict(belief, NONE, 0.01), NONE, read(0.7, 1e-6))
        assert bank.probabilities(belief)[7] > 0.99


@pytest.mark.parametrize("soc", [0.207, 0.97])
def test_the_filter_that_a_bank_collapses_to_does_better_than_the_grid(soc):
    bank = MultipleModelEstimator(Cell(), "soc", GRID, collapse=1)
    *_, (belief, truth) = discharge(bank, Cell(), soc, 3.3, 1, 60, 1e-3)
    assert len(bank.beliefs(belief)) == 1
    assert abs(belief.mean[0] - truth) < min(0.002, 3 * belief.variance[0] ** 0.5)


@pytest.mark.parametrize(("capacity", "found"), [(2.8, 2.8), (2.72, 2.7), (2.3, 2.6)])
def test_the_capacity_bank_picks_the_nearest_capacity(capacity, found):
    bank = MultipleModelEstimator(Cell(), "capacity", {"from": 2.6, "to": 3.3, "count": 8})
    start = np.array([0.99, 0]), np.zeros((2, 2))
    *_, (belief, _) = discharge(bank, Cell(capacity), 0.99, 1.1, 1, 100, 1e-4, start)
    assert bank.states == ["soc", "branch", "capacity"]
    assert belief.mean[2] == pytest.approx(found, abs=0.005)
    assert belief.variance[2] ** 0.5 == pytest.approx(0.1 / 12**0.5, 0.2)


@pytest.mark.parametrize("fading", [1, 1.1])
def test_weights_and_blend_follow_bayes_rule_over_filterpys_filters(fading):
    peers, members = [], []
    for pole in (0.5, 0.9):
        peers.append(peer := filterpy.KalmanFilter(1, 1))
        peer.F, peer.H, peer.alpha = np.array([[pole]]), np.eye(1), fading
        members.append(KalmanFilter(LinearModel(["x"], pole, Q=1, period=1)))
    bank, p = MultipleModelEstimator.of(members, floor=0, fading=fading, prior=[3, 1]), np.array([0.75, 0.25])
    belief = bank.start(np.zeros(1), np.eye(1))
    for y in np.random.default_rng(0).normal(1, 1, 12):
        belief = bank.update(belief, NONE, read(y, 1))
        for i, peer in enumerate(peers):
            peer.update(y)
            p[i] *= peer.likelihood
        p /= p.sum()
        x, P = np.array([(peer.x.item(), peer.P.item()) for peer in peers]).T
        np.testing.assert_allclose(bank.probabilities(belief), p)
        np.testing.assert_allclose([*belief.mean, *belief.variance], [p @ x, p @ (P + (x - p @ x) ** 2)])
        belief = bank.predict(belief, NONE, 1)
        for peer in peers:
            peer.predict()


def motor(**options):
    """Su's healthy motor, and one whose sensor has been replaced by a constant."""
    A, B = np.array([[0.6065, 0.03729], [-0.0007458, 0.9048]]), [0.002059, 0.09516]
    healthy = LinearModel(["speed", "current"], A, ["u"], B, ["y"], [1, 0], Q=[1e-3, 1e-3], period=1)
    wider = np.block([[A, np.zeros((2, 1))], [0, 0, 1]])
    names = ["speed", "current", "false"]
    attacked = LinearModel(names, wider, ["u"], [*B, 0], ["y"], [0, 0, 1], Q=[1e-3, 1e-3, 0], period=1)
    return MultipleModelEstimator.of([KalmanFilter(healthy), KalmanFilter(attacked)], **options)


def test_the_floor_keeps_a_bank_of_different_orders_from_going_deaf():
    def delay(floor):
        bank, rng, x = motor(floor=floor, fading=1.1), np.random.default_rng(1), np.zeros(2)
        belief = bank.start(x, np.eye(2))
        for k in range(-1500, 100):
            x = bank.model.step(x, ONE, 1) + rng.normal(0, 1e-3**0.5, 2)
            y = (x[0] if k < 0 else 1) + rng.normal(0, 0.1)
            belief = bank.update(bank.predict(belief, ONE, 1), ONE, read(y, 0.01))
            if k >= 0 and bank.probabilities(belief)[0] < 0.5:
                assert bank.states == ["speed", "current"]
                assert bank.beliefs(belief)[1].mean[2] > 0.3
                return k + 1

    assert delay(1e-6) <= 3 < delay(0)


def test_fading_cannot_overflow_a_state_that_no_sensor_sees():
    bank = motor(fading=2)
    belief = bank.start(np.zeros(2), np.eye(2))
    for _ in range(700):  # 2 * 0.9 to the power of 1400 is beyond a float
        belief = bank.update(bank.predict(belief, ONE, 1), ONE, read(0.1, 0.01))
    assert bank.beliefs(belief)[1].variance.max() < 1e7


def test_a_reading_that_fits_no_member_goes_to_the_least_wrong():
    bank = MultipleModelEstimator(LinearModel(["x"], 0), "x", [0, 1, 2], floor=1e-3)
    belief = bank.update(bank.start(np.zeros(1), np.eye(1)), NONE, read(1e6, 1e-6))
    np.testing.assert_allclose(bank.probabilities(belief), np.array([1e-3, 1e-3, 1]) / 1.002)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_member_that_blows_up_is_left_out():
    bank = MultipleModelEstimator.of(
        [KalmanFilter(LinearModel(["x"], pole, period=1)) for pole in (1, 1e200)]
    )
    belief = bank.start(np.ones(1), np.eye(1))
    for _ in range(3):
        belief = bank.update(bank.predict(belief, NONE, 1), NONE, read(1, 1))
    assert list(bank.probabilities(belief)) == [1, 0]
    assert np.ravel(bank.expect(belief, NONE)) == pytest.approx([1, 0.25])


def test_members_must_agree_on_what_is_read():
    with pytest.raises(ValueError, match="inputs and outputs"):
        MultipleModelEstimator.of([KalmanFilter(LinearModel(["x"], 0)), KalmanFilter(LinearModel(["z"], 0))])


def test_a_bank_over_a_state_takes_a_bound_that_is_open_on_one_side():
    model = Cell()
    model.bounds = {"soc": (0, None)}
    assert MultipleModelEstimator(model, "soc", [1, 3]).start(*model.start()).mean[0] == pytest.approx(2)
    with pytest.raises(ValueError, match="bounds of soc, 0 to inf"):
        MultipleModelEstimator(model, "soc", [-1, 3])
