"""Every value is used or counted, and nothing that is kept grows without bound."""

import math
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import retained_bytes
from tiersense.nodes.intake import outliers, synchronizer
from tiersense.nodes.intake import tick_buffer as buffer
from tiersense.nodes.intake.settings import Channel

YEAR = 31_536_000


def test_each_bad_value_is_counted_under_its_channel_and_reason(intake):
    channels = {name: Channel("sensor", name, 1.0, scale=2, offset=1, max=100) for name in "abcdefgh"}
    values = dict(zip("abcdefghx", [3, math.nan, -math.inf, "3", None, [3], 50, True, 3], strict=True))
    events = [(0, "s", 0, values), (2, "s", 0, {"a": 4}), (2, "s", "noon", {"h": 4}), (2, "s", 1, {})]
    live = intake(channels, ()).play(events, linger=2)
    assert live.used() == [(0, "a", 7), (0, "h", 3)]
    assert live.synchronizer.counters.drops_by_channel() == {
        "a": {"duplicate": 1},
        **{name: {"not-finite": 1} for name in "bc"},
        **{name: {"not-a-number": 1} for name in "def"},
        "g": {"out-of-range": 1},
        "h": {"bad-stamp": 1},
        "x": {"unknown-channel": 1},
    }


def test_a_whole_number_too_large_for_a_float_is_out_of_range(intake):
    ordered = synchronizer.Synchronizer(*intake().settings)
    list(ordered.feed(0, {"u": 1, "a": 10**400}))
    assert ordered.counters.drops_by_channel() == {"a": {"out-of-range": 1}}


BURSTS = st.tuples(
    st.sampled_from(["one", "two", "three"]),
    st.sampled_from([None, 0, 0, 5, 20.5, 60, -40, YEAR, math.nan, 1e300]),
    st.sampled_from([0, 0.25, 1, 1, 40]),
    st.integers(1, 25),
    st.sampled_from([0, 0.02, 1.0]),
    st.dictionaries(st.sampled_from("uabcx"), st.sampled_from([1.0, 2, 3.0, math.nan, "?", None, [], 1e99])),
    st.sampled_from([0, 0, 1, 12]),
)


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(st.lists(BURSTS, max_size=8), st.sampled_from(["samples", "wall"]))
def test_every_value_is_used_or_counted_exactly_once(intake, bursts, clock):
    live, sent = intake(needed=(), clock=clock), 0
    live.synchronizer.unix_offset = 0.0
    for source, first, stride, count, every, values, pause in bursts:
        stamps = [None if first is None else first + k * stride for k in range(count)]
        live.play([(live.now + k * every, source, t, values) for k, t in enumerate(stamps)], pause, poll=0.5)
        sent += count * len(values)
    live.play([], linger=3, poll=0.5)
    if live.synchronizer.buffer:
        live.synchronizer.buffer.abandon()
    measurements = [measured for frame in live.frames for measured in frame.measurements]
    used = sum(len(values) if counts is None else counts.sum() for _, _, values, counts in measurements)
    assert used + sum(live.drops().values()) + live.synchronizer.counters.unknown.total() == sent
    assert all((counts >= 0).all() for counts in live.synchronizer.counters.dropped.values())


def test_a_fast_sensor_is_averaged_into_slices_of_its_tick(intake):
    live = intake(needed=()).play(intake.stream([k / 1000 for k in range(2002)], "a", every=0.001))
    measurements = live.frames[2].measurements
    assert len(measurements) == 32 and sum(counts.sum() for *_, counts in measurements) == 1000
    assert sum(values @ counts for *_, values, counts in measurements) == pytest.approx(
        sum(range(1001, 2001))
    )


FLOODS = {
    "stamps within one tick": lambda k: ("good", 0.5 + k * 1e-5, {"a": 1}),
    "stamps without values": lambda k: ("good", 0.5 + k * 1e-5, {}),
    "far-future stamps": lambda k: (f"s{k % 5}", YEAR * (2 + k % 7), {"a": 1}),
    "outliers with long text": lambda k: ("s", YEAR, {"a": "x" * 5000}),
    "unknown names": lambda k: ("good", 0, {f"{k:05000}": 1}),
    "no first tick": lambda k: ("good", k, {"a": 1, "b": [0.5] * 100}),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_a_flood_fills_what_is_kept_and_then_takes_no_more_memory(intake, monkeypatch, flood):
    for module, limit in ((buffer, "MOST_WAITING"), (synchronizer, "MOST_EARLY"), (outliers, "MOST_KEPT")):
        monkeypatch.setattr(module, limit, 5000)
    monkeypatch.setattr("tiersense.nodes.intake.validator._MOST_CACHED", 2000)
    live = intake().play(intake.stream([0] * (flood != "no first tick")))
    live.play([(0, *FLOODS[flood](k)) for k in range(400)])

    before = retained_bytes(live.synchronizer, live.decoder)
    for k in range(400, 1400):
        live.send(*FLOODS[flood](k))
        live.collect()
    assert retained_bytes(live.synchronizer, live.decoder) - before < 4000  # half a pointer for each message


def test_a_full_queue_of_future_samples_does_not_keep_out_the_present(intake, monkeypatch):
    monkeypatch.setattr(buffer, "MOST_WAITING", 5000)
    ahead = intake.stream([20 + k / 100 for k in range(500)], "c", "ahead", 0.05, 0)
    live = intake().play(intake.stream(range(15), "uab", start=0, every=1) + ahead)
    assert live.ticks() == list(range(15)) and live.synchronizer.counters.drops_by_channel().keys() == {"c"}


def lines_run(action):
    """A measure of work that does not depend on the machine."""
    count = 0

    def trace(frame, event, arg):
        nonlocal count
        count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(before)
    return count


LOADS = {
    "a source a channel": lambda n: [(t, f"c{k}", t, {f"c{k}": 1}) for t in range(3) for k in range(n)],
    "sources at a gap": lambda n: [(t % 7, f"c{k}", t, {f"c{k}": 1}) for t in (0, 1, 702) for k in range(n)],
    "a message a channel": lambda n: [(t, "s", t, {f"c{k}": 1}) for t in range(3) for k in range(n)],
    "unstamped sources": lambda n: [(t, f"c{k}", None, {f"c{k}": 1}) for t in range(3) for k in range(n)],
    "a fast sensor": lambda n: [(k / n, "s", k / n, {"c0": 1}) for k in range(3 * n)],
    "a backlog": lambda n: [(0, "s", k, {"c0": 1}) for k in range(n)],
}


@pytest.mark.parametrize("load", LOADS)
def test_work_grows_no_faster_than_what_is_sent(intake, load):
    def work(n):
        live = intake({f"c{k}": Channel("sensor", "x", 1.0) for k in range(n)}, ())
        lines = lines_run(lambda: live.play(LOADS[load](n), linger=2, poll=0.5))
        assert live.frames
        return lines

    assert work(400) < 4.5 * work(100)
