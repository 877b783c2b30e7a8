"""The hub's side of acknowledged delivery: it takes each publisher's messages once and in order.

A stream is what one publisher sends from its start to its end. See docs/delivery.md for the protocol.

The silence of a publisher of inputs means that they have not changed only while it is in contact. So a tick
waits for one that has not been heard since the tick before, and the hub polls it in good time.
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

# Seconds for which a message proves contact, however many ticks close. It bounds the rate of polls.
_FRESH = 0.02
# Seconds without an answer to a poll, before which a publisher is in contact even if the wait is shorter.
_ANSWER = 0.5
# Seconds between two turns of the hub's loop that count as a pause, and for which ticks then wait for the
# publishers' backlogs. The latter covers a reconnection and a heartbeat or two.
_PAUSE, _AFTER_PAUSE = 0.25, 3.0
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
    """Whether it is expected to answer polls."""
    refused: str = ""
    t: float = -math.inf
    """Its last stamp that was accepted, in `run`."""
    run: int = -1
    has_inputs: bool = False

    safe: int = -1
    """The last `seq` that may be acknowledged."""
    heard: float = -math.inf
    polled: float = -math.inf
    unanswered_since: float = math.inf
    absent: bool = True
    """Whether its inputs may be unconfirmed for lack of contact."""
    late_since: float = math.inf

    def save(self) -> tuple[Any, ...]:
        own = self.source, self.boot, self.topic, self.last, self.watched
        return *own, self.refused, self.t, self.run, self.has_inputs

    def answer(self, **more: Any) -> tuple[bytes, bytes]:
        refused = {"refused": self.refused} if self.refused else {}
        return self.topic, wire.pack({"seq": self.safe} | refused | more)


class Streams:
    def __init__(self, synchronizer: LiveSynchronizer) -> None:
        self.changed: set[Stream] = set()
        """For the journal."""
        self.unacknowledged: set[Stream] = set()
        self.requests: dict[Stream, dict[str, Any]] = {}
        """What is to be asked of them at once: to resend, or to answer a poll."""
        self.urgent = False
        """Whether a publisher waits for its acknowledgement."""
        self._synchronizer, synchronizer.may_close = synchronizer, self._may_close
        self._streams: dict[tuple[bytes, int], Stream] = {}
        self._watched: set[Stream] = set()
        self._awaited: set[Stream] = set()
        self._turn = self._awaited_until = self._closed_at = -math.inf
        self._blocked_since, self._has_waited = math.inf, False

    def admit(
        self, topic: bytes, name: str, header: Header, body: dict[Any, Any], now: float
    ) -> Stream | None:
        """The message's stream, unless the message is a repeat, or follows a gap."""
        is_heartbeat = "values" not in body and "closed" not in body
        if not (stream := self._streams.get((topic, header.boot))):
            answers = wire.ACKS + topic[len(wire.SAMPLES) :] + b"%d/" % header.boot
            stream = Stream(name, header.boot, answers, -1)
            if header.after < 0:  # or its first message is yet to show where it begins
                stream.last, source = (
                    header.seq - (not is_heartbeat),
                    self._synchronizer.sources.by_name.get(name),
                )
                stream.has_inputs = source is not None and len(self._synchronizer.inputs_from(source)) > 0
                self._keep(topic, stream)
        if header.after > stream.last:
            self.requests[stream] = {"resend": header.attempt}
            return None
        stream.heard, stream.unanswered_since = now, math.inf
        if new := header.seq > stream.last:
            if lost := header.seq - stream.last - (not is_heartbeat):
                self._count_lost(stream, lost)
            stream.last = header.seq
            self.changed.add(stream)
        if new or not is_heartbeat or header.after >= 0:
            self.unacknowledged.add(stream)
        if "closed" in body or (is_heartbeat and "more" not in body and header.seq == stream.last):
            self.urgent |= "closed" in body
            self._watch(stream, body.get("listening") is True)
            if stream.absent:
                stream.absent = False
                self._synchronizer.unconfirmed.withdraw(stream.source, stream.boot)
        return stream if new else None

    def is_in_step(self, stream: Stream, sample: Sample) -> bool:
        """Whether its stamps go on from those that were accepted, and have not been too old for long."""
        if sample.t is not None and not sample.t >= stream.t:
            stream.run = -1
        patient = sample.arrival - stream.late_since < LONG_SILENCE * self._synchronizer.sources.wait
        return stream.run == self._synchronizer.run and patient

    def note(self, stream: Stream, sample: Sample) -> None:
        """Call it when a sample has been offered."""
        synchronizer = self._synchronizer
        stream.has_inputs = stream.has_inputs or not synchronizer.unconfirmed.inputs.isdisjoint(sample.names)
        if not sample.refused:
            stream.run, stream.late_since = synchronizer.run, math.inf
            stream.t = -math.inf if sample.t is None else sample.t
        elif sample.refused == "too-old" and synchronizer.buffer:
            stream.late_since = min(stream.late_since, sample.arrival)
            synchronizer.unconfirmed.take_overdue(sample, synchronizer.buffer)

    def holds_ticks(self, now: float) -> bool:
        """Whether a publisher may have a backlog from a pause of the hub. Call it at each turn."""
        if now - self._turn <= _PAUSE:
            self._has_waited &= bool(self._awaited)
        elif not self._has_waited:  # or a hub whose every turn is long would close no tick
            self._has_waited = True
            self._awaited, self._awaited_until = set(self._watched), now + _AFTER_PAUSE
            self._blocked_since = math.inf
            self.requests = {stream: {"poll": True} for stream in self._watched} | self.requests
        self._turn = now
        if self._awaited and now > self._awaited_until:
            for stream in [one for one in self._awaited if not one.has_inputs]:
                self._watch(stream, False)
            self._awaited.clear()
        return bool(self._awaited)

    def refuse(self, stream: Stream, reason: str) -> None:
        """Its last sample was dropped whole."""
        stream.refused = reason
        self._flag(stream, None)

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

    def _may_close(self, tick: int, wait: float, now: float) -> bool:
        """For a tick that is otherwise complete."""
        synchronizer, blocked = self._synchronizer, False
        period, patient = synchronizer.grid.period, now - min(self._blocked_since, now) < wait
        for stream in [one for one in self._watched if one.has_inputs]:
            reached = stream.t / period + 1e-3 if stream.run == synchronizer.run else -math.inf
            if reached >= tick:
                continue
            if now - max(stream.polled, stream.heard) > _FRESH / 2:
                stream.polled, stream.unanswered_since = now, min(stream.unanswered_since, now)
                self.requests.setdefault(stream, {"poll": True})
            if reached < tick - 1 and stream.heard < min(self._closed_at, now - _FRESH):
                blocked |= patient
                if not patient and now - stream.unanswered_since > _ANSWER:
                    self._give_up(stream)
        if blocked:
            self._blocked_since = min(self._blocked_since, now)
        else:
            self._blocked_since, self._closed_at = math.inf, now
        return not blocked

    def _keep(self, topic: bytes, stream: Stream) -> None:
        if len(self._streams) >= _MOST_STREAMS:
            by_age = sorted(self._streams, key=lambda key: self._streams[key].heard)
            for key in by_age[: _MOST_STREAMS // 4]:
                self._watch(self._streams.pop(key), False)
        if former := self._streams.get((topic, stream.boot)):
            self._watched.discard(former)
        stream.safe, self._streams[topic, stream.boot] = stream.last, stream
        if stream.watched:
            self._watched.add(stream)

    def _watch(self, stream: Stream, watched: bool) -> None:
        self._awaited.discard(stream)
        if stream.watched != watched:
            stream.watched = watched
            (self._watched.add if watched else self._watched.discard)(stream)
            self.changed.add(stream)

    def _give_up(self, stream: Stream) -> None:
        self._watch(stream, False)
        stream.absent = True
        self._flag(stream, stream.boot)

    def _count_lost(self, stream: Stream, lost: int) -> None:
        if source := self._synchronizer.sources.by_name.get(stream.source):
            source.lost = min(source.lost + lost, 2**62)
        self._flag(stream, None)

    def _flag(self, stream: Stream, boot: int | None) -> None:
        synchronizer = self._synchronizer
        if source := synchronizer.sources.by_name.get(stream.source):
            in_run = stream.run == synchronizer.run and math.isfinite(stream.t)
            after = synchronizer.grid.position(stream.t) if in_run else source.lead
            synchronizer.unconfirmed.add(source.name, boot, after, synchronizer.inputs_from(source))
