"""What has been acknowledged survives the hub, and a new hub makes the same frames of it."""

import errno
import os
import random
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from support import ROOT, until
from tiersense.nodes import Alarm, checkpoint
from tiersense.nodes.core.messages import Estimates
from tiersense.nodes.hub import journal, journal_writer, samples
from tiersense.nodes.hub.alarms import Alarms
from tiersense.nodes.intake.settings import Channel


def rows(bus, publisher, stamps):
    for t in stamps:
        publisher.publish(t, u=1.0, v=0.0, a=float(t))
        bus.turn()
    bus.idle(0.2)


def contents(frame):
    sets = [(at, dict(zip(channels, values, strict=True))) for at, channels, values, _ in frame.measurements]
    return sets, np.nan_to_num(frame.held).tolist(), frame.silent.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_kills_at_any_moment_lose_and_double_nothing(bus, seed, monkeypatch):
    monkeypatch.setattr(journal_writer, "_SEGMENT_TICKS", 20)
    chance, meter, switch = random.Random(seed), bus.start().publisher("meter"), bus.publisher("switch")
    changes = [(t, float(t)) for t in range(150) if t == 0 or chance.random() < 0.2]
    for t in range(150):
        if (t, t) in changes:
            switch.publish(t, u=float(t), v=0.0, lost=t and chance.random() < 0.3)
            switch.heartbeat()
        meter.publish(t, a=float(t), lost=chance.random() < 0.1)
        if chance.random() < 0.6:
            bus.turn(chance.choice([0.001, 0.06]))
        if chance.random() < 0.15:
            if chance.random() < 0.5:
                bus.close_ticks()  # the frames have gone out, and the journal has not been written
            bus.start()
            for frame in bus.rebuilt:
                assert contents(frame) == contents(bus.frames[frame.run, frame.tick])
            for publisher in chance.sample([meter, switch], 2):
                publisher.resend()
    meter.heartbeat()
    bus.idle(2)
    assert (bus.used("a"), bus.used("u")) == ([(t, t) for t in range(150)], changes)
    assert bus.used("a", bus.start().rebuilt) == bus.used("a")
    kept = list(journal.entries(bus.folder, -1))
    assert [entry for entry, _, _ in kept] == list(range(150 + len(changes)))
    assert [(topic, body | {"seq": 0}) for _, topic, body in kept] == [
        (topic, body | {"seq": 0}) for topic, body in bus.published
    ]
    assert (journal.last_entry(bus.folder), journal.epoch_of(bus.folder)) == (kept[-1][0], bus.intake.epoch)


def test_samples_that_wait_for_a_first_tick_or_a_new_run_survive(bus):
    meter = bus.start().publisher("meter")
    for t in range(100, 103):
        meter.publish(t, a=float(t))
    bus.idle(0.2)
    assert not meter.kept
    rows(bus.start(), meter, range(103, 130))
    rows(bus, meter, range(5))
    assert not meter.kept
    rows(bus.start(), meter, range(5, 20))
    bus.idle(3)
    assert max(bus.frames) == (1, 19)
    assert bus.used("a") == [(t, t) for t in (*range(20), *range(100, 130))]
    assert bus.used("a", bus.start().rebuilt) == bus.used("a")


def test_another_plan_gets_the_waiting_samples_by_name_and_waits_for_a_new_input(bus):
    meter = bus.start().publisher("meter")
    rows(bus, meter, range(5))
    for t in range(5, 8):
        meter.publish(t, u=1.0, a=float(t), b=-float(t))
    bus.intake.save(wait=True)
    state = checkpoint.read(path := bus.folder / "bus.checkpoint").state
    state |= {"held": np.array([np.nan, np.nan, 4.0, 1.0]), "inputs": None}
    checkpoint.Checkpoint(path, "other", False, print).save(state, wait=True)
    sensors = {name: Channel("sensor", name, 0.1) for name in "ba"}
    bus.frames.clear()
    bus.start({"w": Channel("input"), **sensors, "u": Channel("input")}, "other")
    meter.resend()
    bus.idle(2)
    assert (bus.frames, bus.synchronizer.waiting_for) == ({}, ["w"])
    meter.publish(8, w=1.0, u=1.0, a=8.0, b=-8.0)
    bus.idle(2)
    assert list(bus.frames) == [(0, t) for t in range(5, 9)]
    assert (bus.used("a"), bus.used("b")) == ([(t, t) for t in range(5, 9)], [(t, -t) for t in range(5, 9)])
    assert [body["t"] for _, _, body in journal.entries(bus.folder, -1)] == list(range(9))


def test_with_a_state_folder_nothing_is_acknowledged_before_the_disk_has_it(bus, monkeypatch):
    bus.durable, disk = True, threading.Event()
    meter = bus.start().publisher("meter")
    monkeypatch.setattr(os, "fsync", lambda file: disk.wait(30))
    rows(bus, meter, range(3))
    assert (len(bus.frames), len(meter.kept)) == (3, 3)
    disk.set()
    until(lambda: bus.turn() or not meter.kept)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data[:-9] + b"x" * 9, lambda data: data + bytes(99)]
)
def test_a_torn_end_costs_only_the_last_block(bus, damage):
    meter = bus.start().publisher("meter")
    rows(bus, meter, range(10))
    path = journal.segments_in(bus.folder)[-1].path
    path.write_bytes(damage(path.read_bytes()))
    assert bus.used("a", bus.start().rebuilt)[:9] == [(t, t) for t in range(9)]
    rows(bus, meter, range(10, 15))
    assert bus.used("a") == [(t, t) for t in range(15)]


def test_on_a_full_disk_estimation_goes_on_and_everybody_is_told(bus, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    meter = bus.start().publisher("meter")
    rows(bus, meter, range(5))
    with monkeypatch.context() as disk:
        disk.setattr(journal.Journal, "_append", full)
        rows(bus, meter, range(5, 60))
    assert (max(bus.frames), meter.kept, meter.answers[-1]["stored"]) == ((0, 59), [], False)
    rows(bus, meter, range(60, 90))
    assert "stored" not in meter.answers[-1]
    assert ["No space left" in bus.events[0], *bus.events[1:]] == [True, "the journal can be written again"]
    assert bus.used("a", bus.start().rebuilt)[-10:] == [(t, t) for t in range(80, 90)]


def test_the_journal_is_bounded_but_keeps_what_still_waits(bus, monkeypatch):
    monkeypatch.setattr(samples, "BACKLOG_BYTES", 15_000)
    meter, early = bus.start().publisher("meter"), bus.publisher("early")
    rows(bus, meter, range(200))
    until(lambda: sum(one.size for one in journal.segments_in(bus.folder)) < 20_000)
    early.publish(225, v=5.0)
    for number in range(90):
        meter.publish(199 + (number + 1) / 200, u=1.0)
        bus.turn(0.001)
    bus.idle(0.2)
    assert not early.kept
    bus.start()
    for t in range(201, 230):
        meter.publish(t, u=1.0, a=float(t))
    bus.idle(3)
    assert bus.used("v")[-1] == (225, 5)


def test_a_new_epoch_discards_the_journal_and_a_newer_format_is_set_aside(bus):
    rows(bus, bus.start().publisher("meter"), range(5))
    (bus.folder / "bus.checkpoint").unlink()
    (newer := bus.folder / "journal" / "9-0-0.journal").write_bytes(b"tiersense journal 2 abc\n")
    bus.frames.clear()
    bus.start().turn()
    assert (bus.rebuilt, list(journal.entries(bus.folder, -1))) == ([], [])
    assert "newer release" in bus.events[0] and newer.with_suffix(".aside").exists()


def test_a_journal_of_format_1_opens(bus):
    """Its hub had closed the ticks 0 to 4, with `a` equal to the stamp, and 5 and 6 were waiting."""
    shutil.copytree(ROOT / "tests" / "samples" / "journal-1", bus.folder, dirs_exist_ok=True)
    meter = bus.start().publisher("meter")
    assert bus.used("a", bus.rebuilt) == [(t, t) for t in range(5)]
    meter.seq = 6
    rows(bus, meter, [6, 7])
    assert bus.used("a") == [(t, t) for t in range(5, 8)]
    assert bus.synchronizer.sources.by_name["meter"].received == 8
    assert [one["id"] for one in bus.intake.alarms.standing.values()] == ["leaf/k"]


def alarms_of(bus, *observers):
    network = SimpleNamespace(
        routes=[SimpleNamespace(members={name: []}) for name in observers], forecast=None
    )
    alarms = Alarms(network, float, bus.intake.alarms)

    def take(origin, tick, *keys):
        held = [(0, Alarm(key, "load", ["tank"], 1.0)) for key in keys]
        news = alarms.take(Estimates(origin, 0, tick, None, None, b"", [], [], [], held))
        return [(one["seq"], one["id"], one["state"], one["raised"]) for one in news]

    return take


def test_alarms_go_on_over_a_restart_and_none_ends_without_a_message(bus):
    take = alarms_of(bus.start(), "leaf", "other")
    assert len(take(0, 5, "stays", "ends") + take(1, 5, "orphan")) == 3
    take = alarms_of(bus.start(), "leaf")
    bus.turn()
    assert [(body["seq"], body["id"], body["state"]) for _, body in bus.published] == [
        (3, "other/orphan", "cleared")
    ]
    assert take(0, 4) == []  # from an observer that is catching up
    assert take(0, 6, "stays") == [(4, "leaf/stays", "raised", 5), (5, "leaf/ends", "cleared", 5)]
    bus.start().intake.subscribed(f"missed/{bus.intake.epoch}/4/".encode())
    bus.turn()
    answer = bus.published[-1][1]
    assert ([one["seq"] for one in answer["alarms"]], answer["next"]) == ([4, 5], 6)


def test_what_a_restart_accepts_is_journalled_like_any_other_sample(bus):
    meter, switch = bus.start().publisher("meter"), bus.publisher("switch")
    switch.publish(0, v=0.0)
    rows(bus, meter, range(5))
    switch.publish(60, v=1.0)  # a stray so far
    for t in range(5, 70):
        meter.publish(t, u=1.0, a=float(t))
    bus.intake.flush(bus.now)
    bus.start().idle(30)
    numbers = [entry for entry, _, _ in journal.entries(bus.folder, -1)]
    assert numbers == list(range(1 + 70 + 2))
    assert bus.used("v", bus.start().rebuilt)[-2:] == [(4, 0), (60, 1)]
