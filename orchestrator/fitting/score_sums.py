"""Scores that add up over sensors and logs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...nodes.intake.scores import BAND
from .prediction import PredictionErrors


@dataclass
class ScoreSums:
    """The number of readings, the sum of their squared errors, and how many were in their band."""

    count: int = 0
    squares: float = 0.0
    held: float = 0.0

    def __add__(self, other: ScoreSums) -> ScoreSums:
        return ScoreSums(self.count + other.count, self.squares + other.squares, self.held + other.held)

    @property
    def rmse(self) -> float:
        return (self.squares / self.count) ** 0.5

    @property
    def inside(self) -> float:
        """The share of readings in their 95 % band."""
        return self.held / self.count


def score_sums(sensors: Sequence[str], errors: PredictionErrors) -> dict[str, ScoreSums]:
    """The score of each sensor that has a reading."""
    return {
        name: ScoreSums(count, float(np.nansum(error**2)), float(np.sum(np.abs(error) <= BAND * std)))
        for name, error, std in zip(sensors, errors.error.T, errors.std.T, strict=True)
        if (count := int(np.isfinite(error).sum()))
    }
