"""When ticks close, and what is in them."""

import random

import numpy as np
import pytest

from tiersense.nodes.intake.settings import Channel

SPEEDS = pytest.mark.parametrize("every", [0.02, 1e-4], ids=["speed 50", "full speed"])


def plain(frames):
    return [
        (
            (frame.run, frame.tick, frame.since, frame.held.tolist(), frame.silent.tolist(), frame.deaf),
            [
                (at, dict(zip(channels, values, strict=True)))
                for at, channels, values, _ in frame.measurements
            ],
        )
        for frame in frames
    ]


@SPEEDS
@pytest.mark.parametrize(
    "parts",
    [
        [("uabc", "one", 0)],
        [(name, "one", 0) for name in "uabc"],
        [("u", "one", 0), ("abc", "two", 0.3)],
        [("u", "one", 0.3), ("abc", "two", 0)],
        [("uab", "one", 0), ("c", "two", 0.4)],
        [("u", "one", 0.1), ("a", "two", 0), ("b", "three", 0.35), ("c", "four", 0.2)],
    ],
    ids=str,
)
def test_live_frames_equal_replayed_ones_however_rows_are_split(intake, parts, every):
    events = [
        one for names, source, at in parts for one in intake.stream(range(120), names, source, at, every)
    ]
    live = intake().play(events)
    assert live.ticks() == list(range(120))
    assert plain(live.frames) == plain(
        live.replayed((t, values) for *_, t, values in intake.stream(range(120)))
    )
    assert not live.drops()


def test_the_slower_of_two_long_replays_loses_nothing(intake):
    live = intake().play(
        intake.stream(range(700), "uab", every=1e-4) + intake.stream(range(700), "c", "slow")
    )
    assert len(live.used()) == 4 * 700 and not live.drops()


@pytest.mark.parametrize("every", [1.0, 0.02])
def test_a_tick_closes_with_its_last_reading(intake, every):
    late = intake.stream(range(30), "c", "other", every / 4, every)
    live = intake().play(intake.stream(range(30), "uab", every=every) + late)
    assert list(live.closed_at.values()) == [event[0] for event in late]


def test_a_missing_reading_holds_its_tick_for_the_wait_and_no_longer(intake):
    events = intake.stream(range(9), "uab", every=1) + intake.stream(range(5), "c", "other", every=1)
    live = intake(wait=0.4).play(events)
    delays = [at - tick for (_, tick), at in live.closed_at.items()]
    assert delays == pytest.approx([0, 0, 0, 0, 0, 0.4, 0, 0, 0], abs=0.03)


@pytest.mark.parametrize("every", [0.02, 0.5])
@pytest.mark.parametrize(("stays", "visits"), [("uab", "c"), ("u", "abc")])
def test_a_publisher_that_comes_and_goes_costs_one_wait(intake, stays, visits, every):
    events = intake.stream(range(250), stays, every=every)
    for first in (0, 100):
        events += intake.stream(range(first, first + 20), visits, f"guest{first}", first * every, every)
    live = intake().play(events)
    delays = [at - tick * every for (_, tick), at in live.closed_at.items()]
    assert len(delays) == 250 and max(delays) < 1.06 and delays[-1] == 0
    assert len(live.used()) == 250 * len(stays) + 40 * len(visits)


@pytest.mark.parametrize("source", ["good", "panel"])
def test_an_input_sent_only_on_change_holds_and_delays_few_ticks(intake, source):
    changes = [(tick * 0.5, source, tick, {"u": float(tick)}) for tick in (0, 40, 55)]
    live = intake().play(changes + intake.stream(range(100), "abc", every=0.5))
    assert [frame.held[0] for frame in live.frames] == [0] * 40 + [40] * 15 + [55] * 45
    assert sum(at > tick * 0.5 for (_, tick), at in live.closed_at.items()) <= 6
    assert not any(len(frame.silent) for frame in live.frames)


@pytest.mark.parametrize("speed", [1, 50])
def test_sensors_at_uneven_rates_are_all_used_at_their_stamps(intake, speed):
    rng, events = random.Random(1), []
    for name, interval in zip("uabc", (1.0, 0.3, 2.7, 7.0), strict=True):
        t = 0.0
        while t < 110:
            events.append(((t + rng.uniform(0, 0.05)) / speed, name, t, {name: t}))
            t += interval * rng.uniform(0.7, 1.3)
    live = intake().play(events, linger=4)
    used = [one for one in live.used() if one[2] < 100]
    assert [one[2] for one in used] == sorted(t for _, _, t, _ in events if t < 100)
    assert [one[0] for one in used] == pytest.approx([one[2] for one in used])
    assert max(live.closed_at[0, tick] - tick / speed for tick in range(100)) < 1.5
    assert not live.drops()


@pytest.mark.parametrize(("stride", "every"), [(5, 5.0), (60, 60.0), (60, 0.02), (60, 1e-4)])
def test_a_publisher_slower_than_the_tick_gets_every_tick(intake, stride, every):
    live = intake().play(intake.stream(range(0, 8 * stride, stride), every=every), linger=0.5, poll=0.25)
    assert live.ticks() == list(range(7 * stride + 1)) and len(live.used()) == 32


@pytest.mark.parametrize("first", [-50, 0, 17_000_000_000])
def test_stamps_from_any_origin_fall_on_ticks_of_a_tenth(intake, first):
    stamps = [(first + k) / 10 for k in range(100)]
    live = intake(period=0.1).play(intake.stream(stamps))
    assert [live.synchronizer.grid.seconds(tick) for tick in live.ticks()] == stamps
    assert {measured[0] for frame in live.frames for measured in frame.measurements} == {0}


def test_an_out_of_sequence_reading_is_used_inside_the_window_and_counted_outside(intake):
    late = [(1.001, "other", 41.5, {"a": -1.0}), (1.002, "other", 39.5, {"b": -2.0})]
    live = intake().play(intake.stream(range(60)) + late)
    assert [one for one in live.used() if one[2] < 0] == [(41.5, "a", -1.0)]
    assert live.drops() == {"too-old": 1}


def test_a_channel_is_silent_after_its_timeout_or_three_of_its_intervals(intake):
    channels = {"u": Channel("input", timeout=4.5), "a": Channel("sensor"), "b": Channel("sensor")}
    events = intake.stream(range(11), "u") + intake.stream(range(40), "a")
    live = intake(channels).play(events + intake.stream(range(0, 21, 5), "b", "slow", every=0.09), linger=2)
    silent = [[frame.tick for frame in live.frames if channel in frame.silent] for channel in range(3)]
    assert silent == [list(range(15, 40)), [], [4, 36, 37, 38, 39]]  # b has no interval yet at tick 4


def test_the_first_tick_waits_for_its_inputs(intake):
    live = intake().play(intake.stream(range(50), "abc"))
    assert live.synchronizer.waiting_for == ["u"] and not live.frames
    live.play(intake.stream([50], start=1.0))
    assert live.ticks() == list(range(40, 51)) and live.drops() == {"before-inputs": 120}
    assert not np.isnan(live.frames[0].held).any()
