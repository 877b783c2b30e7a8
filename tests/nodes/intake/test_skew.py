"""A publisher whose clock is off is named, and one that is only late or fast is not."""

import pytest

UNIX = 1_800_000_000


def skews(live):
    return [text for text in live.synchronizer.counters.events if "has a skew" in text]


def distrusted(live, channel=0):
    run = live.frames[-1].run
    return {frame.tick for frame in live.frames if channel in frame.silent and frame.run == run}


@pytest.mark.parametrize("every", [2.0, 0.02], ids=["real time", "speed 100"])
@pytest.mark.parametrize("begins", [0, 40])
@pytest.mark.parametrize(
    ("skew", "words"), [(50, "50 s ahead of"), (-50, "50 s behind"), (300, "300 s ahead")]
)
def test_a_skewed_publisher_is_named_and_its_channels_are_distrusted(intake, every, begins, skew, words):
    inputs = intake.stream([2 * k + skew * (k >= begins) for k in range(120)], "u", "plc", every=every)
    live = intake(period=2.0).play(inputs + intake.stream(range(0, 240, 2), "abc", every=every), poll=0.25)
    (event,) = skews(live)
    assert all(word in event for word in ("clock of 'plc'", words, "'good'", "`stamp_on_arrival`")), event
    assert distrusted(live) >= set(range(begins + 10, live.frames[-1].tick + 1))
    assert not distrusted(live, 1) & set(range(40, 120))


def test_the_channels_are_trusted_again_once_the_wrong_stamps_have_passed(intake):
    inputs = intake.stream([k + 25.5 * (20 <= k < 50) for k in range(120)], "u", "plc", every=1)
    live = intake().play(inputs + intake.stream(range(120), "abc", every=1), poll=0.25)
    assert set(range(30, 75)) <= distrusted(live) <= set(range(20, 82))
    assert any("'plc' agrees" in text for text in live.synchronizer.counters.events)


@pytest.mark.parametrize("clock", ["samples", "wall"])
@pytest.mark.parametrize(("skew", "named"), [(6, True), (-40, True), (-6, False), (1, False)])
def test_against_unix_time_a_lead_shows_sooner_than_a_delay(intake, clock, skew, named):
    inputs = intake.stream(range(UNIX + skew + 20, UNIX + skew + 60), "u", "plc", 20, 1)
    others = intake.stream(range(UNIX, UNIX + 60), "abc", every=1) + intake.stream([UNIX], "u")
    live = intake(clock=clock).play(inputs + others, poll=0.25)
    assert len(skews(live)) == named and (UNIX + 55 in distrusted(live)) == named


def test_the_mend_that_the_event_gives_works(intake):
    inputs = intake.stream(range(25, 85), "u", "plc", 0.1, 1)
    live = intake(stamp_on_arrival=frozenset({"plc"}))
    live.play(inputs + intake.stream(range(60), "abc", every=1), poll=0.25)
    assert not live.synchronizer.counters.events and not distrusted(live)


@pytest.mark.parametrize("late", ["u", "abc"])
@pytest.mark.parametrize(
    ("first", "start", "every", "other"),
    [
        (0, 5, 1, 1),
        (-8, 0, 1, 1),
        (0, 0.4, 0.02, 0.02),
        (0, 0, 0.022, 0.02),
        (0, 0, 0.02, 1e-4),
        (0, 0, 1, 0.8),
    ],
    ids=["starts late", "delayed", "trails", "a little slower", "much slower", "slower in real time"],
)
@pytest.mark.parametrize("gap", [0, 100])
def test_a_publisher_that_is_only_late_or_slower_has_no_skew(intake, late, first, start, every, other, gap):
    def stamps(first):
        return [t + gap * (t >= 60) for t in range(first, 120)]

    events = intake.stream(stamps(first), late, "late", start, every)
    events += intake.stream(stamps(0), "uabc".replace(late, ""), every=other)
    assert not skews(intake().play(events, poll=0.25))
