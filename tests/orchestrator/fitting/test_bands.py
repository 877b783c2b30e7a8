"""The tolerances that a fit writes, and what it says of its bands."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from support import shared, tiersense
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.fit.command import read_share
from tiersense.orchestrator.cli.fit.report import coverage_warnings
from tiersense.orchestrator.fitting import (
    FitResult,
    ParametricFile,
    ScoreSums,
    filter_scores,
    fit,
    fitted_file,
    hold_out,
    read_run,
    unvalidated_states,
)
from tiersense.orchestrator.fitting.cross_validation import blocks, held_out_errors
from tiersense.orchestrator.fitting.prediction import PredictionErrors
from tiersense.orchestrator.fitting.stages import prepare
from tiersense.orchestrator.fitting.tolerances import size_tolerances
from tiersense.orchestrator.launchfile import load, loads

# A stiff vertex: one tick after each change, a = power / conductance.
BLOCK = """\
plant:
  # The block.
  vertices:
    a: {capacitance: 0.01, initial: 0, initial_std: 0.01}
    spare: {capacitance: 1, unknown_load: {std: 1, time: 10}}
  sinks: {air: {value: 0}}
  sources: [{into: a, power: load}]
  edges: [{type: conduction, from: a, to: air, conductance: ~3}]
sensors:
  y: {measures: a, std: 0.02, fuse: false}
observers: {auto: {periods: [1]}}
"""


def block_rows(conductances, loads=10.0):
    powers = np.broadcast_to(loads, len(conductances))
    readings = np.r_[0, (powers / conductances)[:-1]] + np.random.default_rng(0).normal(0, 0.02, len(powers))
    return [(float(t), {"load": u, "y": y}) for t, (u, y) in enumerate(zip(powers, readings, strict=True))]


def write(path, rows):
    path.write_text("time,load,y\n" + "".join(f"{t},{row['load']},{row['y']}\n" for t, row in rows))
    return path


def written(text, tolerances):
    sketch = ParametricFile(loads(text))
    return fitted_file(sketch, FitResult(2 * sketch.guesses, np.zeros(0), [], np.array(tolerances), {}))


def test_blocks_are_quarters_unless_a_log_starts_nearby():
    assert blocks([range(100)]) == [slice(0, 25), slice(25, 50), slice(50, 75), slice(75, 100)]
    assert [one.start for one in blocks([range(30), range(30, 62), range(62, 100)])] == [0, 30, 50, 75]
    assert blocks([range(2)]) == [slice(0, 1), slice(1, 2)]


def test_a_held_out_error_is_the_reading_less_the_mean_of_the_other_blocks():
    sketch, levels = ParametricFile(loads(BLOCK.replace("0.02", "1"))), np.repeat([5.0, 5.2, 5.4, 6.0], 50)
    rows = [(t, {"load": 10.0, "y": y} if t else {"load": 10.0}) for t, y in enumerate(levels)]
    data, predictor, _ = prepare(sketch, [read_run(sketch.launch, rows, "log")], 1)
    values = np.array([10 / 5.4])
    errors = held_out_errors(
        predictor(data.spans, False, values), data.spans, sketch.guesses, values, np.array([True])
    )
    assert errors.error[25::50, 0] == pytest.approx([5 - 16.6 / 3, 5.2 - 16.4 / 3, 0, 6 - 5.2], abs=0.05)


def test_each_tolerance_follows_the_errors_that_its_value_can_explain():
    """One sensor's errors have a scale of 20 % of its slope, and another's 5 %. A third value is idle."""
    slopes = np.zeros((3, 4000, 2))
    slopes[0, :, 0], slopes[1, :, 1] = 10, 40
    errors = PredictionErrors(np.random.default_rng(0).standard_t(4, (4000, 2)) * 2, np.full((4000, 2), 0.01))
    for logs, margin in ((1, 1.5), (4, 1.25)):
        found = size_tolerances(errors, slopes, np.diag([1e4, 1e4, 0]), logs)
        assert found == pytest.approx([0.2 * margin, 0.05 * margin, 1], rel=0.06)


def test_the_bands_hold_at_twice_the_load_when_the_conductance_wanders(tmp_path):
    """It wanders by 5 %, or 0.25 K and then 0.5 K, where the sensor's noise is 0.02 K."""
    wander = lfilter([(1 - 0.5**2) ** 0.5], [1, -0.5], np.random.default_rng(0).normal(0, 0.05, 600))
    log = write(tmp_path / "log.csv", block_rows(2 * np.exp(wander), np.repeat([10.0, 20.0], [400, 200])))
    (sketch := tmp_path / "sketch.yaml").write_text(BLOCK)
    done = tiersense("fit", sketch, log, "-o", tmp_path / "out.yaml", "--holdout", "33%")
    (conductance,) = load(tmp_path / "out.yaml").parameters.values()
    assert conductance.value == pytest.approx(2, rel=0.05)
    assert 0.05 < conductance.tolerance < 0.08
    _, rmse, before, inside = map(float, re.findall(r"[\d.]+", done.stdout.splitlines()[-1]))
    assert rmse == pytest.approx(
        np.sqrt(np.mean((10 / np.exp(wander[402:]) - 20 / conductance.value) ** 2)), rel=0.03
    )
    assert before < 10
    assert inside > 90
    assert "No sensor validates these states:\n- spare, whose" in done.stdout
    assert "warning" not in done.stderr


def test_a_change_in_the_held_out_end_does_not_reach_the_fit_and_earns_a_warning(tmp_path):
    log = write(tmp_path / "log.csv", block_rows(np.repeat([2.0, 4.0], [70, 30])))
    (sketch := tmp_path / "sketch.yaml").write_text(BLOCK)
    done = tiersense("fit", sketch, log, "-o", tmp_path / "out.yaml", "--holdout", 0.25)
    assert "the bands are too narrow: they hold only 0 % of the readings in the held-out" in done.stderr
    assert "fitted to the first 75 % of 1 log" in done.stderr


def test_the_filter_runs_on_into_the_held_out_end():
    """A tank that integrates its load is exact only if it has seen the whole log."""
    text = (
        BLOCK.replace("capacitance: 0.01", "capacitance: ~1").replace("~3", "0").replace(", fuse: false", "")
    )
    sketch = ParametricFile(loads(text.replace("std: 0.02", "std: 1000")))
    rows = [(float(t), {"load": 1.0, "y": t + 7.0 * (t < 15)}) for t in range(21)]
    early, scored = hold_out(sketch.launch, rows, "log", 0.3)
    assert early.ticks == 15
    (score,) = filter_scores(sketch, sketch.guesses, [scored.run], 1)[0].values()
    assert (score.count, score.rmse) == (6, pytest.approx(0, abs=1e-3))


@pytest.mark.parametrize(("share", "message"), [(0.99, "spans 1 tick"), (0.1, "no reading to score after")])
def test_a_holdout_that_leaves_nothing_to_fit_or_to_score_is_refused(share, message):
    rows = [*block_rows(np.full(10, 2.0)), (20.0, {"load": 1.0})]
    with pytest.raises(InputError, match=message):
        hold_out(loads(BLOCK), rows, "log", share)


@pytest.mark.parametrize("share", ["30", "0", "100%", "nan", "half"])
def test_a_holdout_must_be_a_share(share):
    with pytest.raises(InputError, match=f"--holdout is {share}"):
        read_share(share)


def test_one_sensor_outside_its_band_is_named_though_all_together_are_inside():
    scores = {"stator": ScoreSums(900, 1.0, 890), "rotor": ScoreSums(100, 1.0, 72)}
    (warning,) = coverage_warnings(scores, "test logs")
    assert "too few readings of rotor (72 %)." in warning


def test_a_second_fit_replaces_its_tolerances_and_keeps_the_users():
    text = BLOCK.replace("power: load", "power: 1 +- 3% * load")
    first, _ = written(text, [0.1])
    expected = text.replace("~3", "~6 +- 10%").replace("plant:\n", "plant:\n  learn: false\n")
    assert first.text == expected
    # A logarithm with a std of 0.5 is a factor with a relative std of sqrt(exp(0.25) - 1).
    second, notes = written(first.text.replace("+- 10%", "± 0.6"), [0.5])
    assert (second.text, notes) == (expected.replace("~6 +- 10%", "~12 +- 53%"), [])


def test_learning_is_switched_off_in_any_layout_unless_the_user_asks_for_it():
    flow = "plant: {vertices: {a: {capacitance: ~1}}}\nobservers: {auto: {periods: [1]}}"
    assert written(flow, [0.1])[0].text.startswith("plant: {learn: false, vertices:")
    assert "plant:\r\n  learn: false\r\n  #" in written(BLOCK.replace("\n", "\r\n"), [0.1])[0].text
    models = """
    models: {lag: {type: linear, parameters: {states: [x], period: 1, A: [[~0.4]], Q: [1]}}}
    observers: {lag: {period: 1, model: lag}}"""
    assert not written(models, [0.1])[0].parametric.learn
    launch, (note,) = written(BLOCK.replace("  sinks:", "  learn: true\n  sinks:"), [0.1])
    assert launch.parametric.learn
    assert "go on learning" in note


def test_a_value_that_takes_no_tolerance_is_named_and_the_others_get_theirs():
    sketch = ParametricFile(loads(BLOCK.replace("measures: a", "measures: a + ~1")))
    rows = block_rows(np.full(60, 2.0), np.tile([5.0, 10.0], 30))
    result = fit(sketch, [read_run(sketch.launch, rows, "log")])
    assert (result.tolerances > 0).tolist() == [True, False]
    assert result.notes[-1].startswith("y.measures cannot take a tolerance")


def test_a_state_is_validated_only_by_a_sensor_that_reads_it_alone_and_is_not_fused():
    launch = loads("""
    plant: {vertices: {a: &v {capacitance: 1}, b: *v, c: *v, d: *v, e: *v}}
    sensors:
      scaled: {measures: 2 * a, std: 1, fuse: false}
      fused: {measures: b, std: 1}
      both: {measures: c + d, std: 1, fuse: false}
      unlogged: {measures: e, std: 1, fuse: false}
    observers: {auto: {periods: [1]}}""")
    assert unvalidated_states(launch, ["scaled", "fused", "both"]) == (["c", "d", "e"], ["b"])


def test_the_bands_of_the_measured_tclab_hold_at_the_end_of_its_log(tmp_path):
    """Without tolerances they hold none of it."""
    sketch, log = shared("data/tclab/sketch.yaml"), shared("data/tclab/energy.txt")
    report = tiersense("fit", sketch, log, "-o", tmp_path / "out.yaml", "--holdout", "25%").stdout
    assert float(report.split()[-1].removesuffix("%")) > 85
