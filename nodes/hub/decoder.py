"""Reads what arrives on the publishers' port, which may be anything."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ...graphs.errors import printable
from ..bus import wire
from ..bus.sample_reader import SampleReader
from ..intake.live import LiveSynchronizer

# Bytes in a message, or `_PER_CHANNEL` for each channel if that is more. Decoding blocks the hub's loop, so
# far larger messages would delay ticks.
LARGEST = 1_000_000
# ZeroMQ closes the connection of a larger frame, unread. It is far above `LARGEST`, so that most oversize
# messages are counted and their publisher stays connected.
CUT_OFF = 2**27
_PER_CHANNEL = 200  # A packed float takes 9 bytes, which leaves room for a long name.


class SampleDecoder:
    def __init__(self, synchronizer: LiveSynchronizer) -> None:
        self._synchronizer = synchronizer
        self._reader = SampleReader()
        self._largest = max(LARGEST, _PER_CHANNEL * len(synchronizer.counters.channels))

    def admit(self, frames: Sequence[bytes], now: float) -> None:
        if reason := self._offer(frames, now):
            self._synchronizer.counters.messages[reason] += 1

    def _offer(self, frames: Sequence[bytes], now: float) -> str:
        """Returns why the whole message is dropped, or nothing."""
        if sum(map(len, frames)) > self._largest:
            return "oversize"
        if len(frames) != 2:
            return "bad-frames"
        topic, payload = frames
        if not topic.startswith(wire.SAMPLES):
            return "wrong-topic"
        try:
            body = self._reader.unpack(topic, payload)
        except (ValueError, TypeError, OverflowError):
            return "not-msgpack"
        if type(body) is not dict or not isinstance(values := body.get("values"), Mapping):
            return "no-values"
        name = topic[len(wire.SAMPLES) :].removesuffix(b"/").decode(errors="replace")
        source = self._synchronizer.sources.find(printable(name) or "unnamed", now)
        if source is None:
            return "too-many-sources"
        if type(sequence := body.get("seq")) is int:
            boot = body.get("boot")
            source.count(hash(boot) if type(boot) in (int, float, str, bytes) else None, sequence)
        if (t := body.get("t")) is not None:
            t = float(t) if type(t) in (int, float) else math.nan
        self._synchronizer.offer(source, t, values, now)
        return ""
