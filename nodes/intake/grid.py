"""Converts between seconds and ticks."""

from __future__ import annotations

from fractions import Fraction

FURTHEST = 2.0**50
"""Beyond this many ticks, a float cannot tell a tick's parts apart."""


class Grid:
    def __init__(self, period: float) -> None:
        self.period = period
        # As a ratio, so that the third tick of 0.1 s is at 0.3, and not at 0.30000000000000004.
        self._numerator, self._denominator = Fraction(repr(period)).as_integer_ratio()

    def position(self, seconds: float) -> float:
        """In ticks. A stamp within rounding error of a tick is put exactly on it."""
        position = seconds / self.period
        nearest = round(position)
        return float(nearest) if abs(position - nearest) <= 1e-6 + 4e-16 * abs(position) else position

    def seconds(self, tick: int) -> float:
        return tick * self._numerator / self._denominator
