"""Packs the status's table of channels."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...graphs.arrays import Indices
from ..bus.templates import COUNT, FLOAT, Buffer, Packed, Template, pack_entries
from ..intake.live import LiveSynchronizer
from ..intake.settings import Channel

# Channels that share a template. One is made again when a channel's source, or which of its entries it has,
# changes, so a larger one would make each first drop of a reading costly.
_ROWS = 256


class ChannelTable:
    def __init__(self, channels: Mapping[str, Channel], synchronizer: LiveSynchronizer) -> None:
        self._roles, self._synchronizer = {name: one.role for name, one in channels.items()}, synchronizer
        self._names = list(channels)
        self._templates: dict[int, tuple[bytes, Template]] = {}
        self._labels: tuple[list[str], dict[int, str]] = [], {}

    def pack(self, now: float) -> Packed:
        synchronizer, counters = self._synchronizer, self._synchronizer.counters
        sources = {source.number: name for name, source in synchronizer.sources.by_name.items()}
        if (labels := (list(counters.dropped), sources)) != self._labels:
            self._labels, self._templates = labels, {}
        ages = now - synchronizer.last_arrival
        floats = np.column_stack([synchronizer.last_value, synchronizer.last_stamp, ages])
        counts = np.column_stack([counters.received, *counters.dropped.values()])
        has_float, has_count = ~np.isnan(floats), counts != 0
        has_count[:, 0] = True
        shapes = np.column_stack([synchronizer.last_source, has_float, has_count])
        parts: list[Buffer] = []
        for first in range(0, len(self._names), _ROWS):
            rows = slice(first, first + _ROWS)
            if (shape := shapes[rows].tobytes()) != self._templates.get(first, (None,))[0]:
                self._templates[first] = shape, self._template(self._names[rows], shapes[rows])
            template = self._templates[first][1]
            template.write(template.floats, floats[rows][has_float[rows]])
            template.write_counts(counts[rows][has_count[rows]])
            parts.append(template.buffer)
        blank = dict.fromkeys(("value", "t", "age", "source"))
        unknown = {
            name: {"role": "unknown", "received": count, "dropped": {"unknown-channel": count}, **blank}
            for name, count in counters.unknown.items()
            if name not in self._roles
        }
        return Packed.map(len(self._names) + len(unknown), parts + pack_entries(unknown))

    def _template(self, names: list[str], shapes: Indices) -> Template:
        (reasons, sources), table = self._labels, {}
        for name, (source, value, stamp, heard, _, *dropped) in zip(names, shapes.tolist(), strict=True):
            table[name] = {
                "role": self._roles[name],
                "received": COUNT,
                "dropped": {reason: COUNT for reason, some in zip(reasons, dropped, strict=True) if some},
                "value": FLOAT if value else None,
                "t": FLOAT if stamp else None,
                "age": FLOAT if heard else None,
                "source": sources.get(source) if heard else None,
            }
        return Template(b"".join(pack_entries(table)))
