"""What a leaf says, and how its bands widen, when its channels go wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixtures import plants
from fixtures.imperfect import estimated, plan_of, simulated
from fixtures.mishaps import END, MISHAPS, ONSET, TICKS, WILD, Trial
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.replay import Replay

TANK = loads("""
plant:
  defaults: {unit: degC, initial: 20, initial_std: 5, disturbance: 50}
  vertices: {tank: {capacitance: 200000}, coil: {capacitance: 4000}}
  sinks: {air: {value: T_air}}
  sources: [{into: coil, power: power}]
  edges:
    - {type: conduction, from: coil, to: tank, conductance: 25}
    - {type: convection, from: tank, to: air, conductance: 20}
sensors: {T_tank: {measures: tank, std: 0.1}}
observers: {only: {period: 60, vertices: [tank, coil]}}
scenario: {inputs: {T_air: 5 + sin(t / 3000), power: {between: [100, 900], hold: 900}}}
""")
PLAN, (ROWS, TRUTH) = plan_of(TANK), simulated(TANK, 160)


def run_with(channel, value, start=0, end=160):
    """`value` is a function of the true one. None is no sample."""
    rows = [(t, dict(values)) for t, values in ROWS]
    for _, values in rows[start:end]:
        if (sent := value(values.pop(channel))) is not None:
            values[channel] = sent
    return estimated(PLAN, rows)


def said(run, *words):
    return any(all(word in note for word in words) for note in run.notes)


def test_a_healthy_run_is_ok_and_has_no_event():
    run = estimated(PLAN, ROWS)
    assert (set(run.status["only"]), run.notes) == ({"ok"}, [])


@pytest.mark.parametrize(
    ("channel", "value", "words"),
    [
        ("power", lambda true: true / 1000, ("input power", "`scale: 1000`")),
        ("power", lambda true: -true, ("input power", "sign is wrong")),
        ("T_air", lambda true: true + 273.15, ("input T_air", "273.15")),
    ],
)
def test_an_input_in_the_wrong_unit_or_sign_is_a_misfit_that_is_named_and_within_the_bands(
    channel, value, words
):
    run = run_with(channel, value)
    assert set(run.status["only"][20:]) == {"misfit"}
    assert said(run, "misfit", "T_tank")
    assert said(run, *words), run.notes
    assert (np.abs(run.mean - TRUTH) < 3 * run.std)[20:, 0].all()


@pytest.mark.parametrize(("value", "ticks"), [(-9999, 1), (-9999, 30), (4321.5, 1), (4321.5, 30), (1e12, 1)])
def test_a_wild_input_is_named_and_its_effect_is_undone(value, ticks):
    run = run_with("T_air", lambda true: value, 50, 50 + ticks)
    held = run_with("T_air", lambda true: ROWS[49][1]["T_air"], 50, 50 + ticks)
    assert_allclose(
        run.mean, held.mean, atol=1e-9 if ticks == 1 else 0.1
    )  # a silence is handed to the filter
    assert run.status["only"][51] == "bad-input"
    assert said(run, "input T_air", "wild", f"{value:.6g}")
    assert not said(run, "dropped")


def test_an_inputs_first_large_step_is_believed():
    rows, truth = simulated(
        loads(TANK.text.replace("{between: [100, 900], hold: 900}", "{steps: {0: 2, 3000: 900}}")), 90
    )
    run, stated = (
        estimated(plan_of(loads(text)), rows)
        for text in (TANK.text, TANK.text + "inputs: {power: {nominal: 500}}")
    )
    assert_allclose(run.mean, stated.mean, atol=1e-9)
    assert (set(stated.status["only"]), run.status["only"][-25:]) == ({"ok"}, ["ok"] * 25)
    assert run.scores(truth)[1] > 0.9


@pytest.mark.parametrize(
    ("value", "start", "end", "words"),
    [
        (-127.0, 20, 35, "error code"),
        (85.0, 0, 1, "error code"),
        (85.0, 40, 90, "error code"),
        (0.0, 40, 90, "stuck at 0"),
    ],
)
def test_an_error_code_or_a_stuck_sensor_is_as_good_as_no_reading(value, start, end, words):
    run, without = (run_with("T_tank", lambda true, sent=sent: sent, start, end) for sent in (value, None))
    assert_allclose(run.mean, without.mean, atol=1e-9)
    assert "ok" not in run.status["only"][start + 1 : end]
    assert run.status["only"][end] == "ok"
    assert said(run, "T_tank", words, f"t = {60 * start}" if value else "t = ")


def test_a_sensor_in_another_unit_is_named():
    run = run_with("T_tank", lambda true: 1.8 * true + 32, 50)
    assert said(run, "T_tank", "degF")
    assert "ok" not in run.status["only"][51:]


def test_a_real_step_is_followed_and_the_band_widens_at_the_first_rejection():
    run = run_with("T_tank", lambda true: true + 2.1, 60)
    error = np.abs(run.mean - TRUTH - [2.1, 0])[:, 0]
    assert (error[60:70] < 2.5 * run.std[60:70, 0]).all()
    assert error[63] < 0.3


def test_a_silent_input_widens_the_bands_by_what_it_has_done():
    run, healthy = run_with("power", lambda true: None, 70, 140), estimated(PLAN, ROWS)
    errors = np.abs(run.mean - TRUTH)[85:140]
    assert set(run.status["only"][85:140]) == {"stale-input"}
    assert (errors / healthy.std[85:140]).max() > 50
    assert (errors < 2.5 * run.std[85:140]).all()
    assert run.std[120, 1] < 800 / 25  # the coil's rise over the whole range of the power
    assert run.std[-1, 1] < 2 * healthy.std[-1, 1]


def test_a_noisy_meter_that_freezes_is_stale_and_one_that_reads_zero_is_not():
    noise = iter(np.random.default_rng(0).normal(1, 0.002, 400))
    rows = [(t / 2, values | {"power": 300 * next(noise)}) for t, values in simulated(TANK, 200)[0]]
    plan = plan_of(
        loads(
            TANK.text.replace("period: 60", "period: 30").replace(
                "sensors: {T_tank: {measures: tank, std: 0.1}}", ""
            )
        )
    )
    for value, status in ((300.1, "stale-input"), (0.0, "ok")):
        sent = [(t, {"T_air": 5, "power": value if t >= 30 * 150 else one["power"]}) for t, one in rows]
        run = estimated(plan, sent)
        assert (set(run.status["only"][:150]), set(run.status["only"][180:])) == ({"ok"}, {status})
        assert said(run, "power", "frozen at 300.1") == bool(value)


@pytest.fixture(scope="module")
def rig():
    launch = plants.example("rig")
    return launch, plan_of(launch), *simulated(launch, TICKS)


@pytest.mark.parametrize(
    "name",
    [
        "One input sample of 50 times its size",
        "A sensor changes to degF",
        "A sensor freezes",
        "An input is 1000 times too large",
    ],
)
def test_no_estimate_of_the_rig_is_ok_and_far_off(rig, name):
    launch, plan, rows, truth = rig
    rows, truth = MISHAPS[name](Trial(launch, 1, rows, truth, np.random.default_rng(1)))
    errors, ok = estimated(plan, rows[:END]).worst(truth[:END])
    assert ok[:, :ONSET].all()
    assert not ok[:, ONSET:].all()
    assert not (ok & (errors > 6))[:, ONSET + 10 * (name not in WILD) :].any()


def test_a_leaf_that_a_misfit_misleads_loses_ok_and_a_distant_one_does_not():
    leaves = {
        f"p{i}": {"period": 2, "vertices": [f"c{6 * i + j}" for j in range(6)], "overlap": 0}
        for i in range(7)
    }
    launch = plants.chain(42, blind=range(6, 12), observers={"rod": {"period": 10, "children": leaves}})
    rows, truth = simulated(launch, 200)
    run = estimated(plan_of(launch), [(t, one | {"T_c2": one["T_c2"] + 20 * (t >= 200)}) for t, one in rows])
    assert [run.status[name][-1] for name in ("p0", "p1", "p6")] == ["misfit", "misfit", "ok"]
    errors, ok = run.worst(truth)
    assert not (ok & (errors > 6))[:, 110:].any()


@pytest.mark.parametrize(("channel", "code"), [("T_tank", 85.0), ("T_air", -9999.0)])
def test_a_leaf_does_not_start_from_an_error_code(channel, code):
    plan = plan_of(loads(TANK.text.replace("initial: 20", "initial: T_tank")))
    run, later = (
        estimated(plan, [(0, ROWS[0][1] | {channel: code}), *ROWS[1:20]]),
        estimated(plan, ROWS[1:20]),
    )
    assert_allclose(run.mean[-1], later.mean[-1], atol=0.1)
    assert np.abs(run.mean[:, 0] - TRUTH[:20, 0]).max() < 0.5
    assert said(run, f"first value of {channel}", "error code")


def test_the_band_of_a_hidden_state_covers_what_a_wrong_input_does_to_it():
    run = run_with("power", lambda true: true / 4, 40)
    errors = np.abs(run.mean - TRUTH)[70:]
    assert errors[:, 1].mean() > 4 * errors[:, 0].mean()
    assert np.mean(errors[:, 1] < 3 * run.std[70:, 1]) > 0.95


def test_a_parents_bands_widen_with_its_childs_misfit():
    leaf = "{only: {period: 60, vertices: [tank, coil]}}"
    tree = "{top: {period: 120, groups: {all: [tank, coil]}, children: " + leaf + "}}"
    plan = plan_of(loads(TANK.text.replace(leaf, tree)))
    rows = [(t, values | {"power": values["power"] / 4}) for t, values in ROWS[:81]]
    *_, last = Replay(plan).run(rows)
    (upper,), true = last.upper, TRUTH[80] @ [200 / 204, 4 / 204]
    assert 1 < abs(upper.mean[0] - true) < 3 * upper.std[0]
