"""The bank of unknown-input observers, on the paper's matrices, the hydraulic example and small plants."""

import numpy as np
import pytest

from fixtures.actuators import PAPER, alarms_of, calibrated, failing, hydraulic, planned, rows_of
from tiersense.graphs.errors import InputError
from tiersense.nodes.diagnosis.unknown_input.decoupling import correct
from tiersense.orchestrator.studies.diagnosis import coverage
from tiersense.orchestrator.studies.replay import Replay

PAIR = """
models:
  m:
    type: linear
    parameters: {{states: [a, b], inputs: [u, v], A: {A}, B: {B}, Q: [1e-4, 1e-4]}}
sensors: {{{sensors}}}
inputs: {{u: {{nominal: 10}}, v: {{nominal: 10}}}}
observers:
  m: {{period: 1, model: m, diagnosis: [{{type: unknown-input, {options}}}]}}
scenario:
  faults:
"""
BOTH = "ya: {measures: a, std: 0.05}, yb: {measures: b, std: 0.05}"


def pair(A="[[-1, 0.5], [0.5, -1]]", B="[[1, 0], [0, 1]]", sensors=BOTH, options="trust_sensors: true"):
    return PAIR.format(A=A, B=B, sensors=sensors, options=options)


def story(text, faults, duration, model=None):
    alarms = alarms_of(model or text, rows_of(text + faults, duration, 0))
    return [(one["state"], *one["suspects"]) for one in alarms if not one["revised"]], alarms


def test_an_observer_ignores_its_unknown_input_and_its_residual_is_chi_square():
    rng = np.random.default_rng(0)
    C, E, R, misfits = rng.normal(size=(4, 3)), rng.normal(size=(3, 1)), np.full(4, 0.25), []
    for _ in range(400):
        r = C @ rng.normal(size=3) + 0.5 * rng.normal(size=4)
        calm, hit = (
            correct(np.eye(3), C, R, E, C @ E, np.array([np.inf]), one) for one in (r, r + C @ E @ [50])
        )
        assert hit.misfit == pytest.approx(calm.misfit, abs=1e-6)
        assert hit.shift - calm.shift == pytest.approx(E @ [50])
        misfits.append(calm.misfit)
    assert (calm.freedom, np.mean(misfits)) == (pytest.approx(3), pytest.approx(3, abs=0.4))


def test_on_the_papers_matrices_each_pump_is_named_sized_and_cleared_once():
    told, alarms = story(PAPER, failing("command1", 1.25, 10, 25) + failing("command2", 0.75, 40, 55), 70)
    assert told == [(state, pump) for pump in ("command1", "command2") for state in ("raised", "cleared")]
    assert [one["size"] for one in alarms if one["state"] == "cleared"] == pytest.approx([25, -25], abs=2)
    assert alarms[0]["since"] == pytest.approx(10, abs=1)


def test_on_the_nonlinear_plant_the_alarm_passes_from_one_pump_to_the_other():
    told, alarms = story(hydraulic(), failing("command2", 1.25, 5, 12) + failing("command1", 0.75, 12), 18)
    assert told == [("raised", "command2"), ("cleared", "command2"), ("raised", "command1")]
    assert [alarms[0]["size"], alarms[-1]["size"]] == pytest.approx([25, -25], abs=3)


def test_two_pumps_that_weaken_together_are_each_named_and_sized():
    told, alarms = story(hydraulic(), failing("command1", 0.75, 4) + failing("command2", 0.8, 4), 9)
    assert told == [("raised", "command1"), ("raised", "command2")]
    assert [one["size"] for one in alarms[:2]] == pytest.approx([-25, -20], abs=3)


def test_a_second_fault_leaves_the_first_alarm_standing_and_each_ends_by_itself():
    text, faults = pair(), failing("u", 0.75, 10, 45) + failing("v", 1.5, 25)
    assert story(text, faults, 70)[0] == [("raised", "u"), ("raised", "v"), ("cleared", "u")]
    *_, last = Replay(planned(text)).run(rows_of(text + faults, 44, 0))
    assert last.mean[:2] == pytest.approx(np.linalg.solve([[1, -0.5], [-0.5, 1]], [7.5, 15]), abs=0.15)


def test_faults_that_no_hypothesis_explains_raise_an_alarm_that_blames_no_actuator():
    faults = "".join(
        f"    - {{channel: {name}, kind: step, size: {size}, start: 15, end: 35}}\n"
        for name, size in (("ya", 2), ("yb", -3))
    )
    _, alarms = story(pair(options="actuators: [u]"), faults, 60)
    assert [(one["state"], one["kind"]) for one in alarms] == [
        ("raised", "unexplained"),
        ("cleared", "unexplained"),
    ]
    assert 15 < alarms[0]["t"] < 25 < 35 < alarms[1]["t"]


def test_a_faulty_sensor_gets_no_pump_blamed():
    assert story(hydraulic(), "    - {channel: P_out1, kind: step, size: 2000, start: 4}\n", 15)[0] == []


def test_a_leak_that_is_named_as_a_disturbance_neither_raises_nor_hides_an_alarm():
    leak = "    - {vertex: p_join, kind: step, size: -0.02, start: 3}\n"
    _, alarms = story(hydraulic("disturbances: [p_join]"), leak + failing("command2", 0.75, 10), 14)
    assert (alarms[0]["suspects"][0], alarms[0]["size"]) == ("command2", pytest.approx(-25, abs=3))
    assert alarms[0]["t"] > 10


def test_a_spike_raises_nothing():
    rows = rows_of(pair(), 40, 0)
    rows[20][1]["ya"] += 100
    assert alarms_of(pair(), rows) == []


def test_actuators_that_push_the_same_way_are_both_named():
    text = pair(B="[[1, 2], [0, 0]]")
    assert [set(one[1:]) for one in story(text, failing("v", 0.75, 10), 40)[0]] == [{"u", "v"}]
    assert coverage(planned(text))["m"]["unknown-input"].alike == [["u (actuator)", "v (actuator)"]]


def test_calibration_quietens_a_wrong_model_and_a_fault_is_still_found():
    model, plant = pair(), pair(B="[[1.03, 0], [0, 1]]")
    assert story(plant, "", 60, model)[0] == [("raised", "u")]
    model = calibrated(model, rows_of(plant, 100, 1))
    told, alarms = story(plant, failing("v", 0.75, 60), 80, model)
    assert (told, alarms[0]["t"] > 60) == ([("raised", "v")], True)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            pair(sensors="ya: {measures: a, std: 0.05}", options="disturbances: [v]"),
            r"for u: rank\(CE\) is 1 and rank\(E\) is 2.*tell u from v\. Add a sensor on b",
        ),
        (
            # From u to a it is (s - 1) / (s^2 + 3 s + 2), and a zero at +1 is a mode that u hides.
            pair("[[-3, 1], [-2, 0]]", "[[1, 0], [-1, 1]]", "ya: {measures: a, std: 0.05}", "actuators: [u]"),
            r"for u: \(C, A1\) is not detectable: the mode z = .*Add a sensor on b",
        ),
        (pair(B="[[1, 0], [0, 0]]"), r"rank\(CE\) is 0 for v"),
        (hydraulic("actuators: [comand1]"), "Did you mean 'command1'"),
        (pair(options="actuators: [u], disturbances: [u]"), "'u' is named twice"),
        (pair(options="actuators: []"), "no pump or other actuator"),
    ],
    ids=["rank", "detectability", "no effect", "misspelt", "twice", "none"],
)
def test_a_bank_that_cannot_exist_says_why(text, problem):
    with pytest.raises(InputError, match=problem):
        planned(text)


def test_once_an_actuator_is_named_the_estimate_follows_the_faulty_plant():
    rows = rows_of(pair() + failing("u", 0.75, 10), 40, 0)
    *_, last = Replay(planned(pair())).run(rows)
    assert last.mean[:2] == pytest.approx(np.linalg.solve([[1, -0.5], [-0.5, 1]], [7.5, 10]), abs=0.1)
