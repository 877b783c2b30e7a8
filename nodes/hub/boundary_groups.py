"""Decides when to send a process the boundary estimates that are queued for it.

Waking a process costs far more than what it then does with a boundary. A parent is therefore woken once for
all its children's, and once for all that come from above, and a leaf gets its own with the next frame.
"""

from __future__ import annotations

from collections.abc import Sequence

# Seconds after which an incomplete group is sent anyway. Each lost message delays a tick by this much, while
# a much shorter hold would split groups whose members are merely scheduled apart.
LONGEST_HOLD = 0.02


class BoundaryGroups:
    """`groups` are the origins whose boundaries arrive together, once a tick."""

    def __init__(self, groups: Sequence[frozenset[int]]) -> None:
        self._group_of = {origin: group for group in groups for origin in group}
        self._arrived: dict[frozenset[int], set[int]] = {group: set() for group in groups}

    def completes(self, origin: int) -> bool:
        """Note a boundary, and say whether it is the last of its group or belongs to none."""
        group = self._group_of.get(origin)
        if group is None:
            return True
        arrived = self._arrived[group]
        if origin in arrived:  # the count is out of step with the ticks
            self._arrived[group] = {origin}
            return True
        arrived.add(origin)
        if len(arrived) < len(group):
            return False
        arrived.clear()
        return True

    def restart(self) -> None:
        for arrived in self._arrived.values():
            arrived.clear()
