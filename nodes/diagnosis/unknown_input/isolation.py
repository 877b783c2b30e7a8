"""Decides from a bank's residuals which actuator has failed, by how much, and when it has recovered.

An alarm is raised when the observer that trusts every actuator is pushed along one of them, while the
observer that is blind to that one stays quiet (Tannous 2020, 6.9 and 6.13). The sensors stand beside the
actuators as further *causes*, so that a faulty one does not get a pump blamed.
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
TIME, PUSH, MISFIT, FREEDOM, OFFSET, PRECISION, COMMAND = range(ENTRIES)
"""What a sample leaves for each cause. PUSH is standard normal in health; the rest are its observer's."""
_QUIET = 3.0  # standard deviations
_ODDS = 2 * math.log(1e6)  # the misfit, above the least, at which a suspect is let go
_TIE = 0.5
_MEMORY = 20  # windows over which a size is averaged


class Case(NamedTuple):
    """A fault that stands. Arrays have an entry for each cause: the actuators, then the sensors."""

    since: float
    against: Floats
    """Each observer's misfit so far, above the least. Infinite for a cause that is not suspected."""
    sums: Floats
    """Of the least-squares fit of offset = share * command: its precision, and that times the share."""
    shown: Floats
    """The sums as they last were while the fault held steady, so that a passing size is never told."""
    steady: int
    calm: int
    told: bool
    """Whether an actuator has ever been as likely as any sensor."""

    @property
    def suspects(self) -> list[int]:
        return [int(k) for k in np.argsort(self.against, kind="stable") if self.against[k] < math.inf]


class IsolationTest:
    """`chance` is that of a false alarm at one sample. `push` and `misfit` scale the healthy statistics."""

    def __init__(self, actuators: int, window: int, chance: float, push: Floats, misfit: float) -> None:
        self._actuators, self.window, self.push, self.misfit = actuators, window, push, misfit
        self.threshold = -NormalDist().inv_cdf(min(chance / len(push), 0.01) / 2) if chance else math.inf
        # So that it takes half a window of samples to raise an alarm, and a spike cannot.
        self._most = self.threshold * math.sqrt(window) / (window / 2 - 0.25)

    def pushed(self, rows: Floats) -> Floats:
        """For each cause: standard normal in health, or narrower."""
        clipped = np.clip(rows[:, PUSH] / self.push, -max(self._most, 3.0), max(self._most, 3.0))
        return clipped.sum(axis=0) / math.sqrt(self.window)

    def open(self, rows: Floats) -> Case | None:
        pushed, recent = np.abs(self.pushed(rows)), rows[-(self.window // 2) :]
        if pushed.max() <= self.threshold:
            return None
        misfit, quiet = self.fit(recent)
        # What has pushed must still be there: the tail of a passing upset is no fault.
        present = np.abs(recent[:, PUSH].sum(axis=0) / self.push) > _QUIET * math.sqrt(len(recent))
        sums = _sums(recent)
        real = [abs(self.size(sums, k)[0]) >= _QUIET * self._bias(recent, k) for k in range(len(pushed))]
        named = quiet & present & real & (pushed > self.threshold)
        if not named.any() or misfit[named].min() > misfit.min() + _ODDS:
            return None
        suspected = (misfit <= misfit.min() + _ODDS) & real & (pushed > self.threshold / 2)
        against = np.where(suspected, misfit - misfit[suspected].min(), math.inf)
        tails = np.cumsum(rows[::-1, PUSH, against.argmin()].clip(-self._most, self._most))
        lasted = 1 + int((tails**2 / np.arange(1, len(rows) + 1)).argmax())
        since, sums = float(rows[-lasted, TIME, 0]), _sums(recent[-lasted:])
        return Case(since, against, sums, sums, self.window, 0, self._blames(against))

    def follow(self, case: Case, rows: Floats) -> tuple[Case | None, int | None]:
        """The case after one more sample, if it stands.

        If the fault has jumped or gone, also the cause whose observer the others must start afresh from.
        """
        last, recent, best = rows[-1], rows[-(self.window // 2) :], case.suspects[0]
        misfit, quiet = self.fit(recent)
        rival = int(np.where(quiet, misfit, math.inf).argmin())
        if quiet[rival] and not quiet[case.suspects].any() and misfit[best] > misfit[rival] + _ODDS:
            return None, rival
        if not self.fit(rows[-1:])[1][case.suspects].any():
            return case, None  # a spike, or a second fault: nothing can be learnt of the first
        against = case.against + np.minimum(last[MISFIT] / self.misfit, _ODDS / 2)
        against -= against.min()
        against[against > _ODDS] = math.inf
        sums = case.sums * np.where(last[COMMAND] != 0, 1 - 1 / (_MEMORY * self.window), 1) + _sums(rows[-1:])
        (share, std), (lately, lately_std) = self.size(sums, best), self.size(_sums(recent), best)
        if jumped := abs(lately - share) > self.threshold * lately_std:
            sums, share, std = _sums(recent), lately, lately_std
        std = max(std, self._bias(recent, best))
        gone = abs(share) < _QUIET * std or abs(lately) < min(abs(share) / 2, _QUIET * lately_std)
        calm = case.calm + 1 if gone and abs(self.pushed(rows)[best]) < self.threshold / 2 else 0
        if not last[COMMAND, best]:
            calm = case.calm  # an idle actuator looks healthy
        if calm >= self.window:
            return None, best
        steady = 0 if jumped or gone else case.steady + 1
        shown = sums if steady >= self.window // 2 else case.shown
        told = case.told or self._blames(against)
        return Case(case.since, against, sums, shown, steady, calm, told), best if jumped else None

    def fit(self, rows: Floats) -> tuple[Floats, Mask]:
        """Each cause's observer's misfit over some samples, and whether noise explains it."""
        misfit = rows[:, MISFIT].sum(axis=0) / self.misfit
        return misfit, misfit <= chi_square(rows[:, FREEDOM].sum(axis=0), _QUIET)

    def size(self, sums: Floats, cause: int) -> tuple[float, float]:
        """The share and its std, which is infinite for an idle actuator."""
        precision, weighted = sums[:, cause].tolist()
        if precision <= 0:
            return 0.0, math.inf
        return weighted / precision, float(self.push[cause]) / math.sqrt(precision)

    def _bias(self, rows: Floats, cause: int) -> float:
        """What calibration adds to the std of a share: the model's own error, which does not average out."""
        std = self.size(_sums(rows), cause)[1]
        return std * (1 - 1 / float(self.push[cause])) if std < math.inf else 0.0

    def _blames(self, against: Floats) -> bool:
        return bool(against[: self._actuators].min() < _TIE)


def scales(calibration: Any, causes: list[str]) -> tuple[Floats, float]:
    """A judge's `push` and `misfit`, from a launch file."""
    if calibration is None:
        return np.ones(len(causes)), 1.0
    push = calibration.get("push") if isinstance(calibration, Mapping) else None
    if not isinstance(push, Mapping) or set(push) != set(causes):
        raise ValueError(f"the calibration is not for {listing(causes)}. Run `tiersense calibrate` again")
    wider = np.array([number("push", push[name], above=0) for name in causes])
    return wider, number("misfit", calibration.get("misfit"), above=0)


def chi_square(freedom: Floats, z: float) -> Floats:
    """The quantile that is as rare as `z` standard deviations, after Wilson and Hilferty."""
    freedom = np.maximum(freedom, 1.0)
    return freedom * (1 - 2 / (9 * freedom) + z * np.sqrt(2 / (9 * freedom))) ** 3


def _sums(rows: Floats) -> Floats:
    weight = rows[:, PRECISION] * rows[:, COMMAND]
    return np.array([(weight * rows[:, COMMAND]).sum(axis=0), (weight * rows[:, OFFSET]).sum(axis=0)])
