import numpy as np
import pytest

from tiersense.nodes.core.leaf.consistency import all_clear, limits_for
from tiersense.nodes.core.leaf.gate import Gate, Record


class Sensors:
    """One filter's sensors, which read 20 with a std of 0.1 and have a good record."""

    def __init__(self, count=1, probability=1e-9, history=80):
        self.present = np.ones((1, count), bool)
        self.gate, self.record = Gate(probability, self.present), Record.blank((1, count))
        self.random = np.random.default_rng(0)
        for _ in range(history):
            self.read(0.0)

    def read(self, stds, noise=1.0):
        """What became of each reading."""
        error = stds + noise * self.random.normal(size=self.present.shape)
        arguments = self.record, 20 + 0.1 * error, error, self.present
        quick, (self.record, verdict) = self.gate.passed(*arguments), self.gate.test(*arguments)
        if quick:
            np.testing.assert_array_equal(quick.packed(), self.record.packed())
        fates = np.full(self.present.size, "used", object)
        for name, mask in verdict._asdict().items() if verdict else ():
            fates[mask[0]] = name
        return fates.tolist()


def test_the_gate_rejects_healthy_readings_no_more_often_than_asked():
    sensors = Sensors(2000, 0.01, history=100)
    rejected = sum(sensors.read(0.0).count("spike") for _ in range(100))
    assert 0.005 < rejected / 200_000 <= 0.0105


def test_white_innovations_hardly_ever_fail_the_consistency_test():
    sensors, failed = Sensors(100), 0
    limits = limits_for(sensors.present)
    for _ in range(2000):
        sensors.read(0.0)
        failed += not all_clear(sensors.record, limits)
    assert failed < 10


@pytest.mark.parametrize(("stds", "history", "patience"), [(12, 60, 3), (1000, 60, 10), (1000, 0, 3)])
def test_a_step_is_followed_after_a_run_of_rejections(stds, history, patience):
    sensors = Sensors(history=history)
    assert [sensors.read(stds)[0] for _ in range(patience + 1)] == ["spike"] * patience + ["followed"]


def test_an_error_that_grows_or_that_two_sensors_share_is_followed_at_its_second_reading():
    ramp, pair = Sensors(), Sensors(2)
    assert ramp.read(10) + ramp.read(18) == ["spike", "followed"]
    assert pair.read(12) + pair.read(12) == ["spike", "spike", "followed", "followed"]


@pytest.mark.parametrize(("value", "fate"), [(85, "code"), (-127, "code"), (0, "stuck"), (20.05, "stuck")])
def test_an_error_code_or_a_stuck_sensor_is_never_followed(value, fate):
    sensors = Sensors()
    fates = [sensors.read((value - 20) / 0.1, noise=0.0)[0] for _ in range(40)]
    assert "followed" not in fates
    assert set(fates[14:]) == {fate}
    assert sensors.read(0.0) == ["used"]


def test_a_sensor_whose_noise_is_below_its_resolution_may_rest():
    sensors = Sensors(history=0)
    steps = [*np.repeat(np.arange(30) % 3, 4), *[1] * 200]
    assert {sensors.read(0.625 * step, noise=0.0)[0] for step in steps} == {"used"}


def test_an_innovation_with_no_value_does_not_switch_the_test_off():
    sensors = Sensors()
    sensors.read(np.nan)
    for _ in range(20):
        sensors.read(3.0)
    assert not all_clear(sensors.record, limits_for(sensors.present))
