"""Which inputs go stale and when, also across restarts, and what the user is told."""

import numpy as np
import pytest

from tiersense.nodes.bus import link
from tiersense.nodes.intake.events import EventQueue
from tiersense.nodes.intake.settings import Channel
from tiersense.nodes.intake.synchronizer import Synchronizer


def replayed(samples, end, channel=None):
    """The ticks at which `u` is stale, and the events. `samples` has its values by tick."""
    synchronizer = Synchronizer({"u": channel or Channel("input"), "a": Channel("sensor")}, ["u"], 1.0, 10)
    rows = ((t, {"a": 0.0} | ({"u": samples[t]} if t in samples else {})) for t in range(end + 1))
    frames = [frame for row in rows for frame in synchronizer.feed(*row)]
    return [frame.tick for frame in frames if 0 in frame.silent], list(synchronizer.counters.events)


def changing(intervals):
    return {int(t): float(t) for t in np.cumsum([0, *intervals])}


def stale(live, run=None):
    return [frame.tick for frame in live.frames if 0 in frame.silent and run in (None, frame.run)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "repeats"), [(25, False), (100, False), (12, True)])
def test_a_meter_at_an_uneven_rate_is_stale_within_ten_of_its_intervals(seed, count, repeats):
    samples = changing(np.random.default_rng(seed).integers(1, 7, count))
    last = max(samples)
    ticks, events = replayed(dict.fromkeys(samples, 1.0) if repeats else samples, last + 80)
    assert last + 6 < ticks[0] <= last + 51 and ticks == list(range(ticks[0], last + 80))
    assert events == [f"the input 'u' is stale at t = {ticks[0]}, with no sample since t = {last}"]


@pytest.mark.parametrize(
    "intervals",
    [
        np.random.default_rng(0).geometric(0.1, 100),
        np.random.default_rng(0).integers(5, 120, 12),
        [*[1, 5, 2, 7, 1] * 3, 150] * 5,
        [1, 1, 1, 1, 200] * 6,
    ],
    ids=["at random", "seldom", "uneven bursts", "short ramps"],
)
def test_an_input_sent_on_change_does_not_time_out_between_its_changes(intervals):
    samples = changing(intervals)
    assert replayed(samples, max(samples)) == ([], [])


def test_an_input_is_stale_while_it_has_only_had_its_default():
    ticks, events = replayed({30: 2.0}, 100, Channel("input", default=2.0))
    assert ticks == list(range(11, 30))
    assert events[0].startswith("the input 'u' is stale at t = 11, with no sample yet")
    assert events[1:] == ["the input 'u' is back at t = 30"]
    assert replayed({}, 100, Channel("input", default=2.0, timeout=1e9)) == ([], [])


def test_an_input_that_keeps_failing_is_reported_ever_more_seldom():
    ticks, events = replayed(dict.fromkeys(range(0, 1001, 10), 1.0), 1000, Channel("input", timeout=5))
    assert len(ticks) == 4 * 100
    assert [text.split()[8].strip(",") for text in events[::2]] == [
        "6",
        "16",
        "36",
        "76",
        "156",
        "316",
        "636",
    ]


@pytest.mark.parametrize("dies", [60, 95, 99, 110, 999])
@pytest.mark.parametrize("intervals", [[1], [1, 4, 2, 3, 1, 1]], ids=["steady", "uneven"])
def test_a_restarted_hub_finds_an_input_stale_when_one_that_ran_on_does(intake, dies, intervals):
    sent = {t for t in changing(intervals * 200) if t <= dies}
    rows = [
        (0.02 * t, "good", t, dict.fromkeys("abc", 0.0) | ({"u": float(t)} if t in sent else {}))
        for t in range(170)
    ]
    whole, old, new = intake().play(rows), intake().play(rows[:100]), intake()
    buffer = old.synchronizer.buffer
    history = link.unpack(link.pack(buffer.timeouts.history(buffer.closed, same_run=True)))
    new.synchronizer.resume((0, buffer.closed), buffer.held, 0.0, 0.0, history)
    new.play(rows[buffer.closed + 1 :])
    ticks = stale(old) + stale(new)
    assert ticks[:1] == pytest.approx(stale(whole)[:1], abs=2)  # one interval was not seen
    assert ticks == (list(range(ticks[0], 170)) if dies < 999 else [])


@pytest.mark.parametrize(("sent", "expected"), [(range(30), range(60)), ([0], [])], ids=["dead", "on change"])
def test_a_new_run_leaves_an_input_as_stale_as_it_was(intake, sent, expected):
    channels = {"u": Channel("input", default=0.0), **{name: Channel("sensor") for name in "abc"}}
    laps = intake.stream([*range(60), *range(60)], "abc")
    live = intake(channels).play(intake.stream(sent, "u") + laps, linger=2)
    assert stale(live, run=1) == list(expected)


def test_of_a_flood_of_events_the_first_and_last_are_kept_and_the_rest_counted():
    events = EventQueue()
    events.extend(map(str, range(1000)))
    kept = events.take()
    assert kept == [*map(str, range(20)), "970 more events are left out here", *map(str, range(990, 1000))]
    assert not events.take()
