"""Reads what arrives on the publishers' port, which may be anything."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

from ...graphs.errors import printable
from ..bus import wire
from ..bus.sample_reader import SampleReader
from ..bus.sender import CUT_OFF as CUT_OFF
from ..intake.live import LiveSynchronizer
from ..intake.sample import Sample
from ..intake.sources import Source
from .streams import Header, Streams

# Bytes in a message, or `_PER_CHANNEL` for each channel if that is more. Decoding blocks the hub's loop, so
# far larger messages would delay ticks.
LARGEST = 1_000_000
_PER_CHANNEL = 200  # A packed float takes 9 bytes, which leaves room for a long name.
_PROMPT = 0.1  # Seconds. A sample that has waited for less in its publisher is taken to be fresh.
_SEQ, _TAIL = msgpack.packb("seq"), 80  # the keys `seq`, `boot` and `ack` end a map, within so many bytes


class SampleDecoder:
    def __init__(self, synchronizer: LiveSynchronizer) -> None:
        self.streams = Streams(synchronizer)
        self._synchronizer = synchronizer
        self._reader = SampleReader()
        self._largest = max(LARGEST, _PER_CHANNEL * len(synchronizer.counters.channels))

    def admit(self, frames: Sequence[bytes], now: float, number: int = -1) -> Sample | None:
        """Returns the sample that was offered to the synchronizer, if any, which has that `number`."""
        synchronizer, streams = self._synchronizer, self.streams
        reason, body = self._unpack(frames)
        header, stream = Header.of(body), None
        if header:
            stream = streams.admit(frames[0], source_in(frames[0]), header, body, now)
            if not stream or "values" not in body:
                return None
        if not reason and not isinstance(body.get("values"), Mapping):
            reason = "no-values"
        if reason or not (source := synchronizer.sources.find(source_in(frames[0]), now)):
            synchronizer.counters.messages[reason or "too-many-sources"] += 1
            if stream:
                streams.refuse(stream, reason or "too-many-sources")
            return None
        if not header and type(sequence := body.get("seq")) is int:
            boot = body.get("boot")
            if source.count(hash(boot) if type(boot) in (int, float, str, bytes) else None, sequence):
                streams.count_gap(source)
        sample = self._check(source, body, now, number)
        sample.in_step = stream is not None and streams.is_in_step(stream, sample)
        synchronizer.offer(source, sample)
        if stream:
            streams.note(stream, sample)
        return sample

    def read_again(self, topic: bytes, payload: bytes, now: float, number: int) -> Sample | None:
        """A sample that was admitted before, checked but not offered."""
        source = self._synchronizer.sources.find(source_in(topic), now)
        if not source:
            return None
        sample = self._check(source, body := self._reader.unpack(topic, payload), now, number)
        if (buffer := self._synchronizer.buffer) and sample.t is not None and Header.of(body):
            sample.in_step = sample.t > self._synchronizer.grid.seconds(buffer.closed)
        return sample

    def _check(self, source: Source, body: dict[Any, Any], now: float, number: int) -> Sample:
        if (t := body.get("t")) is not None:
            t = float(t) if type(t) in (int, float) else math.nan
        sample = self._synchronizer.check(source, t, body["values"], now)
        sample.number = number
        if not sample.stamped and (header := Header.of(body)) and header.age > _PROMPT:
            sample.age = header.age
        return sample

    def _unpack(self, frames: Sequence[bytes]) -> tuple[str, dict[Any, Any]]:
        """Why the whole message is dropped, or nothing; and as much of its map as can be read."""
        is_sample = len(frames) == 2 and frames[0].startswith(wire.SAMPLES)
        if sum(map(len, frames)) > self._largest:
            return "oversize", _without_values(frames[1]) if is_sample else {}
        if not is_sample:
            return "bad-frames" if len(frames) != 2 else "wrong-topic", {}
        try:
            body = self._reader.unpack(*frames)
        except (ValueError, TypeError, OverflowError):
            return "not-msgpack", _without_values(frames[1])
        return "", body if type(body) is dict else {}


def source_in(topic: bytes) -> str:
    return printable(topic[len(wire.SAMPLES) :].removesuffix(b"/").decode(errors="replace")) or "unnamed"


def _without_values(payload: bytes) -> dict[Any, Any]:
    """The last keys of a map that cannot be used. Without an answer, it would be resent for ever."""
    if (start := payload.rfind(_SEQ, -_TAIL)) < 0:
        return {}
    try:
        return {"values": None} | msgpack.unpackb(b"\x83" + payload[start:])
    except (ValueError, TypeError, OverflowError):
        return {}
