"""Fits to logs made from equations that are written out here, so the true values are known."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

from support import ROOT, tiersense
from tiersense.graphs.errors import InputError
from tiersense.graphs.expressions.syntax import MARK
from tiersense.orchestrator.fitting import ParametricFile, fit, log_stds, loose_groups, read_run
from tiersense.orchestrator.fitting.dependence import ParameterDependence
from tiersense.orchestrator.fitting.extended_predictor import ExtendedPredictor
from tiersense.orchestrator.fitting.linear_predictor import LinearPlant, LinearPredictor
from tiersense.orchestrator.fitting.prediction import NUDGE
from tiersense.orchestrator.fitting.runs import FitData
from tiersense.orchestrator.launchfile import load, loads

COOLER = """\
# about ~5 kg of water, at 20 °C
plant:
  defaults: {initial: 20, initial_std: 1}
  vertices:
    plate: {capacitance: ~1000, disturbance: ~100}   # a guess
    tank:
      capacitance: ~1e3
  sinks:
    air: {value: 20}
  sources:
    - {into: plate, power: load}
  edges:
    - {type: conduction, from: plate, to: tank, conductance: ~10}
    - {type: convection, from: tank, to: air, conductance: "5 + ~30 * fan"}
sensors:
  T_plate: {measures: plate, std: ~0.3}
  T_tank: {measures: tank, std: 0.05, fuse: false}
observers:
  auto: {periods: [5]}
"""
TRUE = {
    "plate.capacitance": 400,
    "plate.disturbance": 20,
    "tank.capacitance": 2000,
    "plate-tank.conductance": 25,
    "tank-air.conductance": 12,
    "T_plate.std": 0.1,
}


def cooler_rows(seed, count=500):
    """Five seconds a row. The disturbance is drawn every half second."""
    random, x, rows = np.random.default_rng(seed), np.array([0.0, 0.0]), []
    for k in range(count):
        if k % 25 == 0:
            load, fan = random.uniform(0, 500), random.integers(2)
            step = expm(
                0.5
                * np.array(
                    [[-25 / 400, 25 / 400, 1 / 400], [25 / 2000, -(30 + 12 * fan) / 2000, 0], [0, 0, 0]]
                )
            )[:2]
        plate, tank = 20 + x + random.normal(0, [0.1, 0.05])
        rows.append((5.0 * k, {"load": load, "fan": float(fan), "T_plate": plate, "T_tank": tank}))
        for power in load + random.normal(0, 20 / 0.5**0.5, 10):
            x = step @ [*x, power]
    return rows


def write(path, rows):
    lines = [["time", *rows[0][1]], *([t, *values.values()] for t, values in rows)]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


def fitted(text, rows, **options):
    sketch = ParametricFile(loads(text))
    result = fit(sketch, [read_run(sketch.launch, rows, "log")], **options)
    return dict(zip((parameter.name for parameter in sketch.parameters), result.values, strict=True)), result


def test_the_command_finds_the_plant_and_changes_only_the_marked_numbers_and_learning(tmp_path):
    sketch, out = tmp_path / "sketch.yaml", tmp_path / "out.yaml"
    sketch.write_text(COOLER)
    log, test = (write(tmp_path / f"{seed}.csv", cooler_rows(seed)) for seed in (1, 2))
    report = tiersense("fit", sketch, log, "-o", out, "--test", test, "--every", 2).stdout
    number = r"(?<!about )~[\d.e+-]+( \+- [\d.]+%)?"
    expected = COOLER.replace("plant:\n", "plant:\n  learn: false\n")
    assert re.sub(number, "~", out.read_text()) == re.sub(number, "~", expected)
    for parameter in ParametricFile(load(out)).parameters:
        assert parameter.guess == pytest.approx(
            TRUE[parameter.name], rel=0.05 if parameter.physical else 0.25
        ), parameter.name
    before, after, _, inside = map(float, re.findall(r"[\d.]+", report.splitlines()[-1]))
    assert before > 1
    assert after < 0.08
    assert 90 < inside < 99


def test_the_guesses_are_replayed_if_a_test_log_makes_a_coefficient_impossible(tmp_path):
    sketch, rows = tmp_path / "sketch.yaml", cooler_rows(2, 60)
    sketch.write_text(COOLER)
    rows[30][1]["fan"] = -9.0
    log, test = write(tmp_path / "log.csv", cooler_rows(1, 100)), write(tmp_path / "test.csv", rows)
    report = tiersense("fit", sketch, log, "-o", tmp_path / "out.yaml", "--test", test).stdout
    assert "in the test logs, through replay:" in report
    assert report.splitlines()[-1].startswith("all")


def test_without_validation_sensors_the_innovations_give_the_noise_despite_gaps_and_a_spike():
    rows = cooler_rows(3, 300)
    for _, values in rows[::7]:
        del values["T_plate"]
    rows[100][1]["T_plate"] = 85.0
    values, _ = fitted(COOLER.replace(", fuse: false", ""), rows)
    assert values == pytest.approx(TRUE, rel=0.3)


def test_a_common_scale_and_a_value_that_the_log_never_exercises_are_named():
    text = COOLER.replace("power: load", "power: ~1 * load + ~2 * (load > 900)").replace('"5 +', '"~5 +')
    values, result = fitted(text.replace("~100}", "20}").replace("~0.3", "0.1"), cooler_rows(1, 200))
    found = {
        tuple(list(values)[i] for i in one.members): one.common_scale
        for one in loose_groups(result.information)
    }
    assert found == {
        tuple(name for name in values if name != "plate.power#2"): True,
        ("plate.power#2",): False,
    }
    assert values["plate.power#2"] == pytest.approx(2)


def test_the_bands_are_widened_for_a_log_that_is_worse_than_the_rest():
    text = """
    plant: {vertices: {a: {capacitance: 1, initial_std: ~1}}}
    sensors: {y: {measures: a, std: 0.001, fuse: false}}
    observers: {auto: {periods: [1]}}"""
    sketch, random = ParametricFile(loads(text)), np.random.default_rng(0)
    logs = [random.normal(0, std, count) for std, count in ((1, 600), (3, 100), (3, 100))]
    result = fit(
        sketch, [read_run(sketch.launch, [(t, {"y": y}) for t, y in enumerate(log)], "") for log in logs]
    )
    assert result.values[0] == pytest.approx(3, rel=0.2)
    assert "held too few" in result.notes[-1]


def test_the_spread_of_a_mean_is_the_textbook_one():
    text = """
    plant: {vertices: {a: {capacitance: 1, initial_std: 0}}, sinks: {b: {value: ~3}},
            edges: [{type: conduction, from: a, to: b, conductance: 100}]}
    sensors: {y: {measures: a, std: 0.5}}
    observers: {auto: {periods: [1]}}"""
    readings = np.r_[0, np.random.default_rng(0).normal(10, 0.5, 400)]
    values, result = fitted(text, [(t, {"y": y}) for t, y in enumerate(readings)])
    assert values["b.value"] == pytest.approx(readings[1:].mean(), rel=1e-3)
    assert log_stds(result.information)[0] == pytest.approx(0.5 / 400**0.5 / 10, rel=0.15)


EVERY_ROLE = """
signals: {film: ~8}
plant:
  defaults: {initial: 20 + ~0.002 * load, initial_std: ~1}
  vertices:
    plate: {capacitance: &c ~900, disturbance: ~100, unknown_load: {std: ~30, time: ~50}}
    tank: {capacitance: ~1000 + ~100 * fan, disturbance: &both ~3}
    lid: {capacitance: *c}
  sinks:
    air: {value: ~20}
  sources:
    - {into: plate, power: ~1 * load + ~0.1 * load^~1.2}
  edges:
    - {type: conduction, from: plate, to: tank, conductance: ~10}
    - {type: conduction, from: tank, to: lid, conductance: film}
    - {type: convection, from: tank, to: air, conductance: film + ~30 * fan}
    - {type: conduction, from: lid, to: air, conductance: *both}
sensors:
  T_plate: {measures: ~1 * plate + ~0.01 * air, std: ~0.3}
  T_tank: {measures: tank, std: ~0.05, fuse: false}
observers:
  auto: {periods: [5]}
"""


@pytest.mark.parametrize(
    ("mode", "every"), [("free run", 3), ("filter", 1), ("filter", 6), ("held gains", 2), ("held gains", 7)]
)
def test_long_steps_and_sensitivities_agree_with_differences_of_the_observers_model_tick_by_tick(mode, every):
    sketch, runs = ParametricFile(loads(EVERY_ROLE)), []
    for seed, count in ((1, 42), (2, 28)):
        rows = cooler_rows(seed, count)
        for k, (_, values) in enumerate(rows):
            values["fan"] = float(k % 11 > 3)
            if k % every or k == 3 * every:
                del values["T_plate"]
            if k % every:
                del values["T_tank"]
        runs.append(read_run(sketch.launch, rows[: count // every * every], "log"))
    fine, coarse = FitData(sketch.launch, runs, 1), FitData(sketch.launch, runs, every)
    options = mode == "free run", 1.2 * sketch.guesses if mode == "held gains" else None
    slow = ExtendedPredictor(sketch, fine, fine.pieces(20 * every), *options)
    fast = LinearPredictor(
        LinearPlant(ParameterDependence(sketch), coarse), coarse.pieces(20 * every), *options
    )
    values = sketch.guesses
    expected, found = np.array(slow.errors(values))[:, ::every], np.array(fast.errors(values))
    read = np.isfinite(expected[0])
    np.testing.assert_array_equal(np.isfinite(found[0]), read)
    np.testing.assert_allclose(found[:, read], expected[:, read], atol=1e-8)

    # A sensor's gain is a physical value, which is never fitted through a filter whose gains follow it.
    free = np.array([mode != "filter" or one.name != "T_plate.measures#1" for one in sketch.parameters])
    expected, found = (
        np.array(slow.derivatives(values, free))[:, :, ::every],
        np.array(fast.derivatives(values, free)),
    )
    np.testing.assert_allclose(found[..., read], expected[..., read], rtol=1e-3, atol=1e-4)


def test_a_number_is_followed_when_a_switch_hands_it_to_another_parameter():
    text = COOLER.replace("conductance: ~10", "conductance: 'max(a, b)'").replace("~1000", "100 * a")
    sketch = ParametricFile(loads("signals: {a: ~10, b: ~5}\n" + text.replace("~1e3", "200 * b")))
    dependence, only_b = ParameterDependence(sketch), np.arange(len(sketch.guesses)) == 1
    for b, moved in ((5, [1000]), (20, [20, 20, 4000])):
        values = np.where(only_b, b, sketch.guesses)
        (changes,) = dependence.changes(values, only_b)
        assert sorted(changes[changes != 0] / -NUDGE) == pytest.approx(moved, rel=1e-4)


def test_a_parameter_inside_a_component_is_fitted():
    text = """
    plant:
      defaults: {initial: 0, initial_std: 0.01}
      components:
        tank: {type: tank, mass: ~0.3, power: 4000}
        pump: {type: pump, flow: 0}
      loops: {main: {fluid: {density: 1000, specific_heat: 4000}, path: [tank, pump, tank]}}
    sensors: {y: {measures: tank, std: 0.01}}
    observers: {auto: {periods: [1]}}"""
    values, _ = fitted(text, [(t, {"y": t / 2}) for t in range(20)])
    assert list(values.values()) == pytest.approx([2], rel=1e-3)


def test_a_nonlinear_edge_is_fitted():
    """x' = -k x^2 has the solution 1 / (1 / x0 + k t)."""
    text = """
    plant: {vertices: {a: {capacitance: 100, initial: 10, initial_std: 0.1}}, sinks: {b: {value: 0}},
            edges: [{type: expression, from: a, to: b, flow: ~0.1 * from^2}]}
    sensors: {y: {measures: a, std: 0.01}}
    observers: {auto: {periods: [1]}}"""
    values, _ = fitted(text, [(t, {"y": 1 / (0.1 + 0.003 * t)}) for t in range(15)])
    assert values["a-b.flow"] == pytest.approx(0.3, rel=0.01)


def test_a_named_model_has_its_parameters_and_its_noise_fitted():
    text = """
    models:
      lag: {type: linear, parameters: {states: [x], inputs: [u], period: 1, A: [[0.8]], B: [~1], Q: [~1]}}
    sensors: {y: {measures: x, std: 0.01}}
    observers: {lag: {period: 1, model: lag}}"""
    random, x, rows = np.random.default_rng(0), 0.0, []
    for t, u in enumerate(random.normal(size=80)):
        rows.append((t, {"u": u, "y": x}))
        x = 0.8 * x + 2.5 * u + random.normal(0, 0.2)
    gain, variance = fitted(text, rows)[0].values()
    assert gain == pytest.approx(2.5, rel=0.02)
    assert variance == pytest.approx(0.04, rel=0.4)


def test_an_input_between_ticks_counts_for_as_long_as_it_held():
    launch = loads(COOLER)
    rows = [(0, {"load": 10, "fan": 1, "T_plate": 20}), (6, {"load": 20}), (10, {"load": 5, "T_plate": 21})]
    data = FitData(launch, [read_run(launch, rows, "log")], 1)
    assert data.inputs["load"] == pytest.approx([10, 18, 5])
    np.testing.assert_array_equal(data.readings[:, 0], [20, np.nan, 21])


def test_every_other_reader_takes_a_marked_number_as_the_plain_one():
    text = COOLER.replace("power: load", "power: ~2^2 * `load~1` - ~-3")
    marked, plain = loads(text), loads(text.replace("d~1", "d@").replace("~", "").replace("d@", "d~1"))
    assert marked.plant.window(["plate", "tank"]) == plain.plant.window(["plate", "tank"])
    assert marked.channels == plain.channels
    assert [
        parameter.guess for parameter in ParametricFile(marked).parameters if "power" in parameter.name
    ] == [2, -3]


def test_a_signal_or_an_alias_shares_one_value():
    text = "signals: {both: ~7}\n" + COOLER.replace("~1000", "&c ~1000").replace("~1e3", "*c")
    sketch = ParametricFile(loads(text.replace("~10}", "both}").replace("~30", "both")))
    assert [parameter.name for parameter in sketch.parameters if parameter.physical] == [
        "both",
        "plate.capacitance",
    ]
    assert sketch.at(2 * sketch.guesses).plant.vertices["tank"].capacitance == 2000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("~", "", "no value is marked as free"),
        ("~10}", "~0}", ":13: 'plate-tank.conductance' is ~0"),
        ("[5]", "[~5]", ":19: .* is a setting"),
        ("std: 0.05", "std: 0.05, offset: ~1", "'T_tank.offset' is a setting"),
        ("observers:", "signals: {spare: ~3}\nobservers:", "nothing in the model depends on 'spare'"),
        ("power: load", "power: ~load", "a tilde in '~load' is not on a number"),
    ],
)
def test_a_mark_that_cannot_be_fitted_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        ParametricFile(loads(COOLER.replace(old, new), "sketch.yaml"))


@pytest.mark.parametrize(
    ("power", "count", "message"),
    [
        ("sqrt(-load)", 20, "cannot be run on these logs"),
        ("load", 1, "spans 1 tick"),
        ("amps", 20, "of amps"),
    ],
)
def test_a_log_that_cannot_drive_the_model_is_refused(power, count, message):
    with pytest.raises(InputError, match=message):
        fitted(COOLER.replace("power: load", f"power: {power}"), cooler_rows(1, count))


def test_the_shipped_motor_is_its_sketch_with_other_numbers():
    sketch, result = ((ROOT / "launch" / name).read_text() for name in ("motor-sketch.yaml", "motor.yaml"))
    assert sketch != result
    assert MARK.sub("~", sketch) == MARK.sub("~", result)
