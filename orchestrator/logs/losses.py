"""Counting the messages that a live link loses, and saying so without flooding a terminal."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Callable

QUIET = 10.0  # Seconds between two reports of one reason, so that a steady loss does not flood the terminal.


class Losses:
    """Counts by reason, from any thread. The first of a reason is reported at once, later ones by `tell`."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._report = report
        self._lock = threading.Lock()
        self._told_at: dict[str, float] = {}
        self._untold: dict[str, str] = {}

    def add(self, reason: str, count: int = 1, where: str = "") -> None:
        """`reason` must be one of a fixed few; whatever comes from outside belongs in `where`."""
        if count > 0:
            with self._lock:
                self.counts[reason] += count
                self._untold[reason] = where
            self.tell()

    def tell(self, *, everything: bool = False) -> None:
        """Report the totals that have changed and are due. Call it now and then."""
        now, lines = time.monotonic(), []
        with self._lock:
            for reason, where in list(self._untold.items()):
                if everything or now - self._told_at.get(reason, -math.inf) >= QUIET:
                    self._told_at[reason] = now
                    del self._untold[reason]
                    latest = f" (latest: {where})" if where else ""
                    lines.append(f"{reason}: {self.counts[reason]} so far{latest}")
        for line in lines:
            self._report(line)


class Gaps:
    """Turns sequence numbers into the count of messages missed just before each."""

    def __init__(self) -> None:
        self._next_sample = 0
        self._entry: int | None = None
        self._next_estimate: dict[bytes, int] = {}

    def sample(self, seq: int) -> int:
        """The bus numbers samples from 0 each time it starts."""
        missed = seq - self._next_sample if seq >= self._next_sample else seq
        self._next_sample = seq + 1
        return missed

    def entry(self, entry: int, *, begins: bool = False) -> int:
        """The bus's journal numbers samples and alarms together. A count `begins` after this entry."""
        missed = 0 if begins or self._entry is None else max(0, entry - self._entry - 1)
        self._entry = entry
        return missed

    def estimate(self, topic: bytes, seq: int) -> int:
        """An observer may resume from any number, so only a jump forward proves a loss."""
        missed = max(0, seq - self._next_estimate.get(topic, seq))
        self._next_estimate[topic] = seq + 1
        return missed
