"""Holds the likelihood ratios against thresholds, and says which fault they point to."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices
from .glr_filter import ONSETS, GlrState
from .hypotheses import Hypotheses

MARGIN = 5.0
"""A hypothesis whose log-likelihood is this near to the best is not ruled out. That is odds of 150 to 1."""
_AGES = np.array([1.5, 4.5, 16.0, 64.0, 256.0])
"""In ticks. Calibration treats the onsets between two of these alike. A model's error grows with the age, and
narrower bands would leave too little of a log for each."""
_BANDS = len(_AGES) + 1
_LEAST_SPREAD, _ENOUGH = 0.01, 200
"""Calibration lowers a threshold to a tenth of its size at most, and only on so many independent stretches.
The mean of that many chi-square values is known to a tenth."""


class BestFit(NamedTuple):
    hypothesis: int
    onset: int
    size: float
    std: float
    """The std of the size if the model is right. The model's error multiplies its square by `spread`."""
    spread: float
    age: float
    rivals: tuple[int, ...]
    """The other hypotheses that fit about as well, best first."""


class GlrTest:
    """By age and hypothesis, `spread` is how many times larger a healthy d^2 / c is than the model says."""

    def __init__(self, hypotheses: Hypotheses) -> None:
        self._hypotheses, scene = hypotheses, hypotheses.scene
        self._ages = _AGES * scene.period
        # Every hypothesis and onset counts as a test of its own, which errs on the quiet side.
        chance = min(scene.false_alarms * scene.period / (ONSETS * max(len(hypotheses), 1)), 1e-3)
        self.limit = NormalDist().inv_cdf(chance / 2) ** 2 if chance else math.inf
        self.spread = np.ones((_BANDS, len(hypotheses)))
        if scene.calibration is not None:
            self._load(scene.calibration)

    def bands(self, ages: Floats) -> Indices:
        """The row of `spread` for each age."""
        return self._ages.searchsorted(ages)

    def scores(self, glr: GlrState, *, calibrated: bool = True) -> Floats:
        """By onset and hypothesis. Each is chi-square with one degree of freedom while all is well."""
        return _squares(glr) / (self.spread.take(self.bands(glr.ages), 0) if calibrated else 1.0)

    def best_fit(self, glr: GlrState, scores: Floats) -> BestFit:
        """The hypotheses are compared by the model, and the margin between them widens with its error."""
        squares, tops = _squares(glr), scores.max(axis=0)
        fits = squares.max(axis=0) / 2 + self._hypotheses.log_prior
        # A large GLR that calibration has put down to the model's error must not win.
        best = int(np.where(tops >= min(self.limit, tops.max()) / 2, fits, -np.inf).argmax())
        squares, c = squares[:, best], glr.c[:, best] + 1e-200
        onset = int(squares.argmax())
        spread = float(self.spread[self.bands(glr.ages[onset]), best])
        (near,) = (fits >= fits[best] - MARGIN * max(math.sqrt(spread), min(spread, 1.0))).nonzero()
        rivals = tuple(one for one in near[(-fits[near]).argsort()].tolist() if one != best)
        # Each onset gives another size, so they are blended by their likelihood.
        weights = np.exp((squares - squares[onset]) / (2 * min(spread, 1.0))) * (squares > 0)
        weights /= weights.sum()
        sizes = glr.d[:, best] / c
        size = float(weights.dot(sizes))
        std = math.sqrt(weights.dot(min(spread, 1.0) / c + np.where(weights > 0, sizes - size, 0.0) ** 2))
        return BestFit(best, onset, size, std, max(spread, 1.0), float(glr.ages[onset]), rivals)

    def statistics(self, glr: GlrState) -> Floats:
        """By band of ages and hypothesis: d^2 / c at the band's oldest onset, and then its largest."""
        found = np.full((2, *self.spread.shape), np.nan)
        if len(order := glr.ages.argsort()[: np.count_nonzero(glr.ages < np.inf)]):
            squares = np.where(glr.c > 0, _squares(glr), np.nan)[order]
            bands, first, counts = np.unique(
                self.bands(glr.ages[order]), return_index=True, return_counts=True
            )
            found[:, bands] = squares[first + counts - 1], np.fmax.reduceat(squares, first)
        return found.ravel()

    def calibrate(self, statistics: Floats) -> dict[str, list[float]]:
        """The spread that accounts both for the mean of a healthy run and for its peak.

        The peak is over all onsets, as the test's own is: a model's error often has an onset too. The spread
        is below one only where the run has enough independent stretches to show that.
        """
        rows, peaks = statistics.reshape(len(statistics), 2, *self.spread.shape).swapaxes(0, 1)
        counts = (rows == rows).sum(axis=0)
        stretches = counts / np.append(_AGES, 2 * _AGES[-1])[:, None]
        mean = np.nansum(rows, axis=0) / np.maximum(counts, 1)
        # The largest of k chi-square values is about 2 log k. A stretch holds a few that are independent.
        usual_peak = 2 * np.log(4 * stretches + 4)
        spread = np.fmax(mean, np.fmax.reduce(peaks) / usual_peak)
        spread = np.maximum(spread, np.where(stretches > _ENOUGH, _LEAST_SPREAD, 1.0))
        for band in range(1, _BANDS):  # a band that the run hardly reached cannot be better than the last
            spread[band] = np.where(
                stretches[band] < 5, spread[band - 1 : band + 1].max(axis=0), spread[band]
            )
        return {
            str(hypothesis): [float(f"{value:.3g}") for value in column]
            for hypothesis, column in zip(self._hypotheses, spread.T, strict=True)
        }

    def _load(self, calibration: Any) -> None:
        again = "Run `tiersense calibrate` again."
        for index, hypothesis in enumerate(self._hypotheses):
            column = calibration.get(str(hypothesis)) if isinstance(calibration, dict) else None
            if column is None:
                raise ValueError(f"the calibration has nothing for '{hypothesis}'. {again}")
            if not (
                isinstance(column, list | tuple)
                and len(column) == _BANDS
                and all(isinstance(value, int | float) and 0 < value < math.inf for value in column)
            ):
                raise ValueError(
                    f"the calibration of '{hypothesis}' must be {_BANDS} numbers above zero. {again}"
                )
            self.spread[:, index] = column


def _squares(glr: GlrState) -> Floats:
    return glr.d * glr.d / (glr.c + 1e-200)
