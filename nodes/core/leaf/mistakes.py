"""The common mistakes in a channel, and how each is told from the size of an error."""

from __future__ import annotations

import math
from typing import NamedTuple

_CONVERSIONS = {
    "its sign is wrong; give it `scale: -1`": (-1.0, 0.0),
    "it is in degF; give it `scale: 0.5556` and `offset: -17.78`": (1.8, 32.0),
    "it is in K; give it `offset: -273.15`": (1.0, 273.15),
    "it is in degC; give it `offset: 273.15`": (1.0, -273.15),
    **{
        f"its unit is wrong; give it `scale: {10.0**-power:g}`": (10.0**power, 0.0)
        for power in (-6, -5, -3, -2, -1, 1, 2, 3, 5, 6)
    },
}
"""What a sensor reads, as a scale and an offset of the truth, for each common mistake."""
_ZERO_CELSIUS = 273.15
_UNITS = [*(10.0**power for power in (-1, 1, 2, 3, 6)), 60.0, 3600.0]


class WrongInput(NamedTuple):
    """A hypothesis about an input that would explain a misfit."""

    value: float
    """As it is sent."""
    size: float
    of_gain: bool
    """Whether `size` is a share of the value, and not an offset."""
    linear: bool
    """Whether the model is linear in this input. If not, `size` only gives the direction."""
    resting: bool
    """Whether it has varied before, but not since long before the misfit."""
    span: float
    """Of the values that it has had."""


def conversion(reading: float, expected: float) -> str | None:
    """The mistake that would turn the one into the other, if there is such a one."""
    for text, (scale, offset) in _CONVERSIONS.items():
        if expected and abs((reading - offset) / scale - expected) < 0.2 * min(abs(expected), 50.0):
            return text
    return None


def explained(error: WrongInput) -> tuple[int, str]:
    """How likely such an error is, from 0 to 2, and how the input would have to be for the readings to
    fit."""
    value, size, of_gain, linear, resting, span = error
    gain, change = 1 + size, size * value if of_gain else size
    way, ordinary = "higher" if change > 0 else "lower", abs(change) < 2 * max(span, abs(value))
    if linear and of_gain and abs(gain + 1) < 0.3:
        return 2, "had the opposite sign. Likely its sign is wrong; give it `scale: -1`"
    if linear and not of_gain and abs(abs(size) - _ZERO_CELSIUS) < 15:
        text = f"were {abs(size):.0f} {way}. If it is a temperature, it is in K for degC, or the reverse"
        return 1 + (abs(value - _ZERO_CELSIUS) < 100 and size < 0), f"{text}: they differ by {_ZERO_CELSIUS}"
    if (
        linear
        and of_gain
        and gain > 0
        and (near := [one for one in _UNITS if abs(math.log(gain / one)) < 0.35])
    ):
        return 1 + (
            near[0] > 10
        ), f"were {near[0]:g} times as large. Likely its unit is wrong; give it `scale: {near[0]:g}`"
    if resting and ordinary:
        return 1, f"were {way}. It has long stayed at {value:.6g}, so it may be frozen"
    if not linear:
        return int(ordinary), f"were {way} than {value:.4g}. Check its meter, its sign and its unit"
    if of_gain:
        how = "far smaller" if abs(gain) < 0.05 else f"{gain:.2g} times as large"
        return int(ordinary), f"were {how}. Check its meter and its unit, or give it a `tolerance`"
    return int(ordinary), f"were {abs(size):.2g} {way}. Check its meter"
