"""Validation readings are compared with the estimates at their stamps, whichever comes first."""

import math

import numpy as np
import pytest

from tiersense.nodes.core.status import UNKNOWN
from tiersense.nodes.intake.scores import ValidationScores
from tiersense.nodes.intake.settings import Channel
from tiersense.nodes.intake.synchronizer import Synchronizer


def one_sensor(stride=1, **settings):
    """Functions that give a reading, give an estimate, and return the sensor's scores."""
    scores = ValidationScores({"v": Channel("validation", "x", 0.1, **settings)}, 10)
    observer = scores.add_observer({"v": 0}, stride)
    return (
        lambda t, value, run=0: scores.add_readings(run, t, np.array([0]), np.array([value])),
        lambda t, mean, std=0.0, run=0: observer.add_estimates(run, t, np.array([mean]), np.array([std])),
        lambda: scores.table()["v"],
    )


def test_validation_readings_are_scored_and_never_reach_the_observers(intake):
    live = intake({"a": Channel("sensor", "a", 1.0), "v": Channel("validation", "x", 0.3)}, ())
    observer = live.synchronizer.scores.add_observer({"v": 0}, 1)
    observer.add_estimates(0, 0, np.array([10.0]), np.array([0.4]))
    live.play([(0, "s", 0, {"a": 1, "v": 10.9}), (1, "s", 1, {"a": 1, "v": 8.8})])
    observer.add_estimates(0, 1, np.array([10.0]), np.array([0.4]))
    # The band is 1.96 * hypot(0.3, 0.4) = 0.98.
    score = live.synchronizer.scores.table()["v"]
    assert (score["count"], score["inside"], score["reading"]) == (2, 0.5, 8.8)
    assert score["rmse"] == pytest.approx(math.sqrt((0.81 + 1.44) / 2))
    assert {name for _, name, _ in live.used()} == {"a"}


def test_a_reading_between_estimates_is_compared_with_their_interpolation():
    """The state rises by one a tick, and is estimated at every fourth."""
    read, estimate, score = one_sensor(stride=4)
    for t in (-1.0, 1.5, 14.0, 99.0):  # before the first estimate, early, in an outage, and still to come
        read(t, t + 0.1)
    for tick in (0, 4, 8, 20):
        estimate(tick, tick)
    read(7.25, 7.35)
    assert (score()["count"], score()["rmse"]) == (2, pytest.approx(0.1))


def test_an_angle_is_interpolated_and_compared_the_short_way_round():
    read, estimate, score = one_sensor(angle=True)
    estimate(0, math.pi - 0.1)
    estimate(1, -math.pi + 0.1)
    read(0.5, math.pi - 0.02)
    assert score()["rmse"] == pytest.approx(0.02)


def test_a_reading_that_needs_an_unknown_estimate_is_not_scored():
    read, estimate, score = one_sensor()
    for tick, std in enumerate([0.1, UNKNOWN, 0.1]):
        estimate(tick, 0.0, std)
        read(tick - 0.5, 9.0)
        read(tick, 1.0)
    assert (score()["count"], score()["rmse"]) == (2, 1.0)


def test_a_new_run_is_scored_afresh():
    read, estimate, score = one_sensor()
    estimate(5, 0.0)
    read(5, 9.0)
    read(5, 1.0, run=1)
    assert score()["rmse"] == 9.0
    estimate(5, 0.0, run=1)
    assert (score()["count"], score()["rmse"]) == (1, 1.0)


@pytest.mark.parametrize("lateness", [0, 10, 100])
def test_every_reading_of_a_long_run_meets_its_own_observer_however_late_it_may_come(lateness):
    """Each state is the time plus a constant, and each sensor is off by its own number."""
    channels = {"a": Channel("sensor", "a", 1.0)} | {
        f"v{k}": Channel("validation", "x", 0.1) for k in range(3)
    }
    synchronizer = Synchronizer(channels, (), 1.0, lateness)
    fast = synchronizer.scores.add_observer({"v2": 0, "v0": 2}, 1)
    slow = synchronizer.scores.add_observer({"v1": 1}, 3)
    for t in range(302):
        for frame in synchronizer.feed(t, {"a": 0}):
            for observer in (fast,) if frame.tick % 3 else (fast, slow):
                observer.add_estimates(0, frame.tick, frame.tick + np.array([20.0, 10, 0]), np.zeros(3))
        if (stamp := t - lateness - 0.99) > 0:
            assert not list(synchronizer.feed(stamp, {f"v{k}": stamp + 11 * k for k in range(3)}))
    table = synchronizer.scores.table()
    assert [row["rmse"] for row in table.values()] == pytest.approx([0, 1, 2], abs=1e-9)
    assert [row["count"] for row in table.values()] == [min(300, 301 - lateness)] * 3
    assert not list(synchronizer.feed(300 - lateness, {"v0": 0}))
    assert synchronizer.counters.drops_by_channel() == {"v0": {"too-old": 1}}
