"""The hub's work on samples: it admits and acknowledges them, and closes ticks into frames.

A sample is written to the journal when the frames have gone out, and acknowledged once it is safe there.
"""

from __future__ import annotations

import itertools
import math
import re
import secrets
import time
from collections.abc import Sequence

from ..bus import wire
from ..checkpoint import EVERY, Checkpoint
from ..core.messages import NEVER, Frame, Key
from ..intake.live import LiveSynchronizer
from .decoder import SampleDecoder
from .journal import Journal, repeated_sample
from .journal_writer import JournalWriter
from .orders import HubOrders
from .ports import Ports
from .recovery import Recovery
from .router import BACKLOG_BYTES, BACKLOG_FRAMES, Router
from .streams import Stream

# A congested hub stops reading samples when this many values wait for their tick. It is far below the tick
# buffer's limit, so that fast publishers are slowed down before anything is dropped.
_BACKPRESSURE = 200_000
# Seconds and samples after which acknowledgements go out. Each round costs a sync, and wakes the publishers.
_GROUP_SECONDS, _GROUP_SAMPLES = 0.05, 100
_JOURNAL_PER_CHANNEL = 3000  # Bytes: a hundred ticks, which is twice what an observer may be behind.
_REQUEST = re.compile(re.escape(wire.MISSED) + rb"(?:(\w+)/(\d{1,18})|next)/")
_REPEATED = itertools.count()  # the `seq` of repeated samples, which starts with the process


class SampleIntake:
    def __init__(self, orders: HubOrders, ports: Ports) -> None:
        network = orders.network
        self.synchronizer = synchronizer = LiveSynchronizer(
            network.channels, network.needed, network.period, network.lateness, network.timing
        )
        self._ports, self._tell = ports, synchronizer.counters.events.append
        self._checkpoint = Checkpoint(orders.checkpoint, network.fingerprint, orders.durable, self._tell)
        saved = self._checkpoint.load() or {
            "epoch": secrets.token_hex(8),
            "key": NEVER,
            "held": None,
            "at": 0.0,
        }
        self.epoch: str = saved["epoch"]
        """It changes when the network starts afresh."""
        self._decoder = SampleDecoder(synchronizer)
        self._streams = self._decoder.streams
        most = max(BACKLOG_BYTES, _JOURNAL_PER_CHANNEL * len(network.channels))
        self._journal = Journal(orders.checkpoint.parent, self.epoch, orders.durable, most, self._tell)
        self._writer = JournalWriter(self._journal, synchronizer, self._streams, network.fingerprint)
        self.alarms = self._writer.alarms
        self._frames = self._recover(saved, network.fingerprint)
        self._checkpointed: Key = saved["key"]
        self._saved: object = None
        self._save_at = 0.0
        self._write_checkpoint(wait=True)
        self._repeat = self._open = False
        self._syncing: dict[Stream, int] = {}
        self._group_ends, self._grouped = math.inf, self._writer.samples

    @property
    def full(self) -> bool:
        buffer = self.synchronizer.buffer
        return buffer is not None and buffer.waiting > _BACKPRESSURE

    @property
    def last_tick(self) -> Key:
        return self._writer.key()

    def admit(self, frames: Sequence[bytes], now: float) -> None:
        if sample := self._decoder.admit(frames, now):
            self._writer.add_sample(sample, *frames)
            # If its frame outlived it in the journal, it would be resent, and used a second time.
            if (
                (buffer := self.synchronizer.buffer)
                and sample.position <= buffer.closed
                and not sample.refused
            ):
                self._group_ends = min(self._group_ends, now + _GROUP_SECONDS)
                self._writer.write(now)

    def close(self, now: float) -> Frame | None:
        """The next frame, if its tick is complete."""
        if (self._streams.holds_ticks(now) and not self.full) or not (frame := self.synchronizer.close(now)):
            return None
        self._writer.add_frame(frame)
        return frame

    def repeat(self, wanted: bool) -> None:
        """Whether samples go out again on the subscribers' port."""
        self._repeat = wanted

    def subscribed(self, prefix: bytes) -> None:
        """Call it with each new subscription. One to `missed/` asks for alarms."""
        if request := _REQUEST.fullmatch(prefix):
            seq = None if request[1] is None else int(request[2]) * (request[1] == self.epoch.encode())
            self._ports.publish(prefix, wire.pack(self.alarms.since(seq) | {"journal": self.epoch}))

    def flush(self, now: float) -> None:
        """Call it at each turn of the loop, when the frames have gone out."""
        streams, writer = self._streams, self._writer
        if self._open:
            streams.holds_ticks(now)
        if (writer.write(now) or streams.unacknowledged) and self._group_ends == math.inf:
            self._group_ends = now + _GROUP_SECONDS
        if writer.settled or self.alarms.outbox:
            self._publish()
        while streams.requests:
            stream, request = streams.requests.popitem()
            self._ports.publish(*stream.answer(**request))
        if self._syncing:
            self._acknowledge()
        elif now >= self._group_ends or streams.urgent or writer.samples - self._grouped >= _GROUP_SAMPLES:
            self._end_group()

    def resume(self, router: Router, now: float) -> Key:
        """Call it once, before the router opens. Returns the last tick that need not be published."""
        key, furthest = self._writer.key(), max(self._checkpointed, router.furthest)
        self._open = True
        router.refill(self._frames, now)
        self._frames.clear()
        # Ticks just beyond the journal close again, with samples that are resent. Observers ignore those.
        begins = furthest[0] == key[0] + 1 and any(self.synchronizer.kept_samples())
        if furthest > (key[0], key[1] + BACKLOG_FRAMES) and not begins:
            state = self._writer.state()
            self.synchronizer.resume(furthest, state["held"], now, 0.0, state.get("inputs"))
        return max(key, furthest)

    def save(self, wait: bool = False) -> None:
        """With `wait`, it is the last call: all that was taken is acknowledged, and the journal is closed."""
        if wait:
            self.flush(time.monotonic())
            self._writer.rotate()
            self._journal.close()
            self._streams.unacknowledged.update(self._syncing)
            self._end_group()
        if wait or time.monotonic() >= self._save_at:
            self._write_checkpoint(wait)

    def _recover(self, saved: dict[str, object], fingerprint: str) -> list[Frame]:
        synchronizer, now = self.synchronizer, time.monotonic()
        synchronizer.unix_offset, events = time.time() - now, synchronizer.counters.events.take()
        recovery = Recovery(synchronizer, self._decoder, saved, fingerprint, now)
        recovery.run(self._journal.segments, self.alarms)
        # These have been counted and reported before.
        synchronizer.counters.reset()
        synchronizer.counters.events.extend(events)
        if recovery.missing:
            self._tell(
                f"{recovery.missing} samples that were waiting for their tick are missing from the journal"
            )
        self._writer.begin(recovery)
        if recovery.key != NEVER:
            self.alarms.present = {"run": recovery.key[0], "t": synchronizer.grid.seconds(recovery.key[1])}
        return list(recovery.frames)

    def _write_checkpoint(self, wait: bool) -> None:
        if wait or (self._writer.key(), self._journal.failing) != self._saved:
            self._save_at = time.monotonic() + EVERY
            if self._checkpoint.save(self._writer.state() | {"epoch": self.epoch}, wait=wait):
                self._saved = self._writer.key(), self._journal.failing

    def _publish(self) -> None:
        for (sample, raw, t, run, stray), entry in self._writer.settled if self._repeat else ():
            body = repeated_sample(raw, t, run, stray, next(_REPEATED), entry)
            self._ports.publish(wire.topic(wire.SAMPLES, sample.source), wire.pack(body))
        self._writer.settled.clear()
        for body in self.alarms.outbox:
            self._ports.publish(wire.topic(wire.ALARMS, body["observer"]), wire.pack(body))
        self.alarms.outbox.clear()

    def _end_group(self) -> None:
        streams = self._streams
        self._syncing = {stream: stream.last for stream in streams.unacknowledged}
        streams.unacknowledged.clear()
        self._group_ends, self._grouped, streams.urgent = math.inf, self._writer.samples, False
        self._journal.sync()
        self._acknowledge()

    def _acknowledge(self) -> None:
        if self._journal.synced():
            # Without an answer the publishers' queues would fill, and estimation would stop with the disk.
            unsafe = {"stored": False} if self._journal.failing else {}
            for stream, last in self._syncing.items():
                stream.safe = last
                self._ports.publish(*stream.answer(**unsafe))
            self._syncing = {}
