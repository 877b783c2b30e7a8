"""The bank of false signals, on Su's motor and on other leaves."""

from dataclasses import replace

import numpy as np
import pytest

from fixtures.injection import ATTACKS, Ours, attacks, delay, healthy, run
from support import ROOT
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration, coverage
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

EXAMPLE = (ROOT / "launch" / "dc-motor.yaml").read_text()
MOTOR = EXAMPLE.split("scenario:")[0]
TANK = """
models:
  tank:
    type: linear
    parameters: {states: [level], inputs: [hot, cold, lamp], A: [-0.2], B: [1, 2, 0], Q: [1e-4]}
sensors:
  left: {measures: level, std: 0.1}
  right: {measures: level, std: 0.1}
inputs: {hot: {nominal: 1}, cold: {nominal: 1}, lamp: {nominal: 1}}
observers:
  tank: {period: 1, model: tank, estimator: kalman, diagnosis: [injection]}
"""


def plan(launch):
    return lay_out(design(launch), in_process=True)


def rows(launch):
    return [(step.t, step.channels) for step in simulate(launch, launch.period)]


def told(launch):
    return [alarm for tick in Replay(plan(launch)).run(rows(launch)) for alarm in tick.alarms]


def test_the_example_names_sizes_and_clears_both_attacks():
    alarms = told(loads(EXAMPLE.replace("duration: 60", "duration: 47")))
    sensor, actuator = (alarm for alarm in alarms if alarm["state"] == "cleared")
    for alarm, name, start, size in ((sensor, "tacho", 10, 1), (actuator, "volts", 35, 9)):
        assert alarm["suspects"] == [name]
        assert alarm["size"] == pytest.approx(size, rel=0.15)
        assert start <= alarm["raised"] < start + 0.7 and start + 10 <= alarm["t"] < start + 11


def test_steps_are_found_quickly_and_no_later_for_a_long_healthy_spell():
    method = Ours(24)
    steps = run(method, (np.zeros(2), method.first), np.random.default_rng(0))
    states = [next(steps)[0] for _ in range(600)]
    for onset in (200, 600):
        for attack, most in zip(ATTACKS, (2, 9), strict=False):
            runs = attacks(method, states[onset - 105 : onset : 7], attack)
            assert np.median([delay(one)[0] for one in runs]) <= most


def test_a_higher_rate_buys_earlier_alarms_and_is_not_exceeded():
    delays = []
    for per_day in (0.001, 10000):
        method = Ours(per_day)
        raised, states = healthy(method, 210, 7)
        assert raised <= per_day * 10.5 / 86400
        delays.append(np.median([delay(one)[0] for one in attacks(method, states[200], "actuator to 10 V")]))
    assert delays[1] < delays[0]


def test_an_alarm_clears_also_at_a_high_rate():
    fault = "scenario: {duration: 8, faults: [{channel: tacho, kind: step, start: 2, end: 3, size: 2}]}"
    alarms = told(loads(MOTOR + "diagnosis: {false_alarms: 2400}\n" + fault))
    assert alarms[-1]["state"] == "cleared" and 3 <= alarms[-1]["t"] < 4


def test_one_wild_reading_raises_nothing():
    fault = "scenario: {duration: 6, faults: [{channel: tacho, kind: step, start: 4, end: 4.01, size: 5}]}"
    assert told(loads(MOTOR + fault)) == []


def test_inputs_that_act_alike_are_both_named_and_check_says_so():
    launch = loads(
        TANK + "scenario: {duration: 120, faults: [{actuator: hot, kind: step, start: 60, size: 1}]}"
    )
    last = told(launch)[-1]
    assert (last["state"], last["kind"], set(last["suspects"])) == ("raised", "false-input", {"hot", "cold"})
    seen = coverage(plan(launch))["tank"]["injection"]
    assert seen.alike == [["hot (false-input)", "cold (false-input)"]]
    assert seen.missed == ["lamp (false-input)"]


def test_a_replaced_sensor_is_one_alarm_while_the_plant_moves_and_is_left_out():
    launch = loads(
        TANK + "scenario: {duration: 200, inputs: {hot: {between: [0, 2], hold: 10}}, "
        "faults: [{channel: right, kind: stuck, start: 50, end: 150, size: 15}]}"
    )
    truth = np.array([step.truth[0] for step in simulate(launch, 1)])
    ticks = list(Replay(plan(launch)).run(rows(launch)))
    (cleared,) = [alarm for tick in ticks for alarm in tick.alarms if alarm["state"] == "cleared"]
    assert cleared["suspects"] == ["right"] and cleared["raised"] < 60 and 150 <= cleared["t"] < 160
    assert abs(np.array([tick.mean[0] for tick in ticks]) - truth)[70:150].max() < 0.2


def test_a_leaf_of_vertices_names_its_sensor():
    text = (ROOT / "launch" / "two-state.yaml").read_text().split("observers:")[0]
    text += "observers: {both: {period: 1, vertices: [h1, h2], diagnosis: [injection]}}\n"
    text += "scenario: {duration: 80, faults: [{channel: T_h2, kind: step, start: 40, size: 3}]}"
    alarms = told(loads(text))
    assert 40 <= alarms[0]["t"] <= 42 and alarms[-1]["suspects"] == ["T_h2"]


def test_calibration_quiets_a_sensor_that_is_noisier_than_its_file_says():
    launch = loads(TANK + "scenario: {duration: 200, sensor_noise: 4}")
    assert told(launch)
    calibration = Calibration(design(launch))
    list(calibration.run(rows(launch)))
    result = calibration.result()
    assert 12 < result["tank"]["injection"]["inflation"] < 30  # the variance is 16 times what was said
    launch.diagnosis, launch.scenario = (
        replace(launch.diagnosis, calibration=result),
        replace(launch.scenario, seed=9),
    )
    assert told(launch) == []


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("channels: [tach]", "tacho"),
        ("channels: []", "must be a list"),
        ("sizes: {volts: 0}", "above 0"),
        ("onsets: 0", "at least 1"),
    ],
)
def test_a_bad_option_is_refused(option, said):
    with pytest.raises(InputError, match=said):
        plan(loads(MOTOR.replace("[injection]", f"[{{type: injection, {option}}}]")))
