"""The cell against closed forms, numerical derivatives, and Su's banks."""

import numpy as np
import pytest

from fixtures.cell import su_capacity_time, su_cell, su_error
from tiersense.nodes.estimators.bank import MultipleModelEstimator
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter
from tiersense.nodes.models.base import Model
from tiersense.nodes.models.cell import Cell

PLAIN = {"capacity": 2.0, "ocv": [3.0, 3.7, 4.2]}
EVERYTHING = {
    **PLAIN,
    "r0": {"soc": [0, 1], "temperature": [0, 40], "values": [[0.05, 0.04], [0.03, 0.01]]},
    "rc": [{"r": [0.01, 0.02], "tau": [5, 20]}, {"r": 0.02, "tau": 300}],
    "hysteresis": [0.01, 0.02],
    "hysteresis_rate": [20, 60],
    "hysteresis_jump": [0.003, 0.001],
    "efficiency": 0.98,
    "mismatch_std": [0.01, 0.02],
    "bias_std": 0.1,
    "resistance_std": 0.1,
    "capacity_std": 0.1,
}
SOMEWHERE = np.array([0.6, 1.0, -0.4, 0.3, 0.5, 0.4, 0.1, 1.1, 1.9])


def at(current, temperature=25.0):
    return np.array([current, temperature], float)


@pytest.mark.parametrize("steps", [[36.0], [0.01, 0.0, 9.99, 26.0]])
def test_a_pulse_follows_the_closed_form_however_it_is_stepped(steps):
    cell = Cell(**PLAIN, r0=0.03, rc=[{"r": 0.02, "tau": 18}], hysteresis=0.01, hysteresis_rate=100)
    x = np.array([0.9, 0, 0])
    for dt in steps:
        x = cell.step(x, at(2), dt)
    rc, hysteresis = 2 * (1 - np.exp(-2)), np.exp(-1) - 1
    assert x == pytest.approx([0.89, rc, hysteresis])
    voltage = 4.09 - 0.06 - 0.02 * rc + 0.01 * hysteresis
    assert cell.measure(x, at(2)) == pytest.approx([voltage, 0.12 + 0.02 * rc**2 - 0.02 * hysteresis])


def test_a_rest_relaxes_the_pairs_and_keeps_both_kinds_of_hysteresis():
    cell = Cell(**PLAIN, rc=[{"r": 0.02, "tau": 18}], hysteresis=0.01, hysteresis_jump=0.002, efficiency=0.9)
    charged = cell.step(np.array([0.05, 0, 0, 0]), at(-2), 1800)
    assert cell.measure(cell.step(charged, at(0), 1e6), at(0)) == pytest.approx([3.7 + 0.012, 0])


def test_the_heat_of_a_round_trip_is_the_energy_that_it_loses():
    cell = Cell(**PLAIN, r0=0.03, rc=[{"r": 0.02, "tau": 10}], hysteresis=0.02)
    x, lost, heat = np.array([0.7, 0, 0]), 0.0, 0.0
    for current in np.repeat([4, -4, 0], 200):
        voltage, watts = cell.measure(cell.step(x, at(current), 0.25), at(current))
        x, lost, heat = cell.step(x, at(current), 0.5), lost - voltage * current, heat + watts
    assert heat == pytest.approx(lost, rel=1e-3)


def test_the_bias_resistance_and_capacity_states_stand_for_a_different_cell():
    estimated = Cell(**PLAIN, r0=0.03, bias_std=1, resistance_std=1, capacity_std=1)
    assert estimated.states == ("soc", "bias", "resistance", "capacity")
    x = estimated.step(np.array([0.6, 0.5, 2.0, 1.0]), at(1.5), 360)
    assert x[0] == pytest.approx(0.5)
    assert estimated.measure(x, at(1.5)) == pytest.approx([3.64, 0.06])


@pytest.mark.parametrize(
    ("soc", "temperature", "ohms"), [(0.5, 10, 0.03875), (0, 20, 0.04), (1.04, -30, 0.04), (-1, 90, 0.03)]
)
def test_a_table_is_linear_within_and_level_beyond(soc, temperature, ohms):
    other = {"temperature": [5, 15], "values": [0.01, 0.02]}  # its grid must not disturb that of r0
    cell = Cell(**PLAIN, r0=EVERYTHING["r0"], rc=[{"r": other, "tau": 1}])
    assert cell.measure(np.array([soc, 0]), at(1, temperature))[1] == pytest.approx(ohms)


@pytest.mark.parametrize("ocv", [[3.0, 3.7, 4.2], [3.0, 3.0, 3.7, 4.2, 4.2]])
@pytest.mark.parametrize("guess", [-0.05, 1.05])
def test_a_filter_beyond_the_table_finds_its_way_back(ocv, guess):
    estimator = ExtendedKalmanFilter(Cell(2.0, ocv, current_std=100))
    belief = estimator.start(np.array([guess]), np.array([[0.1]]))
    for _ in range(10):
        belief = estimator.update(belief, at(0), Readings(np.array([0]), np.array([3.7]), np.array([1e-6])))
        belief = estimator.predict(belief, at(0), 1.0)
    assert belief.mean[0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("current", [3, -3, 0])
def test_the_derivatives_equal_central_differences(current):
    cell, x, u = Cell(**EVERYTHING), SOMEWHERE, at(current, 20)
    assert cell.measure_jacobian(x, u) == pytest.approx(Model.measure_jacobian(cell, x, u), abs=1e-8)
    F, root = Model.step_jacobian(cell, x, u, 7), cell._noise_jacobian(x, u, 7)
    assert cell.step_jacobian(x, u, 7) == pytest.approx(F, abs=1e-8)
    expected = cell.step(x, u, 7), F, cell.noise(x, u, 7) + 0.01**2 * root @ root.T
    for found, wanted in zip(cell.linearise(x, u, 7), expected, strict=True):
        assert found == pytest.approx(wanted, abs=1e-9)
    assert cell.linearise(x, u, 7)[2] == pytest.approx(expected[2], rel=1e-5, abs=1e-16)


def test_many_points_at_once_equal_one_at_a_time():
    cell, random = Cell(**EVERYTHING), np.random.default_rng(1)
    points, w = SOMEWHERE[:, None] + random.normal(0, 0.5, (9, 12)), random.normal(0, 1, (1, 12))
    moved, outputs = cell.noisy_step(points, at(0.3), 2, w), cell.measure(points, at(0.3))
    for k, x in enumerate(points.T):
        assert moved[:, k] == pytest.approx(cell.noisy_step(x, at(0.3), 2, w[:, k]))
        assert outputs[:, k] == pytest.approx(cell.measure(x, at(0.3)))


@pytest.mark.parametrize("steps", [1, 100])
def test_the_variance_that_an_hour_adds_does_not_depend_on_the_rate(steps):
    estimator = ExtendedKalmanFilter(Cell(**PLAIN, current_std=0.6, mismatch_std=0.01, mismatch_time=7200))
    belief = estimator.start(np.array([0.5, 0]), np.zeros((2, 2)))
    for _ in range(steps):
        belief = estimator.predict(belief, at(0), 3600 / steps)
    assert belief.variance == pytest.approx([(0.6 * 60 / 7200) ** 2, 1 - np.exp(-1)])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"ocv": 3.7}, "rises from empty to full"),
        ({"ocv": [3, 3.8, 3.7, 4, 4.2]}, "falls between SOC 0.25 and 0.5"),
        ({"ocv": {"soc": [0, 100], "values": [3, 4]}}, "not percent"),
        ({"r0": {"soc": [1, 0], "values": [1, 2]}}, "above the last"),
        ({"r0": {"soc": [0, 1], "values": [1, 2, 3]}}, r"must number 2 \(one for each soc\), not 3"),
        ({"r0": {"soc": [0, 1], "temperature": [0, 9], "values": [[1, 2], [3]]}}, "rows of equal length"),
        ({"r0": {"temp": [0, 1], "values": [1, 2]}}, "has `temp`"),
        ({"r0": {"values": [1, 2]}}, "at which they hold"),
        ({"r0": [0.01, float("nan")]}, "finite"),
        ({"r0": -0.01}, "r0 must be at least 0"),
        ({"rc": [{"r": 0.01, "c": 100}]}, "with `r` and `tau`"),
        ({"rc": [{"r": 0.01, "tau": 0}]}, "tau of pair 1 must be above 0"),
        ({"capacity": "3 Ah"}, "capacity must be a number above 0"),
        ({"efficiency": 99}, "at most 1"),
        ({"bias_drift": 0.001}, "needs bias_std"),
    ],
)
def test_a_bad_parameter_is_named(wrong, message):
    with pytest.raises(ValueError, match=message):
        Cell(**{**PLAIN, **wrong})


def test_a_bank_over_soc_is_as_good_as_its_grid_on_sus_flat_curve():
    bank = MultipleModelEstimator(
        su_cell(), "soc", {"from": 0.01, "to": 1, "count": 100}, pinned=True, reset=True
    )
    # In 36 s at 1C the truth crosses one step of the grid, and is a quarter of it away on average.
    assert su_error(bank, 1e-5, seconds=36, soc=0.7) == pytest.approx(0.25, abs=0.02)


def test_a_bank_starts_an_ekf_with_no_guess():
    bank = MultipleModelEstimator(su_cell(), "soc", {"from": 0.01, "to": 1, "count": 100}, collapse=1)
    assert su_error(bank, 1e-4, seconds=100, soc=0.205) < 0.05


def test_a_bank_over_capacity_needs_microvolts_to_be_sure_in_sus_twelve_seconds():
    fine, coarse = ([su_capacity_time(noise, 0.99, seed) for seed in range(3)] for noise in (1e-5, 1e-4))
    # The voltages part in proportion to time, so the evidence grows as time^3 / noise^2.
    assert np.median(fine) == pytest.approx(12, rel=0.4)
    assert np.median(coarse) == pytest.approx(12 * 100 ** (1 / 3), rel=0.4)
