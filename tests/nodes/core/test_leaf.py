"""One vertex of 100 J/K, tied by 5 W/K to a sink at zero, so that every answer has a closed form."""

import math

import numpy as np
import pytest

from tiersense.nodes.core.messages import Frame
from tiersense.nodes.core.runner import ObserverRunner
from tiersense.nodes.core.status import WORDS
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out

TANK = """
plant:
  vertices: {tank: {capacitance: 100, initial: 10, initial_std: 2, disturbance: 10}}
  sinks: {air: {value: 0}}
  sources: [{into: tank, power: heater}]
  edges: [{type: conduction, from: tank, to: air, conductance: fan}]
sensors: {T: {measures: tank, std: 0.5}}
observers: {only: {period: 2, vertices: [tank]}}
"""


class Tank:
    def __init__(self):
        self.plan = lay_out(design(loads(TANK)), in_process=True)
        self.observer = ObserverRunner(self.plan.batches[0], self.plan.common)
        self.number = {name: index for index, name in enumerate(self.plan.common.channels)}
        self.held = np.full(3, np.nan)

    def tick(self, tick, *samples, silent=(), run=0):
        """Each sample is a stamp in seconds and some values."""
        measurements = []
        self.held = self.held.copy()
        for t, values in samples:
            channels = np.array([self.number[name] for name in values])
            measurements.append((t / 2 - tick, channels, np.array(list(values.values()), float), None))
            self.held[channels] = measurements[-1][2]
        silent = np.array([self.number[name] for name in silent], int)
        self.observer.handle(Frame(run, tick, 0, measurements, self.held, silent, False))
        ((_, estimates),) = self.observer.advance()
        self.status, self.dropped = WORDS[estimates.statuses[0]], estimates.dropped
        return estimates.mean[0], estimates.std[0] ** 2


def coast(mean, variance, seconds, heater=0.0):
    decay = math.exp(-seconds / 20)
    return mean * decay + heater / 5 * (1 - decay), variance * decay**2 + 0.01 * 10 * (1 - decay**2)


def fuse(mean, variance, reading):
    gain = variance / (variance + 0.25)
    return mean + gain * (reading - mean), variance * (1 - gain)


@pytest.fixture
def tank():
    tank = Tank()
    assert tank.tick(0, (0, {"heater": 0, "fan": 5})) == (10, 4)
    return tank


def test_the_first_tick_fuses_its_readings_with_the_initial_belief():
    assert Tank().tick(0, (0, {"heater": 0, "fan": 5, "T": 12})) == pytest.approx(fuse(10, 4, 12))


def test_an_input_holds_from_its_stamp_and_a_reading_belongs_to_its_own(tank):
    expected = coast(*fuse(*coast(*coast(10, 4, 0.3), 0.9, heater=500), 14), 0.8, heater=500)
    assert tank.tick(1, (0.3, {"heater": 500}), (1.2, {"T": 14})) == pytest.approx(expected, rel=1e-11)


def test_late_samples_give_the_estimate_that_punctual_ones_would_have(tank):
    tank.tick(1)
    tank.tick(2, (4, {"T": 9}))
    tank.tick(3)
    belief = fuse(*coast(10, 4, 1), 11)
    belief = fuse(*coast(*coast(*belief, 1), 2, heater=50), 9)
    late = [(1, {"T": 11}), (2, {"heater": 50})]
    assert tank.tick(4, *late) == pytest.approx(coast(*belief, 4, heater=50), rel=1e-11)


def test_a_spike_is_left_out_and_counted_once_even_if_its_step_is_run_again(tank):
    before = tank.tick(1, (2, {"T": 9}))
    (mean, variance), expected = tank.tick(2, (4, {"T": 900})), coast(*before, 2)
    assert (mean, tank.status) == (pytest.approx(expected[0]), "ok")
    assert variance > 100 * expected[1]  # the reading may be right
    assert tank.dropped == [(tank.number["T"], "spike")]
    assert tank.tick(3, (3, {"T": 8.5}), (6, {"T": 8}))[1] < expected[1]
    assert tank.dropped == []


def test_a_step_that_lasts_is_followed_and_is_a_misfit_for_a_while(tank):
    seen = []
    for tick in range(1, 30):
        mean, _ = tank.tick(tick, (2 * tick, {"T": 500, "heater": 2500}))
        seen.append(tank.status)
    assert mean == pytest.approx(500, abs=0.5)
    assert list(dict.fromkeys(seen[1:])) == ["misfit", "ok"]


def test_an_impossible_input_keeps_the_last_usable_value_and_shows(tank):
    tank.tick(1, (2, {"fan": -3}))
    assert tank.tick(2, (4, {"fan": 5})) == pytest.approx(coast(10, 4, 4))
    assert tank.status == "bad-input"
    tank.tick(3)
    assert tank.status == "ok"


@pytest.mark.parametrize(("silent", "status"), [(["T"], "predicting"), (["fan"], "stale-input")])
def test_silent_channels_show_in_the_status(tank, silent, status):
    tank.tick(1, silent=silent)
    assert tank.status == status


def test_the_band_after_missed_frames_covers_any_moment_at_which_the_input_changed(tank):
    mean, variance = tank.tick(30, (60, {"heater": 400}))
    for changed in (0, 30, 60):
        truth, _ = coast(*coast(10, 4, changed), 60 - changed, heater=400)
        assert abs(mean - truth) < 1.96 * math.sqrt(variance)


def test_a_new_run_starts_from_the_initial_belief(tank):
    tank.tick(1, (2, {"T": 3}))
    assert tank.tick(0, run=1) == (10, 4)
