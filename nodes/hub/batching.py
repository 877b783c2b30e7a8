"""Says when the boundaries held for a process are worth waking it for.

Waking a process costs far more than what it then does with a boundary. A parent is therefore woken once
for all its children's, and once for all that come from above, and a leaf gets its own with the next frame.
"""

from __future__ import annotations

from collections.abc import Sequence

LONGEST_HOLD = 0.02
"""Seconds after which an incomplete batch goes anyway."""


class Batches:
    """`groups` are the origins whose boundaries arrive together, once a tick."""

    def __init__(self, groups: Sequence[frozenset[int]]) -> None:
        self._group_of = {origin: group for group in groups for origin in group}
        self._come: dict[frozenset[int], set[int]] = {group: set() for group in groups}

    def completes(self, origin: int) -> bool:
        """Note a boundary, and say whether it is the last of its batch or belongs to none."""
        group = self._group_of.get(origin)
        if group is None:
            return True
        come = self._come[group]
        if origin in come:  # the count is out of step with the ticks
            self._come[group] = {origin}
            return True
        come.add(origin)
        if len(come) < len(group):
            return False
        come.clear()
        return True

    def restart(self) -> None:
        for come in self._come.values():
            come.clear()
