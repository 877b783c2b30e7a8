"""Cuts a frame down to the channels that one process reads.

With whole frames, the hub's traffic would grow with the product of the channels and the processes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...graphs.arrays import Indices
from ..bus import link
from ..core.messages import Frame, MeasurementSet
from .network import Network

_MOST_CACHED = 64  # Layouts of samples. A publisher sends the same channels again and again.


class FrameParts:
    """Call it with a frame and a process, for that process's payload."""

    def __init__(self, network: Network) -> None:
        self._read = network.channels_read
        self._whole: tuple[Frame | None, bytes] = None, b""
        self._places: list[dict[int, tuple[Indices, Indices, Indices]]] = [{} for _ in self._read]

    def __call__(self, frame: Frame, process: int) -> bytes:
        if not self._read:
            if self._whole[0] is not frame:
                self._whole = frame, link.encode(frame)
            return self._whole[1]
        # An empty set is still sent, so that the filters stop at the same stamps however they are packed.
        part = replace(frame, measurements=[self._own(one, process) for one in frame.measurements])
        return link.encode_part(part, self._read[process])

    def _own(self, measured: MeasurementSet, process: int) -> MeasurementSet:
        offset, channels, values, counts = measured
        cache = self._places[process]
        if id(channels) not in cache:
            if len(cache) >= _MOST_CACHED:
                cache.clear()
            places = np.flatnonzero(np.isin(channels, self._read[process], kind="table"))
            cache[id(channels)] = channels, places, channels.take(places)  # holding it keeps its id unique
        _, places, own = cache[id(channels)]
        return offset, own, values.take(places), None if counts is None else counts.take(places)


def size_of(frame: Frame) -> int:
    """In bytes, roughly."""
    return (
        frame.held.nbytes + frame.silent.nbytes + sum(200 + 2 * one[2].nbytes for one in frame.measurements)
    )
