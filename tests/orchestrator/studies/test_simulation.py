"""Simulations, against closed forms and the statistics that a scenario asks for."""

import csv
import math
from itertools import islice

import numpy as np
import pytest

from support import ROOT, shared
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.logs import Row
from tiersense.orchestrator.studies.simulation import simulate
from tiersense.orchestrator.studies.truth import true_plant

NOMINAL = "inputs: {heat: {nominal: 20}}\n"


def tank(rest=NOMINAL, vertex="initial: 0", power="heat", sensor=""):
    """An insulated tank: it warms by power / 10 each second."""
    return loads(
        f"plant:\n  vertices: {{tank: {{capacitance: 10, initial_std: 1, disturbance: 5, {vertex}}}}}\n"
        f"  sources: [{{into: tank, power: {power}}}]\n"
        f"sensors: {{T: {{measures: tank, std: 0.5, {sensor}}}}}\n"
        f"observers: {{auto: {{periods: [1]}}}}\n{rest}",
        "tank.yaml",
    )


def truth(steps):
    return np.array([step.truth[0] for step in steps])


def column(steps, name):
    return np.array([step.channels.get(name, math.nan) for step in steps])


def test_without_noise_the_plant_follows_its_closed_form_on_decimal_ticks():
    steps = list(simulate(tank(), 0.1, duration=0.5, noise=False))
    assert [step.t for step in steps] == [0, 0.1, 0.2, 0.3, 0.4]
    assert truth(steps) == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
    assert column(steps, "T") == pytest.approx(truth(steps))


def test_the_duration_is_the_callers_then_the_scenarios_then_the_logs_then_600_ticks():
    timed, rows = tank(NOMINAL + "scenario: {duration: 5}"), [Row(0, {}), Row(7.5, {})]
    assert len(list(simulate(timed, 1, duration=3))) == 3
    assert len(list(simulate(timed, 1, inputs=rows))) == 5
    assert len(list(simulate(tank(), 1, inputs=rows))) == 8
    assert len(list(simulate(tank(), 0.07))) == 600
    assert len(list(islice(simulate(timed, 1, duration=math.inf), 700))) == 700


def test_channels_are_sent_in_the_devices_units():
    launch = tank("inputs: {heat: {default: 20, scale: 1000}}", sensor="scale: 0.5, offset: -40, fuse: false")
    assert list(simulate(launch, 1, duration=2, noise=False))[1].channels == pytest.approx(
        {"heat": 0.02, "T": 84}
    )


def test_logged_inputs_hold_from_their_stamps_between_ticks():
    launch = tank("inputs: {heat: {scale: 10, max: 100}}")
    rows = [Row(98, {}), Row(99.5, {"heat": 1}), Row(100.25, {"heat": 5}), Row(100.5, {"heat": "off"})]
    rows += [Row(100.6, {"heat": math.nan}), Row(100.7, {"heat": 99}), Row(101, {"heat": 2}), Row(102, {})]
    steps = list(simulate(launch, 1, inputs=rows, noise=False))
    assert [step.t for step in steps] == [100, 101, 102]
    assert truth(steps) == pytest.approx([0, 0.25 * 1 + 0.75 * 5, 6])
    assert list(column(steps, "heat")) == [1, 2, 2]


def test_a_stamp_that_is_off_by_rounding_counts_as_on_its_tick():
    rows = [Row(index * 0.1, {"heat": index}) for index in range(3, 8)]
    assert list(column(simulate(tank(), 0.1, inputs=rows), "heat")) == [3, 4, 5, 6, 7]


def test_a_log_overrides_the_scenario_whose_times_count_from_the_first_tick():
    rows = [Row(1000, {}), Row(1002, {"heat": 9}), Row(1003, {})]
    steps = simulate(tank("scenario: {inputs: {heat: 1 + t}}"), 1, inputs=rows)
    assert list(column(steps, "heat")) == [1, 2, 9, 9]


def test_scripted_steps_reach_the_plant_on_the_tick_that_reports_them():
    launch = tank("scenario: {inputs: {heat: {steps: {0: 10, 1.5: 30, 3: 0}}}}")
    steps = list(simulate(launch, 1, duration=5, noise=False))
    assert list(column(steps, "heat")) == [10, 10, 30, 0, 0]
    assert truth(steps) == pytest.approx([0, 1, 2, 5, 5])


def test_wandering_inputs_keep_to_their_values_and_their_hold():
    scenario = "scenario: {inputs: {a: {between: [2, 3], hold: 10}, b: {among: [0, 5, 7], hold: 3}}}"
    steps = list(simulate(tank(scenario, power="a + b"), 1, duration=2000))
    a = column(steps, "a")
    assert 2 <= a.min() < 2.05 and 2.95 < a.max() <= 3
    assert np.count_nonzero(np.diff(a)) == pytest.approx(200, rel=0.2)
    assert set(column(steps, "b")) == {0, 5, 7}


def test_noise_has_the_size_that_the_file_and_the_scenario_give():
    steps = list(simulate(tank(NOMINAL + "scenario: {sensor_noise: 3, process_noise: 2}"), 4, duration=8000))
    assert np.std(column(steps, "T") - truth(steps)) == pytest.approx(3 * 0.5, rel=0.06)
    assert np.std(np.diff(truth(steps))) == pytest.approx(2 * 5 / 10 * math.sqrt(4), rel=0.06)


def test_a_seed_fixes_the_run():
    launch = tank(NOMINAL + "scenario: {seed: 4, duration: 5}")
    own, same, other = (list(column(simulate(launch, 1, seed=seed), "T")) for seed in (None, 4, 0))
    assert own == same != other


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("kind: step, size: 10", [0, 2, 14, 16, 8]),
        ("kind: drift, size: 0.5", [0, 2, 4, 6.5, 8]),
        ("kind: stuck", [0, 2, 4, 4, 8]),
        ("kind: stuck, size: 0", [0, 2, 0, 0, 8]),
        ("kind: dropout", [0, 2, None, None, 8]),
    ],
)
def test_a_fault_acts_from_its_start_until_its_end(fault, expected):
    launch = tank(NOMINAL + f"scenario: {{faults: [{{channel: T, start: 2, end: 4, {fault}}}]}}")
    steps = simulate(launch, 1, duration=5, noise=False)
    assert [step.channels.get("T") for step in steps] == pytest.approx(expected)


def test_adding_a_fault_changes_nothing_else():
    def run(faults):
        scenario = "parameter_error: 0.1, inputs: {heat: {between: [0, 9], hold: 5}}"
        return list(simulate(tank(f"scenario: {{{scenario}, faults: [{faults}]}}"), 1))

    loss = "{channel: T, kind: dropout, size: 0.2}"
    before, after = run(loss), run("{channel: heat, kind: dropout, size: 0.5}, " + loss)
    np.testing.assert_array_equal(truth(before), truth(after))
    np.testing.assert_array_equal(column(before, "T"), column(after, "T"))
    assert np.isnan(column(after, "T")).mean() == pytest.approx(0.2, abs=0.05)
    assert np.isnan(column(after, "heat")).mean() == pytest.approx(0.5, abs=0.06)


def test_parameter_error_scales_capacitances_and_conductances_but_not_flows():
    plant = load(ROOT / "launch/building.yaml").plant
    true = true_plant(plant, 1, 0.2, np.random.default_rng(0))
    stored = [true.vertices[name].capacitance / vertex.capacitance for name, vertex in plant.vertices.items()]
    carried = []
    for *edge, law in plant.graph.edges(keys=True, data="law"):
        if hasattr(law, "flow"):
            assert true.graph.edges[edge]["law"] == law
        else:
            carried.append(true.graph.edges[edge]["law"].conductance / law.conductance)
    for factors in (stored, carried):
        assert (np.mean(factors), np.std(factors)) == pytest.approx((1, 0.2), abs=0.04)


def test_parameter_error_reaches_the_truth_even_without_noise():
    warmed = truth(simulate(tank(NOMINAL + "scenario: {parameter_error: 0.2}"), 1, duration=3, noise=False))
    assert warmed[1] != pytest.approx(2)
    assert warmed[2] == pytest.approx(2 * warmed[1])


def test_a_sensor_in_an_expression_gives_the_plant_its_true_state():
    steps = simulate(tank("", vertex="initial: 8", power="-5 * T"), 1, duration=4, noise=False)
    assert truth(steps) == pytest.approx([8, 4, 2, 1])


def test_a_plant_that_starts_from_a_sensor_takes_the_start_from_the_scenario_or_the_log():
    scripted = tank(NOMINAL + "scenario: {inputs: {T: 30}}", vertex="initial: T")
    assert truth(simulate(scripted, 1, duration=2, noise=False)) == pytest.approx([30, 32])
    rows = [Row(0, {"T": 15}), Row(1, {"T": 99})]
    assert truth(simulate(tank(vertex="initial: T"), 1, inputs=rows, noise=False)) == pytest.approx([15, 17])


@pytest.mark.parametrize(
    ("launch", "rows", "words"),
    [
        (tank(""), None, "inputs: {heat: {nominal"),
        (tank(""), [Row(0, {"T": 1})], "no value for heat"),
        (tank(), [], "no rows"),
        (tank(), [Row(None, {"heat": 1})], "--dt"),
        (tank(vertex="initial: T"), None, "scenario: {inputs: {T:"),
        (tank("scenario: {inputs: {heat: 1 / (t - 2)}}"), None, "no finite value at t = 2"),
    ],
)
def test_what_cannot_be_simulated_is_explained(launch, rows, words):
    with pytest.raises(InputError) as caught:
        list(simulate(launch, 1, inputs=rows))
    assert words in str(caught.value)
    assert caught.value.file == "tank.yaml"


@pytest.mark.parametrize(("name", "period"), [("rig", 2), ("motor", 1), ("building", 60), ("two-state", 1)])
def test_each_example_runs_at_plausible_temperatures(name, period):
    launch = load(ROOT / "launch" / f"{name}.yaml")
    for step in islice(simulate(launch, period), 100):
        assert step.channels.keys() == launch.channels.keys()
        named = zip(launch.names, step.truth, strict=True)
        temperatures = [value for name, value in named if name not in launch.plant.hosts]
        assert 5 < min(temperatures) <= max(temperatures) < 70


def test_the_rigs_log_drives_the_plant_near_its_recorded_truth():
    def table(name):
        with shared(f"cases/rig/{name}.csv").open() as file:
            return [
                {key: float(cell) for key, cell in row.items()} for row in islice(csv.DictReader(file), 600)
            ]

    launch = load(ROOT / "launch/rig.yaml")
    steps = simulate(
        launch, 2, duration=1200, inputs=[Row(row["time"], row) for row in table("log")], noise=False
    )
    recorded = [[row[name] for name in launch.plant.vertices] for row in table("truth")]
    error = np.array([step.truth for step in steps]) - recorded
    # The record has its own random start and disturbances, while the loads move it by tens of kelvin.
    assert np.sqrt(np.mean(error[300:] ** 2)) < 1
