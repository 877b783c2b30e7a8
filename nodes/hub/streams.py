"""The hub's side of acknowledged delivery: it takes each publisher's messages once and in order.

A stream is what one publisher sends from its start to its end. See docs/delivery.md for the protocol.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..bus import wire
from ..intake.clock_jumps import LONG_SILENCE
from ..intake.live import LiveSynchronizer
from ..intake.sample import Sample
from ..intake.sources import MOST_SOURCES, Source

# Seconds without a message after which a publisher is out of contact: four of its heartbeats.
SILENCE = 2.0
_PAUSE = 1.0  # Seconds between two turns of the hub's loop, from which it may have missed a reconnection.
_REVIEW_EVERY = 0.1
_MOST_STREAMS = 4 * MOST_SOURCES


class Header(NamedTuple):
    boot: int
    seq: int
    after: int
    """The message that must be taken first, or -1."""
    attempt: int
    age: float

    @classmethod
    def of(cls, body: dict[Any, Any]) -> Header | None:
        """None for a message that asks for no acknowledgement."""
        if type(ack := body.get("ack")) is not list or len(ack) < 3:
            return None
        header = cls(body.get("boot"), body.get("seq"), *ack[:3])  # type: ignore[arg-type]
        if set(map(type, header[:4])) != {int} or type(header.age) not in (int, float):
            return None
        return header if 0 <= header.age < 1e9 and -1 <= header.seq < 2**62 else None


@dataclass(slots=True, eq=False)
class Stream:
    source: str
    boot: int
    topic: bytes
    last: int
    """The last `seq` that was taken."""
    watched: bool = False
    """Whether its heartbeats are expected."""
    refused: str = ""
    t: float = -math.inf
    """Its last stamp that was accepted, in `run`."""
    run: int = -1

    safe: int = -1
    """The last `seq` that may be acknowledged."""
    heard: float = 0.0
    absent: bool = True
    """Whether its inputs may be unconfirmed for lack of contact."""
    late_since: float = math.inf

    def save(self) -> tuple[Any, ...]:
        return self.source, self.boot, self.topic, self.last, self.watched, self.refused, self.t, self.run

    def answer(self, **more: Any) -> tuple[bytes, bytes]:
        refused = {"refused": self.refused} if self.refused else {}
        return self.topic, wire.pack({"seq": self.safe} | refused | more)


class Streams:
    def __init__(self, synchronizer: LiveSynchronizer) -> None:
        self.changed: set[Stream] = set()
        """For the journal."""
        self.unanswered: set[Stream] = set()
        self.resends: dict[Stream, int] = {}
        """Those with a gap, and the attempt in which it was seen."""
        self.urgent = False
        """Whether a publisher waits for its answer."""
        self._synchronizer = synchronizer
        self._streams: dict[tuple[bytes, int], Stream] = {}
        self._listened = self._reviewed = 0.0
        """Like `Stream.heard`, in seconds for which the hub has been reading samples."""
        self._turn = self._awaited_until = -math.inf
        self._awaited: set[Stream] = set()

    def admit(self, topic: bytes, name: str, header: Header, body: dict[Any, Any]) -> Stream | None:
        """The message's stream, unless the message is a repeat, or follows a gap."""
        if not (stream := self._streams.get((topic, header.boot))):
            known = header.seq - ("values" in body or "closed" in body) if header.after < 0 else -1
            answers = wire.ACKS + topic[len(wire.SAMPLES) :] + b"%d/" % header.boot
            stream = self._keep(topic, Stream(name, header.boot, answers, known))
        stream.heard = self._listened
        if header.after > stream.last:
            if stream.last < 0:
                del self._streams[topic, header.boot]  # its first message is yet to show where it begins
            self.resends[stream] = header.attempt
            return None
        is_heartbeat = "values" not in body and "closed" not in body
        if new := header.seq > stream.last:
            if lost := header.seq - stream.last - (not is_heartbeat):
                self._count_lost(stream, lost)
            stream.last = header.seq
            self.changed.add(stream)
        if new or not is_heartbeat or header.after >= 0:
            self.unanswered.add(stream)
        if "closed" in body or (is_heartbeat and "more" not in body and header.seq == stream.last):
            self._note_current(stream, watched="closed" not in body)
        return stream if new else None

    def is_delayed(self, stream: Stream, sample: Sample) -> bool:
        """Whether its stamps go on from those that were accepted, and have not been too old for long."""
        if sample.t is not None and not sample.t >= stream.t:
            stream.run = -1
        patient = sample.arrival - stream.late_since < LONG_SILENCE * self._synchronizer.sources.wait
        return stream.run == self._synchronizer.run and patient

    def note(self, stream: Stream, sample: Sample) -> None:
        """Call it when a sample has been offered."""
        synchronizer = self._synchronizer
        if not sample.refused:
            stream.run, stream.late_since = synchronizer.run, math.inf
            stream.t = -math.inf if sample.t is None else sample.t
        elif sample.refused == "too-old" and synchronizer.buffer:
            stream.late_since = min(stream.late_since, sample.arrival)
            synchronizer.unconfirmed.take_overdue(sample, synchronizer.buffer)

    def holds_ticks(self, now: float) -> bool:
        """Whether a publisher may have a backlog from a pause of the hub, which would come too late."""
        if now - self._turn > _PAUSE:
            self._awaited = {stream for stream in self._streams.values() if stream.watched}
            self._turn, self._awaited_until = now, now + 2 * SILENCE
        return bool(self._awaited) and now < self._awaited_until

    def review(self, now: float, listening: bool) -> None:
        """Call it at each turn of the hub's loop."""
        self.holds_ticks(now)
        self._listened += (now - self._turn) * listening
        self._turn = now
        if self._listened - self._reviewed < _REVIEW_EVERY:
            return
        self._reviewed = self._listened
        for stream in self._streams.values():
            if stream.watched and self._listened - stream.heard > SILENCE:
                stream.watched, stream.absent = False, True
                self.changed.add(stream)
                self._awaited.discard(stream)
                if source := self._synchronizer.sources.by_name.get(stream.source):
                    self._flag(source, stream, stream.boot)

    def refuse(self, stream: Stream, reason: str) -> None:
        """Its last sample was dropped whole."""
        stream.refused = reason
        if source := self._synchronizer.sources.by_name.get(stream.source):
            self._flag(source, stream, None)

    def count_gap(self, source: Source) -> None:
        """For a publisher that asks for no acknowledgements, and has lost samples just now."""
        synchronizer = self._synchronizer
        synchronizer.unconfirmed.add(source.name, None, source.lead, synchronizer.inputs_from(source))

    def save(self) -> list[tuple[Any, ...]]:
        return [stream.save() for stream in self._streams.values()]

    def restore(self, saved: Iterable[tuple[Any, ...]]) -> None:
        for fields in saved:
            stream = Stream(*fields)
            self._keep(wire.SAMPLES + stream.topic[len(wire.ACKS) : -len(b"%d/" % stream.boot)], stream)

    def _keep(self, topic: bytes, stream: Stream) -> Stream:
        if len(self._streams) >= _MOST_STREAMS:
            by_age = sorted(self._streams, key=lambda key: self._streams[key].heard)
            for key in by_age[: _MOST_STREAMS // 4]:
                self._awaited.discard(self._streams.pop(key))
        stream.safe = stream.last
        self._streams[topic, stream.boot] = stream
        return stream

    def _note_current(self, stream: Stream, watched: bool) -> None:
        self._awaited.discard(stream)
        self.urgent |= not watched
        if stream.watched != watched:
            stream.watched = watched
            self.changed.add(stream)
        if stream.absent:
            stream.absent = False
            self._synchronizer.unconfirmed.withdraw(stream.source, stream.boot)

    def _count_lost(self, stream: Stream, lost: int) -> None:
        if source := self._synchronizer.sources.by_name.get(stream.source):
            source.lost = min(source.lost + lost, 2**62)
            self._flag(source, stream, None)

    def _flag(self, source: Source, stream: Stream, boot: int | None) -> None:
        synchronizer = self._synchronizer
        in_run = stream.run == synchronizer.run and math.isfinite(stream.t)
        after = synchronizer.grid.position(stream.t) if in_run else source.lead
        synchronizer.unconfirmed.add(source.name, boot, after, synchronizer.inputs_from(source))
