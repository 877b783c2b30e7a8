"""Writes and reads the numbers of a msgpack message in place, where all else in it stays the same.

A map of 100,000 names takes tens of milliseconds to build and pack, or to unpack. Its numbers alone take one.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import msgpack
import numpy as np

from ...graphs.arrays import Floats, Indices, indices

# These mark the places of numbers. Packed, each has the byte 0xff, which no UTF-8 text has.
FLOAT, COUNT = -sys.float_info.max, 2**64 - 1
_MARKS = re.compile(re.escape(msgpack.packb(FLOAT)) + b"|" + re.escape(msgpack.packb(COUNT)))
_FLOAT_CODE = msgpack.packb(FLOAT)[0]
Buffer = bytes | bytearray | memoryview


class Template:
    """`packed` is msgpack with `FLOAT` and `COUNT` in place of its numbers."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self.buffer = packed, bytearray(packed)
        starts = indices(match.end() - 8 for match in _MARKS.finditer(packed))
        is_float = np.frombuffer(packed, np.uint8)[starts - 1] == _FLOAT_CODE
        self.floats, self.counts = starts[is_float], starts[~is_float]
        """The places of the numbers, in their order."""
        # Views in which a number starts at every byte.
        shape = (max(len(packed) - 7, 0),)
        self._as_floats = np.ndarray(shape, ">f8", self.buffer, strides=(1,))
        self._as_counts = np.ndarray(shape, ">u8", self.buffer, strides=(1,))

    def write(self, places: Indices, values: Floats | float) -> None:
        self._as_floats[places] = values

    def write_counts(self, values: Indices) -> None:
        self._as_counts[self.counts] = values

    def read(self, data: bytes, start: int) -> Floats | None:
        """The floats, if `data` from `start` on differs from the template in nothing else."""
        if len(data) - start < len(self._packed):
            return None
        self.buffer[:] = memoryview(data)[start : start + len(self._packed)]
        values = self._as_floats[self.floats].astype(float)
        self._as_floats[self.floats] = FLOAT
        return values if self.buffer == self._packed else None


class Packed:
    """A value that is msgpack already, in one or more parts."""

    def __init__(self, *parts: Buffer) -> None:
        self.parts = parts

    @classmethod
    def map(cls, size: int, entries: Iterable[Buffer]) -> Packed:
        """`entries` has `size` keys and their values in all."""
        return cls(msgpack.Packer().pack_map_header(size), *entries)


def pack_entries(entries: Mapping[str, Any]) -> list[Buffer]:
    """A map without its header. Its values may be `Packed`."""
    parts: list[Buffer] = []
    pack = msgpack.Packer().pack
    for key, value in entries.items():
        parts += (pack(key), *value.parts) if isinstance(value, Packed) else (pack(key), pack(value))
    return parts


def pack_map(entries: Mapping[str, Any]) -> bytes:
    return b"".join(Packed.map(len(entries), pack_entries(entries)).parts)
