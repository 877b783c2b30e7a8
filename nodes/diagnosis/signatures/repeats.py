"""Finds a stuck sensor by readings that repeat more than its noise and resolution allow."""

from __future__ import annotations

import math
from typing import NamedTuple

_LEAST_READINGS, _LEAST_REPEATS, _MEMORY = 10, 3, 200


class Repeats(NamedTuple):
    """Of one sensor."""

    last: float = math.nan
    run: int = 0
    """How many times `last` has come again."""
    changes: int = 0
    mean_run: float = 0.0
    longest: int = 0
    change: float = 0.0
    quantum: float = math.inf
    """The smallest change so far."""
    roughness: float = 0.0
    """The mean size of the second difference, which is about twice the noise."""

    def after(self, value: float, healthy: bool) -> Repeats:
        last, run, changes, mean_run, longest, before, quantum, roughness = self
        if value == last:
            return Repeats(last, run + 1, changes, mean_run, longest, before, quantum, roughness)
        if last != last or not healthy:
            return self._replace(last=value, run=0)
        change, weight = value - last, 1 / min(changes + 1, _MEMORY)
        return Repeats(
            value,
            0,
            changes + 1,
            mean_run + weight * (run - mean_run),
            max(longest, run),
            change,
            min(quantum, abs(change)),
            roughness + weight * (abs(change - before) - roughness),
        )

    @property
    def fine(self) -> bool:
        """Whether it has next to never repeated itself."""
        return self.changes >= _LEAST_READINGS and self.mean_run < 0.02 and self.quantum < self.roughness / 4

    def stuck(self, chance: float) -> bool:
        """Whether a healthy sensor would start such a run with less than `chance`.

        A sensor with less noise than resolution may rest for ever, so it is left to the model.
        """
        if self.run < max(_LEAST_REPEATS, 2 * self.longest + 1) or self.changes < _LEAST_READINGS:
            return False
        if self.quantum > self.roughness / 2:
            return False
        # Twice the share of repeats that is seen or expected, since noise is not the same at all times.
        share = 2 * max(self.mean_run / (1 + self.mean_run), self.quantum / self.roughness)
        return max(share, 1e-4) ** self.run < chance
