"""Tests a reading that has jumped: is it a spike, an offset, or the start of something else?

For a few readings the main filter goes without that sensor, and a second filter uses it. Jumps that stay
level are offsets, however many come at once, and those that go back were spikes. If a jump is neither, the
second filter takes over, and the GLR test decides.
"""

from __future__ import annotations

import math

import numpy as np

from ....graphs.arrays import Mask
from ..base import DetectorInput
from .faults import IdentifiedFault
from .glr_filter import GlrFilter, GlrState
from .glr_test import MARGIN, GlrTest
from .hypotheses import OFFSET, STUCK
from .repeats import Repeats
from .state import Jump, SignatureMemory

READINGS = 4
"""A jump is judged on this many readings, so up to three wild ones in a row raise nothing."""
_JUMP = 4.5**2
"""The NIS of a jump. Noise passes it in 7 of a million readings, and each time costs a second filter."""
_PLAIN = 8.0**2
"""The NIS of a jump that is named without waiting to rule out loads, which seldom move a reading so fast."""
GONE = 0.35
"""The share of a jump below which it has gone back. It is below a half, so that noise seldom ends the test
of a jump that has only just passed the limit."""
_LONGEST = 40
"""Ticks after which a test is given up, or a sensor that fell silent would keep the second filter for
ever."""


class JumpTest:
    def __init__(self, glr_filter: GlrFilter, test: GlrTest) -> None:
        self._filter, self._test, self._period = glr_filter, test, glr_filter.period
        self.limits = _JUMP * test.spread[0, : glr_filter.m]
        """By sensor: the NIS above which its reading has jumped."""

    def is_sudden(self, glr: GlrState, jumped: Mask) -> bool:
        """Whether one of these sensors showed no offset over the last few ticks, as a growing fault would."""
        recent = (glr.ages > 1.5 * self._period) & (glr.ages < 6 * self._period)
        scores = self._test.scores(glr)[recent][:, np.flatnonzero(jumped)]
        return bool(scores.max(axis=0, initial=0.0).min() < _JUMP / 2)

    def update(
        self, memory: SignatureMemory, sample: DetectorInput, used: Mask, jumped: Mask, abrupt: Mask
    ) -> tuple[SignatureMemory, bool]:
        """The memory after the readings, and whether the jumps are now left to the GLR test."""
        glr_filter, now, R = self._filter, memory.now, sample.variance
        inclusive = memory.inclusive or memory.glr
        innovation, other = (
            glr_filter.innovation(one, sample.u, sample.values, R) for one in (memory.glr, inclusive)
        )
        inclusive = glr_filter.update(inclusive, other, used)
        before = {jump.sensor: jump for jump in memory.jumps}
        for sensor in np.flatnonzero(jumped).tolist():
            if sensor not in before or (abrupt[sensor] and not before[sensor].abrupt):
                variance = float(innovation.variance[sensor])
                before[sensor] = Jump(sensor, now, variance, (), bool(abrupt[sensor]))
        jumps, known = [], {fault.hypothesis for fault in memory.faults}
        for sensor, when, variance, errors, was_abrupt in before.values():
            errors = (*errors, float(innovation.r[sensor])) if used[sensor] else errors
            lapsed = sample.barred[sensor] or now - when > _LONGEST * self._period
            if errors[-1] / errors[0] > GONE and sensor not in known and not lapsed:
                jumps.append(Jump(sensor, when, variance, errors, was_abrupt))
            used[sensor] = False
        glr = glr_filter.update(memory.glr, innovation, used)
        memory = memory._replace(glr=glr, inclusive=inclusive if jumps else None, jumps=tuple(jumps))
        if not (due := [jump for jump in jumps if len(jump.errors) >= READINGS]):
            return memory, False
        if not (found := self._identify(memory, inclusive, due)):
            return memory._replace(glr=inclusive, inclusive=None, jumps=()), True
        rest = tuple(jump for jump in jumps if jump not in due)
        # The leaf's gate may have followed the jump, so its estimator is put right too.
        return memory._replace(
            faults=(*memory.faults, *found), inclusive=None, jumps=rest, accepted_at=now
        ), False

    def _identify(
        self, memory: SignatureMemory, inclusive: GlrState, due: list[Jump]
    ) -> list[IdentifiedFault]:
        """The jumps that have stayed level and that nothing explains better, or whose readings have
        frozen."""
        test, hypotheses = self._test, self._filter.hypotheses
        young = (inclusive.ages < memory.now - due[0].when + 2.5 * self._period)[:, None]
        recent = inclusive._replace(d=inclusive.d * young)
        # The calibration is for errors that build up, which an abrupt jump is known not to be.
        scores = test.scores(recent, calibrated=not any(jump.abrupt for jump in due)).max(axis=0)
        fits = scores / 2 + hypotheses.log_prior
        together = sum(fits[jump.sensor] for jump in memory.jumps)
        near = (one for one in np.argsort(-fits).tolist() if fits[one] > together - MARGIN)
        rivals = tuple(one for one in near if one >= 2 * hypotheses.sensors)
        found = []
        for sensor, when, variance, errors, abrupt in due:
            first, std, repeats = errors[0], math.sqrt(variance), Repeats(*memory.repeats[sensor].tolist())
            if repeats.finely_resolved and repeats.run >= READINGS - 1 and hypotheses.scene.false_alarms:
                found.append(IdentifiedFault(sensor, STUCK, (), errors[-1], std, when, 0.0))
                continue
            # Four stds of one innovation are nearly three of the difference between two.
            level = abs(errors[-1] - first) < max(0.5 * abs(first), 4 * std)
            plain = first**2 > _PLAIN * variance * (1.0 if abrupt else test.spread[0, sensor])
            best = fits.max() < together + MARGIN and scores[sensor] > test.limit
            if level and best and (plain or not rivals):
                d, c = recent.d[:, sensor], recent.c[:, sensor]
                onset = int((d**2 / (c + 1e-200)).argmax())
                size, std = float(d[onset] / c[onset]), math.sqrt(test.spread[1, sensor] / c[onset])
                found.append(IdentifiedFault(sensor, OFFSET, rivals, size, std, when, abs(size)))
        return found
