"""An average cell and offsets stand for separate cells, and the delta filters find those offsets."""

import numpy as np
import pytest

from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.delta import DeltaFilter
from tiersense.nodes.models.cell import Cell
from tiersense.nodes.models.offsets import AverageCell, CellOffsets

BENT = {
    "capacity": 5.0,
    "ocv": [3.0, 3.5, 3.65, 3.9, 4.2],
    "r0": {"soc": [0, 1], "temperature": [0, 40], "values": [[0.02, 0.01], [0.008, 0.004]]},
    "rc": [{"r": {"soc": [0, 1], "values": [0.006, 0.002]}, "tau": 20}],
}
STRAIGHT = {"capacity": 5.0, "ocv": [3.0, 4.0], "r0": 0.01}
SOC = np.array([0.4, 0.55, 0.85])


def named(model, values, kind):
    return np.array([values[model.outputs.index(f"{kind}{k + 1}")] for k in range(model.cells)])


def test_the_average_cell_and_offsets_behave_as_separate_cells_at_their_own_temperatures():
    capacity, resistance, warmth = np.array([4.5, 5, 6]), np.array([1.2, 0.9, 1.05]), np.array([10, 28, 37])
    cells = [Cell(**BENT | {"capacity": float(one)}, resistance_std=0.1) for one in capacity]
    each = [np.array([soc, 0, factor]) for soc, factor in zip(SOC, resistance, strict=True)]
    parameters = BENT | {"resistance_std": 0.1, "capacity_std": 1}
    bar, model = AverageCell(**parameters), CellOffsets(3, parameters, own_temperatures=True)
    average = np.array([SOC.mean(), 0, resistance.mean(), 1 / np.mean(1 / capacity)])
    x = np.r_[SOC, resistance, 5 / capacity, np.zeros(3)]
    for current in np.random.default_rng(0).uniform(-5, 20, 30):
        u = np.r_[current, 25, average, 0, warmth, np.zeros(3)]
        y = model.measure(x, u)
        voltage, heat = np.array([cells[k].measure(each[k], [current, warmth[k]]) for k in range(3)]).T
        assert named(model, y, "voltage") == pytest.approx(voltage)
        assert named(model, y, "heat") == pytest.approx(heat)
        assert named(model, y, "soc") == pytest.approx([one[0] for one in each])
        assert named(model, y, "capacity") == pytest.approx(capacity)
        assert named(model, y, "resistance") == pytest.approx(resistance)
        assert y[-3:-1] == pytest.approx([each[0][0], each[2][0]])
        assert bar.measure(average, np.array([current, 25, y[-1], 0]))[0] == pytest.approx(voltage.mean())
        x, average = model.step(x, u, 20), bar.step(average, u, 20)
        each = [cells[k].step(each[k], [current, warmth[k]], 20) for k in range(3)]


def test_excess_is_the_series_resistance_beyond_the_average():
    model = CellOffsets(2, STRAIGHT)
    y = model.measure(np.array([0, 0, 0.2, -0.2, 0, 0, 0, 0]), np.array([0, 25, 0.5, 0]))
    assert named(model, y, "excess") == pytest.approx([0.002, -0.002])


def test_on_a_straight_ocv_the_blocks_match_one_kalman_filter_on_the_differences():
    rng, model = np.random.default_rng(1), CellOffsets(3, STRAIGHT)
    delta, (x, P) = DeltaFilter(model), model.start()
    belief, truth = delta.start(x, P), rng.multivariate_normal(x, P)
    differences = np.array([[1.0, -1, 0], [0, 1, -1]])
    for current in rng.uniform(-10, 20, 40):
        u = np.array([current, 25, 0.6, 0])
        truth = model.step(truth, u, 10)
        z = rng.normal(model.measure(truth, u)[:3], 0.002)
        belief = delta.update(delta.predict(belief, u, 10), u, Readings(np.arange(3), z, np.full(3, 4e-6)))
        F, H = model.step_jacobian(x, u, 10), np.kron([1, -0.01 * current, 0, 1], differences)
        x, P = F @ x, F @ P @ F.T + model.noise(x, u, 10)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + 4e-6 * differences @ differences.T)
        x, P = x + K @ (differences @ z - H @ x), P - K @ H @ P
    centring = np.kron(np.eye(4), np.eye(3) - 1 / 3)
    std = np.sqrt(np.diag(centring @ P @ centring))
    assert np.sqrt(belief.variance) == pytest.approx(std, rel=0.01)
    assert (abs(belief.mean - x) < 0.01 * std).all()


def rested(voltages, cells=(0, 1, 2), soc=0.6, soc_std=0.0, cell=STRAIGHT):
    model = CellOffsets(3, cell)
    delta, u = DeltaFilter(model), np.r_[0, 25, soc, [0] * len(cell.get("rc", [])), soc_std]
    belief = delta.start(*model.start())
    readings = Readings(np.array(cells), np.array(voltages), np.full(len(cells), 1e-7))
    for _ in range(20):
        belief = delta.update(delta.predict(belief, u, 10), u, readings)
    return belief.mean[:3], np.sqrt(belief.variance[:3])


def test_an_error_that_all_voltages_share_moves_no_offset():
    for shared in (0, 0.05):
        assert rested(np.array([3.57, 3.6, 3.63]) + shared)[0] == pytest.approx([-0.03, 0, 0.03], abs=1e-4)


def test_a_cell_without_readings_keeps_a_wide_band_and_two_readings_of_one_are_averaged():
    mean, std = rested([3.56, 3.58, 3.63], cells=(0, 0, 2))
    assert mean[2] - mean[0] == pytest.approx(0.06, abs=1e-3)
    assert std[1] > 0.03


def test_the_bands_hold_what_a_wrong_average_soc_does_across_a_bend():
    truth = np.array([0.15, 0.33, 0.42])
    voltages = np.interp(truth, np.linspace(0, 1, 5), BENT["ocv"])
    errors = {}
    for soc_std in (0.0, 0.02):
        mean, std = rested(voltages, soc=truth.mean() + 0.02, soc_std=soc_std, cell=BENT)
        errors[soc_std] = max(abs(mean - (truth - truth.mean())) / std)
    assert errors[0.02] < 2 < errors[0.0]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"cells": 1}, "at least 2"),
        ({"cell": {"capacity": 5}}, "`capacity` and `ocv`"),
        ({"cell": STRAIGHT | {"r00": 1}}, "Did you mean 'r0'"),
        ({"cell": STRAIGHT | {"r0": -1}}, "in `cell`, r0 must be"),
        ({"soc_spread": 5}, "not percent"),
        ({"soc_drift": "low"}, "soc_drift must be a number"),
    ],
)
def test_a_bad_parameter_is_named(change, problem):
    with pytest.raises(ValueError, match=problem):
        CellOffsets(**{"cells": 3, "cell": STRAIGHT} | change)


def test_delta_refuses_another_model():
    with pytest.raises(ValueError, match="cell-offsets"):
        DeltaFilter(Cell(**STRAIGHT))


def test_the_bands_hold_what_a_wrong_temperature_does_to_the_resistance():
    model = CellOffsets(3, BENT, own_temperatures=True)
    delta, cell, errors = DeltaFilter(model), Cell(**BENT), {}
    for std in (0, 3):
        belief = delta.start(*model.start())
        for current in [10, -10] * 10:
            u = np.array([current, 20, 0.6, 0, 0, 20, 20, 20, std, std, std])
            z = np.array([cell.measure(np.array([0.6, 0]), [current, true])[0] for true in (17, 20, 23)])
            belief = delta.update(belief, u, Readings(np.arange(3), z, np.full(3, 1e-6)))
        errors[std] = max(abs(belief.mean[3:6]) / np.sqrt(belief.variance[3:6]))
    assert errors[3] < 2 < errors[0]


def test_a_lag_takes_the_charge_of_those_seconds_off_each_cell():
    model = CellOffsets(3, STRAIGHT)
    delta = DeltaFilter(model, lag=36)
    outputs, _ = delta.expect(delta.start(*model.start()), np.array([5, 25, 0.6, 0]))
    assert named(model, outputs, "soc") == pytest.approx([0.59] * 3)
