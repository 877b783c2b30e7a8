"""What a launch file says about channels and time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Channel:
    """A named live value. What arrives is multiplied by `scale`, then `offset` is added."""

    role: Literal["input", "sensor", "validation", "command"]
    """A command only passes through, from a controller to the plant."""
    measures: str = ""
    std: float = 0.0
    scale: float = 1.0
    offset: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    timeout: float | None = None
    """Seconds without a sample after which the channel counts as silent."""
    default: float | None = None
    """An input's value until its first sample. Without one, the first tick waits for the input."""
    nominal: float | None = None
    """An input's typical value, for planning the tree."""
    angle: bool = False
    """Whether it is in radians, and wraps round."""
    noise: float = 0.0
    """The std of an input's noise."""
    tolerance: float = 0.0
    """The relative std of an input's gain."""

    def usable(self, sent: object) -> float | None:
        """The converted value, unless it is no number or out of range."""
        if not isinstance(sent, int | float):
            return None
        value = sent * self.scale + self.offset
        return value if math.isfinite(value) and self.min <= value <= self.max else None


@dataclass(frozen=True)
class Timing:
    clock: Literal["samples", "wall"] = "samples"
    wait: float = 1.0
    """Real seconds for which a tick waits for readings that are due."""
    lateness: float | None = None
    """Seconds by which a reading may be late and still be used. By default, ten ticks."""
    stamp_on_arrival: frozenset[str] = frozenset()
    """Sources whose own stamps are ignored."""
