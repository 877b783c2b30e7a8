"""Wrong clocks, arrival stamps, gaps, new runs and the wall clock."""

import numpy as np
import pytest

YEAR, UNIX = 31_536_000, 1_800_000_000
SPEEDS = pytest.mark.parametrize("every", [0.02, 1e-4], ids=["speed 50", "full speed"])
WRONG = {
    "milliseconds": lambda t: 1000 * t,
    "a year ahead": lambda t: t + YEAR,
    "stuck": lambda t: t - t % 1000,
    "zero": lambda t: 0,
}


def rows(stamps, names="uabc"):
    return sorted((t, name, float(k)) for k, t in enumerate(stamps) for name in names)


@pytest.mark.parametrize("fault", WRONG)
@pytest.mark.parametrize("names", ["c", "uabc"])
@pytest.mark.parametrize("joins", [-3, 30], ids=["first", "later"])
@pytest.mark.parametrize(("origin", "every"), [(0, 0.02), (5000, 1.0), (UNIX, 1.0)])
def test_one_wrong_clock_neither_stalls_nor_hurries_the_rest(intake, fault, names, joins, origin, every):
    good = [
        (at + 2 * (t >= origin + 60), source, t, values)
        for at, source, t, values in intake.stream(range(origin, origin + 100), start=3 * every, every=every)
    ]
    stamps = [WRONG[fault](origin + k) for k in range(max(joins, 0), 100 + round(2 / every))]
    bad = intake.stream(stamps, names, "bad", (joins + 3) * every, every)
    live = intake().play(good + [(*event[:3], dict.fromkeys(names, -1.0)) for event in bad], poll=0.1)
    last = live.frames[-1]
    assert last.tick == origin + 99 and live.closed_at[last.run, last.tick] == good[-1][0]
    assert max(live.closed_at[last.run, t] - at for at, _, t, _ in good[5:]) < 3 * every + 1.1
    assert set(rows(range(origin, origin + 100))[4:]) <= set(live.used(last.run))
    assert sum(live.drops().values()) >= (len(bad) - 6) * len(names)


def test_a_wrong_clock_does_not_take_over_between_samples_that_are_minutes_apart(intake):
    good = intake.stream(range(0, 1200, 120), every=120)
    bad = intake.stream(range(YEAR, YEAR + 800, 10), source="bad", start=250, every=10)
    live = intake(period=120.0).play(good + bad, poll=5)
    assert live.ticks() == list(range(10)) and live.drops() == {"future": 320}


def test_a_fast_sensor_in_milliseconds_is_counted_though_its_steps_are_small(intake):
    bad = intake.stream(range(0, 10_000, 10), "c", "bad", every=0.01)
    live = intake().play(intake.stream(range(11), "uab", every=1) + bad)
    assert live.ticks() == list(range(11)) and live.drops()["future"] > 750


def test_old_samples_from_long_ago_do_not_start_a_run_when_the_plant_falls_silent(intake):
    old = intake.stream(range(15), source="other", start=30.5, every=0.01)
    live = intake().play(intake.stream(range(60), every=1) + old, linger=100, poll=0.5)
    assert live.synchronizer.run == 0 and live.drops() == {"too-old": 60}


@pytest.mark.parametrize("source", ["good", "other"])
@pytest.mark.parametrize("old", [[0], [0] * 20, [20, 21, 22, 23, 24]])
def test_a_few_old_samples_are_not_a_new_run(intake, source, old):
    resumed = [(at + 2 * (t > 50), *rest, t, values) for at, *rest, t, values in intake.stream(range(100))]
    live = intake().play(resumed + intake.stream(old, source=source, start=1.001, every=1e-4), linger=15)
    assert live.used() == rows(range(100)) and live.synchronizer.run == 0
    assert live.drops() == {"too-old": 4 * len(old)}


@SPEEDS
@pytest.mark.parametrize("pause", [0, 5])
@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("parts", [{"uabc": 0}, {"uab": 0, "c": 0.3}, {"ua": 0.2, "bc": 0}], ids=str)
@pytest.mark.parametrize("lengths", [(60, 60, 60), (60, 150)], ids=str)
def test_time_that_restarts_is_an_announced_run_with_all_its_samples(
    intake, every, pause, renamed, parts, lengths
):
    events, start = [], 0.0
    for run, length in enumerate(lengths):
        for names, lag in parts.items():
            events += intake.stream(range(length), names, names + str(run * renamed), start + lag, every)
        start += length * every + pause + renamed * max(parts.values())
    live = intake().play(events, linger=5)
    assert [live.used(run) == rows(range(length)) for run, length in enumerate(lengths)] == [True] * len(
        lengths
    )
    assert [text.split(":")[0] for text in live.synchronizer.counters.events] == [
        "run 1 begins",
        "run 2 begins",
    ][: len(lengths) - 1]
    assert not live.drops()


@SPEEDS
@pytest.mark.parametrize("parts", [{"uabc": 0}, {"uab": 0, "c": 0.3}], ids=str)
@pytest.mark.parametrize(("gap", "after"), [(20, 30), (500, 30), (500, 1), (20_000, 30)])
def test_a_short_gap_is_ticked_through_and_a_long_one_crossed(intake, every, parts, gap, after):
    stamps = [*range(30), *range(30 + gap, 30 + gap + after)]
    events = [one for names, lag in parts.items() for one in intake.stream(stamps, names, names, lag, every)]
    live = intake().play(events, linger=4)
    assert live.ticks() == (stamps if gap > 10_000 else list(range(stamps[-1] + 1)))
    assert live.used(0) == rows(stamps) and not live.drops()
    assert live.frames[-1].since == (30 + gap if gap > 10_000 else 0)


@pytest.mark.parametrize(("first", "run", "tick"), [(101, 3, 101), (400, 3, 101), (YEAR, 3, YEAR), (0, 4, 0)])
def test_a_restarted_hub_goes_on_with_the_inputs_that_it_held(intake, first, run, tick):
    live = intake()
    live.synchronizer.resume((3, 100), np.array([7.0, 1, 1, 1]), 0.0, 0.5)
    live.play(intake.stream(range(first, first + 150), "abc"), linger=2)
    assert (live.frames[0].run, live.frames[0].tick, live.frames[-1].held[0]) == (run, tick, 7)
    assert live.used(run) == rows(range(first, first + 150), "abc")


@pytest.mark.parametrize("stamp", [None, 12345])
def test_samples_without_a_trusted_stamp_take_their_arrival_time(intake, stamp):
    live = intake(stamp_on_arrival=frozenset({"good"} if stamp else ()))
    live.play(intake.stream([stamp] * 20, start=0.25, every=1))
    assert live.used() == rows([UNIX + 0.25 + k for k in range(19)])


def test_unstamped_messages_that_are_read_together_are_not_duplicates(intake):
    live = intake().play(intake.stream([None] * 5, start=0.5, every=0) + intake.stream([None], start=1.5))
    assert len(live.used()) == 20 and not live.drops()


@pytest.mark.parametrize("every", [1.0, 0.02])
def test_an_unstamped_source_borrows_the_clock_of_the_others_and_outlasts_them(intake, every):
    unstamped = intake.stream([None] * 40, "c", "plain", every / 2, every)
    live = intake().play(intake.stream(range(500, 541), "uab", every=every) + unstamped, linger=1.1)
    assert [int(at) - 500 for at, name, _ in live.used() if name == "c"] == list(range(40))
    live.play(intake.stream([None] * 20, "c", "plain", live.now, 1.0))
    assert 555 < live.ticks()[-1] < 565 and not live.drops()


def test_the_wall_clock_ticks_through_silence_without_any_sample(intake):
    live = intake(needed=(), clock="wall").play([], linger=10.5)
    assert live.ticks() == list(range(UNIX + 1, UNIX + 11))
    assert list(live.closed_at.values()) == pytest.approx(range(1, 11), abs=0.03)
    assert all(frame.deaf for frame in live.frames)


def test_the_wall_clock_waits_for_inputs_and_refuses_other_times(intake):
    live = intake(clock="wall").play([], linger=3)
    assert not live.frames
    wrong = [(5.0, "bad", 0, {"a": 1}), (5.0, "bad", UNIX + YEAR, {"a": 1})]
    live.play(intake.stream(range(UNIX + 3, UNIX + 13), start=3.2, every=1) + wrong, linger=10)
    assert live.ticks() == list(range(UNIX + 3, UNIX + 23))
    assert all(len(frame.measurements) == 1 and frame.measurements[0][0] == 0 for frame in live.frames[:10])
    assert live.frames[-1].deaf and live.drops() == {"too-old": 1, "future": 1}


@pytest.mark.parametrize(
    ("step", "run", "count"), [(-5, 0, 15), (-3600, 1, 20), (100, 0, 120), (YEAR, 0, 21)]
)
def test_a_step_of_the_wall_clock_never_turns_output_back(intake, step, run, count):
    live = intake(needed=(), clock="wall").play([(10.2, "one", UNIX + 12, {"a": 1})], linger=0.2)
    live.synchronizer.unix_offset += step
    live.play([], linger=10.2)
    assert (live.frames[-1].run, live.frames[-1].tick, len(live.frames)) == (run, UNIX + 20 + step, count)
    assert len(live.used()) + sum(live.drops().values()) == 1


@pytest.mark.parametrize("skewed", [[64], range(30, 65)], ids=["one sample", "a steady skew"])
def test_a_small_source_that_leads_does_not_move_time_while_the_rest_pause(intake, skewed):
    before, after = intake.stream(range(40), "uab"), intake.stream(range(40, 80), "uab", start=5)
    ahead = intake.stream(skewed, "c", "ahead", start=0.801 - 0.02 * len(skewed))
    live = intake().play(before + ahead + after, linger=2)
    assert live.synchronizer.run == 0 and live.drops() == {}
    assert all("has a skew" in text or "no longer" in text for text in live.synchronizer.counters.events)
    assert live.ticks() == list(range(80)) and live.closed_at[0, 40] >= 5


@pytest.mark.parametrize(("stamps", "stale"), [(range(20), True), ([0, 3, 19], False)])
def test_an_input_goes_stale_only_if_it_had_come_steadily(intake, stamps, stale):
    inputs = [(0.02 * t, "inputs", t, {"u": 1.0}) for t in stamps]
    live = intake().play(inputs + intake.stream(range(200), "abc"), linger=2)
    assert live.frames[25].silent.tolist() == []
    assert live.frames[-1].silent.tolist() == [0] * stale
