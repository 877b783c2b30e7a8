"""Decides what a state's value becomes when its `unit` has been edited.

A unit is only a label, so the edit may correct the label, or come with new numbers throughout the file. The
state's `initial` tells which: it must have changed as the value is to.
"""

from __future__ import annotations

import math
from typing import NamedTuple


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def is_like(self, other: Conversion) -> bool:
        """To the four digits that a launch file may give."""
        return math.isclose(self.scale, other.scale, rel_tol=1e-3) and math.isclose(
            self.offset, other.offset, rel_tol=1e-3, abs_tol=1e-9
        )


SAME = Conversion()
_PREFIXES = {"": 1.0, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_IN_SI: dict[str, tuple[str, float, float]] = {
    **{
        prefix + unit: (base, size * times, 0.0)
        for unit, base, size in [
            *((unit, unit, 1.0) for unit in ("Pa", "V", "A", "W", "J", "m", "g", "N", "m/s", "g/s")),
            ("bar", "Pa", 1e5),
            ("Wh", "J", 3600.0),
            ("Ah", "As", 3600.0),
        ]
        for prefix, times in _PREFIXES.items()
    },
    "K": ("K", 1.0, 0.0),
    **dict.fromkeys(("degC", "°C"), ("K", 1.0, 273.15)),
    **dict.fromkeys(("degF", "°F"), ("K", 5 / 9, 273.15 - 32 * 5 / 9)),
    "psi": ("Pa", 6894.757, 0.0),
    "rad/s": ("rad/s", 1.0, 0.0),
    "rpm": ("rad/s", math.tau / 60, 0.0),
}
"""By label: the base unit, and the scale and the offset that lead to it."""


def conversion(
    units: tuple[str, str], means: tuple[float, float], stds: tuple[float, float]
) -> Conversion | None:
    """From the old and the new `unit`, `initial` and `initial_std`. None if they fit no conversion."""
    if units[0] == units[1]:
        return SAME
    candidates = []
    if (old := _IN_SI.get(units[0])) and (new := _IN_SI.get(units[1])) and old[0] == new[0]:
        candidates.append(Conversion(old[1] / new[1], (old[2] - new[2]) / new[1]))
    fitting = [
        one
        for one in (*candidates, SAME)
        if abs(one.scale * means[0] + one.offset - means[1]) <= stds[1]
        and 0.8 * stds[1] <= one.scale * stds[0] <= 1.25 * stds[1]
    ]
    if len(fitting) == 1 or (fitting and fitting[0] == SAME):
        return fitting[0]
    # An offset leaves the std as it is, and a new scale is often given with a std that was not converted.
    near = [
        one for one in (*candidates, SAME) if abs(one.scale * means[0] + one.offset - means[1]) <= stds[1]
    ]
    return near[0] if len(near) == 1 and near[0] != SAME else None
