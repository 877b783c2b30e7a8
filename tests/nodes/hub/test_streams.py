"""Each sample is taken once and in order, and an input that may have changed unseen is stale."""

import msgpack
import pytest


def running(bus, ticks=5):
    """A meter at every tick, and a switch that sends `u` only when it changes."""
    meter, switch = bus.start().publisher("meter"), bus.publisher("switch")
    switch.publish(0, u=1.0, v=0.0)
    switch.heartbeat()
    measure(bus, meter, range(ticks))
    bus.idle(1.5)  # at first the switch may be a source that is merely slow
    return meter, switch


def measure(bus, meter, stamps):
    for t in stamps:
        meter.publish(t, a=float(t))
        bus.turn()
    bus.idle(0.2)


def test_a_gap_is_resent_once_and_repeats_are_ignored(bus):
    meter, _ = running(bus)
    for t in range(5, 10):
        meter.publish(t, a=float(t), lost=t == 6)
    meter.deliver(meter.kept[0], [])
    bus.idle(0.5)
    assert bus.used("a") == [(t, t) for t in range(10)]
    source = bus.synchronizer.sources.by_name["meter"]
    assert (source.received, source.lost, meter.attempt, meter.kept) == (10, 0, 1, [])


def test_a_change_that_is_lost_on_the_way_is_in_time_even_for_a_burst_of_ticks(bus):
    meter, switch = running(bus)
    switch.publish(6, u=2.0, lost=True)
    for t in range(5, 60):
        meter.publish(t, a=float(t))
    bus.idle(30)
    assert [bus.frames[0, t].held[0] for t in (5, 6, 59)] == [1, 2, 2]
    assert not bus.stale("u")


def test_a_publisher_out_of_contact_makes_its_inputs_stale_until_it_is_back(bus):
    meter, switch = running(bus)
    switch.reachable = False
    switch.publish(8, u=2.0)
    measure(bus, meter, range(5, 60))
    assert bus.stale("u") == list(range(6, 60))
    assert any("'u'" in text and "'switch' is out of contact" in text for text in bus.events)
    switch.reachable = True
    switch.resend()
    measure(bus, meter, range(60, 90))
    # The change is far too old for its own tick, but must not be lost.
    assert bus.frames[0, 60].held[0] == 2
    assert max(bus.stale("u")) == 70


def test_a_publisher_that_has_closed_is_not_waited_for(bus):
    meter, switch = running(bus)
    switch.deliver({"closed": True, "seq": switch.seq}, [])
    switch.reachable = False
    measure(bus, meter, range(5, 10))
    assert (max(bus.frames), bus.stale("u")) == ((0, 9), [])


def test_a_backlog_from_beyond_the_window_starts_no_new_run(bus):
    big, small = bus.start().publisher("big"), bus.publisher("small")
    for t in range(200):
        big.reachable = t < 5
        big.publish(t, u=1.0, v=0.0, a=float(t))
        small.publish(t)
        bus.turn(0.3)
    big.reachable = True
    big.resend()
    for t in range(200, 240):
        big.publish(t, u=1.0, v=0.0, a=float(t))
        small.publish(t)
        bus.turn(0.3)
    assert max(bus.frames) == (0, 239)
    assert bus.used("a")[-45:] == [(t, t) for t in range(195, 240)]


@pytest.mark.parametrize("acknowledged", [True, False], ids=["a full queue", "a bare socket"])
def test_a_counted_loss_makes_its_sources_inputs_stale_until_each_is_sent_again(bus, acknowledged):
    meter, switch = bus.start().publisher("meter"), bus.publisher("switch")

    def send(t, **values):
        if acknowledged:
            return switch.publish(t, **values)
        bus.admit("switch", {"values": values, "t": t, "seq": switch.seq})
        switch.seq += 1

    send(0, u=1.0, v=0.0)
    measure(bus, meter, range(5))
    bus.idle(1.5)
    switch.seq += 2
    send(5, v=1.0)
    measure(bus, meter, range(5, 20))
    bus.intake.save()
    bus.start()
    measure(bus, meter, range(20, 30))
    send(30, u=3.0)
    measure(bus, meter, range(30, 50))
    assert (bus.stale("u"), bus.stale("v")) == (list(range(5, 30)), [])
    assert bus.synchronizer.sources.by_name["switch"].lost == 2
    assert sum("'switch' lost samples" in text for text in bus.events) == 1


def test_a_heartbeat_tells_of_samples_that_a_full_queue_dropped_last(bus):
    meter, switch = running(bus)
    switch.seq += 3
    measure(bus, meter, range(5, 10))
    assert (bus.synchronizer.sources.by_name["switch"].lost, bus.stale("u")[-1]) == (3, 9)


@pytest.mark.parametrize(
    ("values", "reason"),
    [({"a": "x" * 2_000_000}, "oversize"), ({1: 2.0}, "not-msgpack")],
    ids=["large", "key"],
)
def test_a_message_that_is_dropped_whole_is_answered_and_holds_up_no_other(bus, values, reason):
    meter, _ = running(bus)
    meter.kept.append({"values": values, "t": 5, "seq": meter.seq})
    meter.seq += 1
    meter.resend()
    measure(bus, meter, range(5, 8))
    assert (meter.kept, meter.answers[-1]["refused"], max(bus.frames)) == ([], reason, (0, 7))
    assert bus.synchronizer.counters.messages == {reason: 1}


def test_a_sample_without_a_stamp_gets_the_time_at_which_it_was_published(bus):
    meter = bus.start().publisher("meter")
    for seq, age in enumerate([30.0, 20.0, 0.0]):
        meter.deliver({"values": {"u": 1.0, "v": 0.0, "a": 1.0}, "seq": seq}, [], age)
    bus.idle(0.2)
    now = bus.now + bus.synchronizer.unix_offset
    assert [now - body["t"] for _, body in bus.published] == pytest.approx([30.2, 20.2, 0.2], abs=0.01)


@pytest.mark.parametrize("ack", [None, [], [0, 0], ["x", 0, 0], [-1, 0, float("nan")], {"a": 1}, [-1, 0, -5]])
def test_a_sample_with_a_malformed_ack_is_used_like_a_bare_one(bus, ack):
    bus.start().intake.admit(
        [
            b"samples/odd/",
            msgpack.packb({"values": {"u": 1, "v": 0, "a": 2}, "t": 0, "seq": 0, "boot": 1, "ack": ack}),
        ],
        bus.now,
    )
    bus.idle(0.2)
    assert bus.used("a") == [(0, 2)]


def test_a_backlog_that_overtakes_another_publishers_is_used_at_its_own_ticks(bus):
    meter, switch = running(bus)
    for t in (100, 180):
        switch.publish(t, u=float(t))
    bus.turn()
    measure(bus, meter, range(5, 200))
    bus.idle(30)
    assert [bus.frames[0, t].held[0] for t in (99, 100, 179, 180)] == [1, 100, 100, 180]
    assert not any(counts.any() for counts in bus.synchronizer.counters.dropped.values())
