"""The windowed residual, on Mitchell's two banks and on a level that cannot move."""

from dataclasses import replace

import numpy as np
import pytest

from fixtures.banks import ALONE, DATASETS, EKF, MHE, WINDOW, alarms, bad, launch
from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.diagnosis import Calibration
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

STILL = """
gate: 0
models:
  tank: {type: linear, parameters: {states: [level], A: [0]}, initial_std: {level: 0}}
sensors:
  gauge: {measures: level, std: 1}
observers:
  tank: {period: 1, model: tank, estimator: kalman, diagnosis: [{type: residual, window: 10}]}
"""


def told(example, readings):
    replay = Replay(lay_out(design(example), in_process=True))
    return [alarm for tick in replay.run(log(readings)) for alarm in tick.alarms]


def log(readings):
    return [(float(t), {"gauge": float(value)}) for t, value in enumerate(readings)]


def test_parallel_banks_share_the_load_at_one_voltage():
    example = launch(resistance=(3, 1))
    steps = [dict(zip(example.names, step.truth, strict=True)) for step in simulate(example, 1, duration=720)]
    assert (steps[200]["amps1"], steps[200]["amps2"]) == pytest.approx((20, 0))
    assert steps[599]["amps2"] == pytest.approx(20 - 35)
    both = steps[719]
    assert both["volts1"] == pytest.approx(both["volts2"])
    assert both["amps1"] + both["amps2"] == pytest.approx(20)
    # Once settled, the banks are 0.12 and 0.06 ohm.
    assert both["amps2"] / both["amps1"] == pytest.approx(2, rel=0.15)


def test_healthy_banks_raise_nothing():
    assert not alarms(launch()).any()


@pytest.mark.parametrize(("estimator", "dataset"), [(EKF, 4), (MHE, 2)])
def test_a_bad_bank_is_named_while_it_carries_the_load_alone(estimator, dataset):
    which = int(np.argmax(DATASETS[dataset]))
    named = alarms(launch(estimator, **bad(DATASETS[dataset])), duration=ALONE[which].start + 60)
    assert named[which, ALONE[which]][WINDOW:].all()
    assert not named[1 - which].any()


def test_a_loss_that_fits_inside_the_bounds_is_hidden():
    # The bound of 2.5 V, less the 0.6 V of healthy polarisation, leaves 1.9 V.
    assert not alarms(launch(loss=(1.5, 0)), duration=200).any()
    assert alarms(launch(loss=(2.6, 0)), duration=200)[0, -1]


def test_it_takes_a_whole_window_to_raise_and_more_than_one_good_reading_to_clear():
    readings = [0] * 5 + [5] * 9 + [0] * 6 + [5] * 15 + [0] + [5] * 15 + [0] * 15
    raised, cleared = told(loads(STILL), readings)
    assert (raised["t"], raised["since"], raised["size"]) == (29, 20, 5)
    assert raised["suspects"] == ["tank", "gauge"]
    assert cleared["state"] == "cleared" and 51 < cleared["t"] <= 60


def test_the_threshold_follows_from_the_rate():
    # 216 a day is 0.05 squared a reading, and noise passes 1.96 stds with a chance of 0.05.
    example = loads(STILL.replace("window: 10", "window: 2") + "diagnosis: {false_alarms: 216}")
    assert told(example, [0, 1.97, -1.97]) and not told(example, [0, 1.95, -1.95])


def test_calibration_lifts_the_threshold_over_a_healthy_bias():
    example, healthy = loads(STILL), [3] * 30
    assert told(example, healthy)
    calibration = Calibration(design(example))
    list(calibration.run(log(healthy)))
    example.diagnosis = replace(example.diagnosis, calibration=calibration.result())
    assert not told(example, healthy) and told(example, [4] * 30)


@pytest.mark.parametrize(
    ("option", "said"),
    [("window: 0", "at least 1"), ("parts: {gage: a}", "gauge"), ("parts: [a]", "a name each")],
)
def test_a_bad_option_is_refused(option, said):
    with pytest.raises(InputError, match=said):
        told(loads(STILL.replace("window: 10", option)), [0])
