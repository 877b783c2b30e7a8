"""Counts what came and what was dropped, by channel and reason, and keeps the latest events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ...graphs.errors import printable
from .events import EventQueue

MOST_UNKNOWN = 200  # Names counted singly. Each is a row in every status message, and publishers choose them.


class DropCounters:
    def __init__(self, channels: Sequence[str]) -> None:
        self.channels = list(channels)
        self.received = np.zeros(len(channels), np.int64)
        self.dropped: dict[str, np.ndarray] = {}
        self.unknown: Counter[str] = Counter()
        self.messages: Counter[str] = Counter()
        """Whole messages that were dropped before any channel was read."""
        self.events = EventQueue()
        """Events that have not yet been reported to the user."""

    def reset(self) -> None:
        self.received[:] = 0
        self.dropped.clear()
        self.unknown.clear()
        self.events.take()

    def drop(self, channels: Iterable[int] | np.ndarray, reason: str, count: int = 1) -> None:
        if reason not in self.dropped:
            self.dropped[reason] = np.zeros(len(self.channels), np.int64)
        self.dropped[reason][channels if isinstance(channels, np.ndarray) else list(channels)] += count

    def drop_unknown(self, name: object) -> None:
        shown = printable(name if isinstance(name, str) else repr(name))
        if shown in self.unknown or len(self.unknown) < MOST_UNKNOWN:
            self.unknown[shown] += 1
        else:
            self.messages["unknown-channel"] += 1

    def drops_by_channel(self) -> dict[str, dict[str, int]]:
        """Only channels with drops, unknown ones too."""
        drops: dict[str, dict[str, int]] = {name: {"unknown-channel": n} for name, n in self.unknown.items()}
        for reason, counts in self.dropped.items():
            for index in np.flatnonzero(counts):
                drops.setdefault(self.channels[index], {})[reason] = int(counts[index])
        return drops
