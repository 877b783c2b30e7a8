"""Checks every value on entry, so that nothing behind it meets text, NaN or an absurd number."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, indices
from .drop_counters import DropCounters
from .settings import Channel

LARGEST = 1e15  # Larger values are sentinels or corrupt: near 9e15 a float no longer resolves whole units.
_MOST_CACHED = 500_000  # Names, over all layouts. It bounds memory when the keys change in every message.


class Readings:
    """A sample's values, if they are all floats and have been read into an array already."""

    def __init__(self, names: tuple[str, ...], numbers: Floats) -> None:
        self.names, self.numbers = names, numbers


class _Layout(NamedTuple):
    """What follows from a message's channel names alone. A publisher sends the same ones again and again."""

    known: list[int] | None
    unknown: list[Any]
    channels: Indices
    names: frozenset[int]
    calibration: tuple[Floats, Floats] | None
    least: Floats
    most: Floats
    pack: Callable[..., bytes]


class SampleValidator:
    def __init__(self, channels: Mapping[str, Channel], counters: DropCounters) -> None:
        self._counters = counters
        self._number = {name: index for index, name in enumerate(channels)}
        rows = [
            (one.scale, one.offset, max(one.min, -LARGEST), min(one.max, LARGEST))
            for one in channels.values()
        ]
        self._settings = np.array(rows).reshape(-1, 4).T
        self._layouts: dict[tuple[Any, ...], _Layout] = {}
        self._cached = 0
        self._keys: tuple[Any, ...] = ()
        self._layout = self._learn(self._keys)
        """That of the last message, which had `_keys`."""

    def check(self, raw: Mapping[Any, Any]) -> tuple[Indices, Floats, frozenset[int]]:
        """The usable values, scaled, with their channels. The rest are counted."""
        keys = raw.names if isinstance(raw, Readings) else tuple(raw)
        if keys is not self._keys and keys != self._keys:  # quicker than hashing them
            self._layout = self._layouts.get(keys) or self._learn(keys)
        self._keys, layout = keys, self._layout
        for name in layout.unknown:
            self._counters.drop_unknown(name)
        if isinstance(raw, Readings):
            given, text = raw.numbers if layout.known is None else raw.numbers[layout.known], None
        else:
            given, text = _numbers(tuple(raw.values()), layout)
        channels, values = layout.channels, given
        self._counters.received[channels] += 1
        if layout.calibration:
            with np.errstate(all="ignore"):
                values = values * layout.calibration[0] + layout.calibration[1]
        good = (values >= layout.least) & (values <= layout.most)
        if np.count_nonzero(good) == len(good):
            return channels, values, layout.names
        text = np.zeros(len(good), bool) if text is None else text
        finite = np.isfinite(given)
        for reason, bad in (
            ("not-a-number", text),
            ("not-finite", ~finite & ~text),
            ("out-of-range", finite & ~good),
        ):
            self._counters.drop(channels[bad], reason)
        return channels[good], values[good], frozenset(channels[good].tolist())

    def _learn(self, keys: tuple[Any, ...]) -> _Layout:
        known = [index for index, key in enumerate(keys) if key in self._number]
        unknown = [key for key in keys if key not in self._number]
        channels = indices(self._number[keys[index]] for index in known)
        scale, offset, least, most = self._settings[:, channels]
        calibration = (scale, offset) if (scale != 1).any() or offset.any() else None
        names = frozenset(channels.tolist())
        pack = struct.Struct(f"{len(known)}d").pack
        layout = _Layout(known if unknown else None, unknown, channels, names, calibration, least, most, pack)
        # Unknown names may be long, and each layout has a cost of its own.
        size = 50 + len(keys) + sum(len(repr(name)) for name in unknown) // 50
        if self._cached + size > _MOST_CACHED:
            self._layouts, self._cached = {}, 0
        self._layouts[keys] = layout
        self._cached += size
        return layout


def _numbers(cells: tuple[Any, ...], layout: _Layout) -> tuple[Floats, Mask | None]:
    """Those of the known channels, and which of them were not numbers, if any."""
    if layout.known is not None:
        cells = tuple(map(cells.__getitem__, layout.known))
    try:
        # Several times quicker than `np.array`, and it refuses text, which that would parse.
        return np.frombuffer(layout.pack(*cells)), None
    except (struct.error, OverflowError):  # JSON has whole numbers of any size
        text = np.array([not isinstance(cell, float | int | np.number) for cell in cells], bool)
        numbers = (math.nan if bad else cell for cell, bad in zip(cells, text, strict=True))
        return np.array([min(max(x, -1e300), 1e300) if type(x) is int else x for x in numbers], float), text
