"""Holds the likelihood ratios against thresholds, and says which fault they point to."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from .causes import Causes
from .glr_filter import ONSETS, GlrState

MARGIN = 5.0
"""A cause whose log-likelihood is this near to the best is not ruled out."""
_AGES = np.array([1.5, 4.5, 16.0, 64.0, 256.0])
"""In ticks. Calibration treats the onsets between two of these alike."""
_BANDS = len(_AGES) + 1
_LEAST_SPREAD, _ENOUGH = 0.01, 200


class Verdict(NamedTuple):
    cause: int
    onset: int
    size: float
    std: float
    """By the model. Its error adds to that: see `spread`."""
    spread: float
    age: float
    rivals: tuple[int, ...]
    """The other causes that fit about as well, best first."""


class GlrTest:
    """`spread` is, by age and cause, how many times larger a healthy d^2 / c is than the model has it."""

    def __init__(self, causes: Causes) -> None:
        self._causes, scene = causes, causes.scene
        self._ages = _AGES * scene.period
        # Every cause and onset counts as a test of its own, which errs on the quiet side.
        chance = min(scene.false_alarms * scene.period / (ONSETS * max(len(causes), 1)), 1e-3)
        self.limit = NormalDist().inv_cdf(chance / 2) ** 2 if chance else math.inf
        self.spread = np.ones((_BANDS, len(causes)))
        if scene.calibration is not None:
            self._load(scene.calibration)

    def scores(self, track: GlrState) -> Floats:
        """By onset and cause. Each is chi-square with one degree of freedom while all is well."""
        return _squares(track) / self.spread.take(self._ages.searchsorted(track.ages), 0)

    def verdict(self, track: GlrState, scores: Floats) -> Verdict:
        """The causes are compared by the model, and the margin between them widens with its error."""
        squares = _squares(track)
        fits = squares.max(axis=0) / 2 + self._causes.bias
        striking = scores.max(axis=0) >= min(self.limit, scores.max()) / 2
        cause = int(np.where(striking, fits, -np.inf).argmax())
        onset = int(squares[:, cause].argmax())
        spread = float(self.spread[self._ages.searchsorted(track.ages[onset]), cause])
        near = fits >= fits[cause] - MARGIN * max(math.sqrt(spread), min(spread, 1.0))
        rivals = tuple(one for one in np.argsort(-fits).tolist() if near[one] and one != cause)
        # Each onset gives another size, so they are blended by their likelihood.
        weights = np.exp((squares[:, cause] - squares[onset, cause]) / 2 / min(spread, 1.0))
        weights *= squares[:, cause] > 0
        weights /= weights.sum()
        c = track.c[:, cause] + 1e-200
        sizes = track.d[:, cause] / c
        size = float(weights @ sizes)
        std = math.sqrt(weights @ (min(spread, 1.0) / c + np.where(weights > 0, sizes - size, 0.0) ** 2))
        return Verdict(cause, onset, size, std, max(spread, 1.0), float(track.ages[onset]), rivals)

    def statistics(self, track: GlrState) -> Floats:
        """For each band of ages and each cause, d^2 / c at the oldest onset in it."""
        found = np.full(self.spread.shape, np.nan)
        order = track.ages.argsort()[: np.count_nonzero(track.ages < np.inf)]
        squares = np.where(track.c > 0, _squares(track), np.nan)
        for band, onset in dict(zip(self._ages.searchsorted(track.ages[order]), order, strict=True)).items():
            found[band] = squares[onset]
        return found.ravel()

    def calibrate(self, statistics: Floats) -> dict[str, list[float]]:
        """The spread that accounts both for the mean of a healthy run and for its peak.

        It is below one only where the run has enough independent stretches to show that.
        """
        rows = statistics.reshape(len(statistics), *self.spread.shape)
        counts = (rows == rows).sum(axis=0)
        stretches = counts / np.append(_AGES, 2 * _AGES[-1])[:, None]
        rows = np.nan_to_num(rows)
        usual_peak = 2 * np.log(4 * stretches + 4)
        spread = np.maximum(rows.sum(axis=0) / np.maximum(counts, 1), rows.max(axis=0) / usual_peak)
        spread = np.maximum(spread, np.where(stretches > _ENOUGH, _LEAST_SPREAD, 1.0))
        for band in range(1, _BANDS):  # a band that the run hardly reached cannot be better than the last
            spread[band] = np.where(
                stretches[band] < 5, spread[band - 1 : band + 1].max(axis=0), spread[band]
            )
        return {
            str(cause): [float(f"{value:.3g}") for value in column]
            for cause, column in zip(self._causes, spread.T, strict=True)
        }

    def _load(self, calibration: Any) -> None:
        again = "Run `tiersense calibrate` again."
        for index, cause in enumerate(self._causes):
            column = calibration.get(str(cause)) if isinstance(calibration, dict) else None
            if column is None:
                raise ValueError(f"the calibration has nothing for '{cause}'. {again}")
            if not (
                isinstance(column, list | tuple)
                and len(column) == _BANDS
                and all(isinstance(value, int | float) and 0 < value < math.inf for value in column)
            ):
                raise ValueError(f"the calibration of '{cause}' must be {_BANDS} numbers above zero. {again}")
            self.spread[:, index] = column


def _squares(track: GlrState) -> Floats:
    return track.d * track.d / (track.c + 1e-200)
