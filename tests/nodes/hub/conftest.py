"""A hub's intake on a real folder, with lists for its ports and a clock that the test advances."""

import time
from types import SimpleNamespace

import msgpack
import pytest

from tiersense.nodes.core.messages import NEVER
from tiersense.nodes.hub.samples import SampleIntake
from tiersense.nodes.intake.settings import Channel, Timing

CHANNELS = {
    "u": Channel("input"),
    "v": Channel("input", default=0.0, timeout=1e9),
    "a": Channel("sensor", "a", 0.1),
}


class Publisher:
    """The protocol as docs/delivery.md gives it. Messages get to the bus only through `deliver`."""

    def __init__(self, bus, source, boot=7):
        self.bus, self.source, self.boot = bus, source, boot
        self.kept, self.seq, self.attempt, self.answers = [], 0, 0, []
        self.reachable = True
        bus.publishers[f"acks/{source}/{boot}/".encode()] = self

    def publish(self, t, *, lost=False, **values):
        self.kept.append({"values": values, "t": t, "seq": self.seq})
        self.seq += 1
        if not lost:
            self.deliver(self.kept[-1], self.kept[:-1])

    def heartbeat(self):
        self.deliver({"listening": True, "seq": self.seq - 1}, self.kept)

    def resend(self):
        self.attempt += 1
        for at, body in enumerate(kept := list(self.kept)):
            self.deliver(body, kept[:at])
        self.heartbeat()

    def deliver(self, body, before, age=0.0):
        if self.reachable:
            self.bus.admit(
                self.source,
                body | {"boot": self.boot, "ack": [before[-1]["seq"] if before else -1, self.attempt, age]},
            )

    def hear(self, answer):
        if self.reachable:
            self.answers.append(answer)
            self.kept = [body for body in self.kept if body["seq"] > answer["seq"]]
            if answer.get("resend") == self.attempt:
                self.resend()
            elif answer.get("poll"):
                self.heartbeat()


class Bus:
    """Ticks of 1 s, a wait of 1 s and a window of 10. `start` again stands for a kill and a restart."""

    def __init__(self, folder, durable=False):
        self.folder, self.durable, self.publishers = folder, durable, {}
        self.frames, self.rebuilt, self.published, self.events = {}, [], [], []
        self.intake, self._outbox = None, []

    def start(self, channels=CHANNELS, fingerprint="plan", furthest=None, **timing):
        needed = frozenset(name for name, one in channels.items() if one.role == "input")
        network = SimpleNamespace(
            channels=channels,
            needed=needed,
            period=1.0,
            lateness=10,
            timing=Timing(**timing),
            fingerprint=fingerprint,
        )
        orders = SimpleNamespace(
            network=network, checkpoint=self.folder / "bus.checkpoint", durable=self.durable
        )
        self.names, self._outbox = list(channels), []
        self.intake = SampleIntake(
            orders, SimpleNamespace(publish=lambda *message: self._outbox.append(message))
        )
        self.intake.repeat(True)
        self.now, self.synchronizer = time.monotonic(), self.intake.synchronizer
        router = SimpleNamespace(
            furthest=furthest or max(self.frames, default=NEVER),
            refill=lambda frames, now: setattr(self, "rebuilt", list(frames)),
        )
        self.intake.resume(router, self.now)
        return self

    def publisher(self, source, boot=7):
        return Publisher(self, source, boot)

    def admit(self, source, body):
        self.intake.admit([f"samples/{source}/".encode(), msgpack.packb(body)], self.now)

    def close_ticks(self):
        """As an observer does, it ignores a frame that it has had."""
        while frame := self.intake.close(self.now):
            self.frames.setdefault((frame.run, frame.tick), frame)

    def turn(self, seconds=0.06):
        """One turn of the hub's loop, some time later."""
        self.now += seconds
        self.close_ticks()
        self.intake.flush(self.now)
        self.events += self.synchronizer.counters.events.take()
        messages, self._outbox = self._outbox, []
        for topic, payload in messages:
            if topic in self.publishers:
                self.publishers[topic].hear(msgpack.unpackb(payload))
            else:
                self.published.append((topic, msgpack.unpackb(payload)))

    def idle(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.turn(0.1)

    def used(self, name, frames=None):
        """The stamps and values of one channel in the frames."""
        return sorted(
            (frame.tick + offset, value)
            for frame in (self.frames.values() if frames is None else frames)
            for offset, channels, values, _ in frame.measurements
            for channel, value in zip(channels.tolist(), values.tolist(), strict=True)
            if self.names[channel] == name
        )

    def stale(self, name):
        return [tick for (_, tick), frame in self.frames.items() if self.names.index(name) in frame.silent]


@pytest.fixture
def bus(tmp_path):
    return Bus(tmp_path)
