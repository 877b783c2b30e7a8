"""Decides from a bank's residuals which actuator has failed, by how much, and when it has recovered.

An alarm is raised when the residual of the observer that trusts every actuator lies along one of them, while
that of the observer that is blind to this one stays small (Tannous 2020, 6.9 and 6.13). The sensors stand
beside the actuators as further hypotheses, so that a faulty one does not get a pump blamed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.errors import listing
from ...estimators.options import number

ENTRIES = 7
TIME, SCORE, MISFIT, FREEDOM, OFFSET, PRECISION, COMMAND = range(ENTRIES)
"""What a sample leaves for each hypothesis. SCORE is the first observer's residual along that fault, and is
standard normal in health. The rest are from the observer that is blind to the fault."""
QUIET = 3.0
"""The stds within which a statistic is taken for noise, which is wrong about three times in a thousand."""
_ODDS = 2 * math.log(1e6)
"""The misfit above the least at which a suspect is dropped. The odds are high, since it never returns."""
_TIE = 0.5
"""Misfits that differ by less than this, which is odds of 1.3 to 1, count as equal."""
_MEMORY = 20
"""Windows over which a size is averaged. With far more, it would not follow a fault that grows."""


class StandingFault(NamedTuple):
    """A fault that stands. Arrays have an entry for each hypothesis: the actuators, then the sensors."""

    since: float
    excess: Floats
    """Each observer's misfit so far, above the least. Infinite for a hypothesis that is not suspected."""
    sums: Floats
    """The sums of the least-squares fit of offset = share * command: its precision, and that times the
    share."""
    shown: Floats
    """The sums as they last were while the fault held steady, so that a passing size is never reported."""
    steady: int
    """Samples in a row for which its size has held."""
    healthy: int
    """Samples in a row in which it has not shown."""
    reported: bool
    """Whether an actuator has ever been as likely as any sensor."""

    @property
    def suspects(self) -> list[int]:
        return [int(k) for k in np.argsort(self.excess, kind="stable") if self.excess[k] < math.inf]


class IsolationTest:
    """`chance` is that of a false alarm at one sample. `score_std` and `misfit` scale the healthy
    statistics."""

    def __init__(self, actuators: int, window: int, chance: float, score_std: Floats, misfit: float) -> None:
        self._actuators, self.window, self.score_std, self.misfit = actuators, window, score_std, misfit
        self.threshold = -NormalDist().inv_cdf(min(chance / len(score_std), 0.01) / 2) if chance else math.inf
        # So that it takes half a window of samples to raise an alarm, and a spike cannot.
        self._most = self.threshold * math.sqrt(window) / (window / 2 - 0.25)

    def scores(self, rows: Floats) -> Floats:
        """For each hypothesis: standard normal in health, or narrower."""
        clipped = np.clip(rows[:, SCORE] / self.score_std, -max(self._most, 3.0), max(self._most, 3.0))
        return clipped.sum(axis=0) / math.sqrt(self.window)

    def open(self, rows: Floats) -> StandingFault | None:
        scores, recent = np.abs(self.scores(rows)), rows[-(self.window // 2) :]
        if scores.max() <= self.threshold:
            return None
        misfit, quiet = self.fit(recent)
        # What raised the score must still be there: the tail of a passing upset is no fault.
        present = np.abs(recent[:, SCORE].sum(axis=0) / self.score_std) > QUIET * math.sqrt(len(recent))
        sums = sums_of(recent)
        real = [abs(self.size(sums, k)[0]) >= QUIET * self._bias(recent, k) for k in range(len(scores))]
        named = quiet & present & real & (scores > self.threshold)
        if not named.any() or misfit[named].min() > misfit.min() + _ODDS:
            return None
        suspected = (misfit <= misfit.min() + _ODDS) & real & (scores > self.threshold / 2)
        excess = np.where(suspected, misfit - misfit[suspected].min(), math.inf)
        tails = np.cumsum(rows[::-1, SCORE, excess.argmin()].clip(-self._most, self._most))
        lasted = 1 + int((tails**2 / np.arange(1, len(rows) + 1)).argmax())
        since, sums = float(rows[-lasted, TIME, 0]), sums_of(recent[-lasted:])
        return StandingFault(since, excess, sums, sums, self.window, 0, self._actuator_fits(excess))

    def follow(self, fault: StandingFault, rows: Floats) -> tuple[StandingFault | None, int | None]:
        """The fault after one more sample, if it stands.

        If the fault has jumped or gone, also the hypothesis whose observer the others must start afresh from.
        """
        last, recent, best = rows[-1], rows[-(self.window // 2) :], fault.suspects[0]
        misfit, quiet = self.fit(recent)
        rival = int(np.where(quiet, misfit, math.inf).argmin())
        if quiet[rival] and not quiet[fault.suspects].any() and misfit[best] > misfit[rival] + _ODDS:
            return None, rival
        if not self.fit(rows[-1:])[1][fault.suspects].any():
            return fault, None  # a spike, or a second fault: nothing can be learnt of the first
        excess = fault.excess + np.minimum(last[MISFIT] / self.misfit, _ODDS / 2)
        excess -= excess.min()
        excess[excess > _ODDS] = math.inf
        sums = fault.sums * np.where(last[COMMAND] != 0, 1 - 1 / (_MEMORY * self.window), 1) + sums_of(
            rows[-1:]
        )
        (share, std), (lately, lately_std) = self.size(sums, best), self.size(sums_of(recent), best)
        if jumped := abs(lately - share) > self.threshold * lately_std:
            sums, share, std = sums_of(recent), lately, lately_std
        std = max(std, self._bias(recent, best))
        gone = abs(share) < QUIET * std or abs(lately) < min(abs(share) / 2, QUIET * lately_std)
        healthy = fault.healthy + 1 if gone and abs(self.scores(rows)[best]) < self.threshold / 2 else 0
        if not last[COMMAND, best]:
            healthy = fault.healthy  # an idle actuator looks healthy
        if healthy >= self.window:
            return None, best
        steady = 0 if jumped or gone else fault.steady + 1
        shown = sums if steady >= self.window // 2 else fault.shown
        reported = fault.reported or self._actuator_fits(excess)
        return StandingFault(
            fault.since, excess, sums, shown, steady, healthy, reported
        ), best if jumped else None

    def fit(self, rows: Floats) -> tuple[Floats, Mask]:
        """Each blind observer's misfit over some samples, and whether noise explains it."""
        misfit = rows[:, MISFIT].sum(axis=0) / self.misfit
        return misfit, misfit <= chi_square(rows[:, FREEDOM].sum(axis=0), QUIET)

    def size(self, sums: Floats, hypothesis: int) -> tuple[float, float]:
        """The share and its std, which is infinite for an idle actuator."""
        precision, weighted = sums[:, hypothesis].tolist()
        if precision <= 0:
            return 0.0, math.inf
        return weighted / precision, float(self.score_std[hypothesis]) / math.sqrt(precision)

    def _bias(self, rows: Floats, hypothesis: int) -> float:
        """What calibration adds to the std of a share: the model's own error, which does not average out."""
        std = self.size(sums_of(rows), hypothesis)[1]
        return std * (1 - 1 / float(self.score_std[hypothesis])) if std < math.inf else 0.0

    def _actuator_fits(self, excess: Floats) -> bool:
        return bool(excess[: self._actuators].min() < _TIE)


def scales(calibration: Any, hypotheses: list[str]) -> tuple[Floats, float]:
    """The test's `score_std` and `misfit`, from a launch file, whose key for the first is `push`."""
    if calibration is None:
        return np.ones(len(hypotheses)), 1.0
    stored = calibration.get("push") if isinstance(calibration, Mapping) else None
    if not isinstance(stored, Mapping) or set(stored) != set(hypotheses):
        raise ValueError(f"the calibration is not for {listing(hypotheses)}. Run `tiersense calibrate` again")
    wider = np.array([number("push", stored[name], above=0) for name in hypotheses])
    return wider, number("misfit", calibration.get("misfit"), above=0)


def chi_square(freedom: Floats, z: float) -> Floats:
    """The quantile that is as rare as `z` standard deviations, after Wilson and Hilferty."""
    freedom = np.maximum(freedom, 1.0)
    return freedom * (1 - 2 / (9 * freedom) + z * np.sqrt(2 / (9 * freedom))) ** 3


def sums_of(rows: Floats) -> Floats:
    weight = rows[:, PRECISION] * rows[:, COMMAND]
    return np.array([(weight * rows[:, COMMAND]).sum(axis=0), (weight * rows[:, OFFSET]).sum(axis=0)])
