"""Several faults at once: readings that no single hypothesis explains.

While the observer that is blind to all the actuators fits them, it sizes each actuator's fault, and those
that are plainly there are named. Otherwise the readings are *unexplained*, which is an alarm too.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ...estimators.options import number
from .isolation import COMMAND, FREEDOM, MISFIT, QUIET, TIME, IsolationTest, chi_square, sums_of

_LASTING = 0.75
"""The share of a window in which every hypothesis must fail. After a large fault of one actuator, its own
observer fails too for a few samples, until the linearisation has followed."""
_KEPT = 0.95
"""The share of a size's evidence that is kept at each sample, so that the few samples in which a fault fades
hardly change it."""
_MARGIN = 1.25**2
"""The limit over the worst healthy misfit. It is that of the single scores, squared as a misfit is."""


class MultipleFaults(NamedTuple):
    """Arrays have an entry for each actuator."""

    since: float
    sums: Floats
    """As in a `StandingFault`. They are zero for an actuator that is not named."""
    healthy: Floats
    """Samples in a row in which its fault has not shown."""
    unexplained: int
    """Samples for which the alarm of that kind will still stand."""
    suspects: tuple[int, ...]
    """For that alarm: the hypotheses, the one that explained most first."""
    inherited: int | None
    """The actuator whose alarm already stood, and keeps its key."""

    @property
    def named(self) -> list[int]:
        return np.flatnonzero(self.sums[0] > 0).tolist()


class MultipleFaultTest:
    """`rows` are the window of the isolation test, and `joint` is that of the joint observer, if any."""

    def __init__(self, test: IsolationTest, actuators: int, calibration: Mapping[str, Any] | None) -> None:
        self._test, self._actuators = test, actuators
        self._worst = number("unexplained", (calibration or {}).get("unexplained", 1.0), above=0)

    def statistic(self, rows: Floats) -> float:
        """The best hypothesis's usual misfit in the window, for each degree of freedom."""
        return float(np.median(rows[:, MISFIT] / rows[:, FREEDOM].clip(1), axis=0).min())

    def all_fail(self, rows: Floats) -> bool:
        """Whether each hypothesis has left a misfit beyond the limit, for most of the window."""
        test, freedom = self._test, rows[:, FREEDOM].sum(axis=0)
        if len(rows) < test.window or test.threshold == np.inf:
            return False
        limit = np.maximum(test.misfit * chi_square(freedom, test.threshold), _MARGIN * self._worst * freedom)
        most = limit / (_LASTING * test.window - 0.25)
        return bool((np.minimum(rows[:, MISFIT], most).sum(axis=0) > limit).all())

    def open(self, rows: Floats, joint: Floats | None, inherited: int | None) -> MultipleFaults | None:
        if not self.all_fail(rows) or self._test.fit(rows[-1:])[1].any():
            return None
        since = float(rows[-round(_LASTING * len(rows)), TIME, 0])
        blank = np.zeros((2, self._actuators)), np.zeros(self._actuators)
        return self.follow(MultipleFaults(since, *blank, 0, (), inherited), rows, joint)

    def follow(self, faults: MultipleFaults, rows: Floats, joint: Floats | None) -> MultipleFaults | None:
        """The faults after one more sample, if any stand."""
        test, unexplained, suspects = self._test, max(faults.unexplained - 1, 0), faults.suspects
        if joint is not None and self.joint_fits(joint):
            faults = self._sized(faults, joint[-(test.window // 2) :])
            if faults.named:
                return faults._replace(unexplained=unexplained)
        elif test.fit(rows[-(test.window // 2) :])[1].any():
            faults = self._counted(faults, np.ones(self._actuators, bool), faults.sums)
        if not faults.named and self.all_fail(rows):
            unexplained, suspects = test.window, suspects or tuple(test.fit(rows)[0].argsort().tolist())
        return (
            faults._replace(unexplained=unexplained, suspects=suspects)
            if unexplained or faults.named
            else None
        )

    def joint_fits(self, joint: Floats) -> bool:
        """Whether the joint observer explains both the last samples and the newest."""
        return all(self._test.fit(joint[-count:])[1][0] for count in (self._test.window // 2, 1))

    def _sized(self, faults: MultipleFaults, recent: Floats) -> MultipleFaults:
        test, sums, shown = self._test, sums_of(recent), faults.sums.copy()
        gone = np.zeros(self._actuators, bool)
        for k in np.flatnonzero(recent[-1, COMMAND]).tolist():  # an idle actuator looks healthy
            share, std = test.size(sums, k)
            samples = np.array([test.size(sums_of(row[None]), k) for row in recent])
            # A size is taken only from samples that agree, so that a passing one is never reported.
            steady = (np.abs(samples[:, 0] - share) <= QUIET * samples[:, 1] + 0.1 * abs(share)).all()
            if abs(share) > test.threshold * std and steady:
                before = test.size(shown, k)[0]
                same = abs(share - before) < test.threshold * std
                shown[:, k] = sums[:, k] + same * _KEPT * shown[:, k]
            gone[k] = abs(share) < QUIET * std
        return self._counted(faults, gone, shown)

    def _counted(self, faults: MultipleFaults, gone: Any, sums: Floats) -> MultipleFaults:
        """An actuator is named no more when its fault has been `gone` for a window."""
        healthy = (faults.healthy + 1) * gone
        return faults._replace(sums=sums * (healthy < self._test.window), healthy=healthy)
