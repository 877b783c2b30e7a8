"""The times during which something held, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass
class TimeSpan:
    start: float
    end: float
    names: dict[str, None]
    """Those for which it held at some time in the span, in the order in which they joined."""
    broken: bool = False
    """Whether it was made of several, with gaps between them."""


class TimeSpans(list[TimeSpan]):
    """At most `most` spans in time order. Beyond that, the two that are closest become one."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def add(self, start: float, end: float, names: Iterable[str] = (), reach: float = 0.0) -> None:
        """It extends the last span if that ends within `reach` of `start`."""
        if self and start - reach <= self[-1].end:
            self[-1].end = max(self[-1].end, end)
            self[-1].names |= dict.fromkeys(names)
            return
        self.append(TimeSpan(start, end, dict.fromkeys(names)))
        if len(self) > self._most:
            at = min(range(1, len(self)), key=lambda index: self[index].start - self[index - 1].end)
            before, after = self[at - 1], self.pop(at)
            before.end, before.names, before.broken = after.end, before.names | after.names, True
