"""The usual detector: sensor offsets and drifts, stuck sensors, wrong inputs and unreported loads.

It runs a Kalman filter of its own, and matches the innovations with each fault's signature. A reading that
jumps goes to the jump test. Any other fault is *detected* when its GLR passes the limit, and *identified*
once its kind, place and size are known well enough to be named in an alarm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.errors import listing
from ....graphs.numerics.gaussian import as_matrix
from ...estimators.base import Belief
from ...estimators.options import number, whole
from ..base import Alarm, Coverage, Detector, DetectorContext, DetectorInput
from .batch import SignatureBatch
from .coverage import coverage
from .faults import IdentifiedFault
from .glr_filter import GlrFilter, Innovation
from .glr_test import BestFit, GlrTest
from .hypotheses import DRIFT, INPUT, LOAD, OFFSET, STUCK, Hypotheses
from .jumps import GONE, READINGS, JumpTest
from .repeats import NO_REPEATS, Repeats, count_repeats, long_runs
from .state import SignatureMemory, typed
from .steps import StepTest, are_steps

_YOUNGEST_DRIFT = 40
"""In ticks. While a load is warming a vertex up, it looks much like a quick drift of the sensor there."""
_REPAIR_ERROR = 0.2
"""The std of a repair of the estimator, as a share of it. With none, the bands would be too narrow after an
alarm, whose first size may be a fifth off."""
_DIFFUSE = 1e4
"""A linear model's filter starts with this many times the first covariance, so that a first mean which is
tens of its stds off is not taken for a fault."""
_WIDE = 3.0
"""Thresholds that calibration widens by more than this factor are worth a remark."""
_INEXACT_STEPS = 1.5  # the leaf tells of an inexact boundary after each step, so this covers the next


class Signatures(Detector):
    """The options are in ticks, but for `precision`.

    A detected fault is named once the std of its size is below `precision` of it, or else after `patience`.
    Onsets are looked for as far back as `window`, and nothing is named in the first `settle` ticks of a run.
    """

    batch_type = SignatureBatch

    def __init__(
        self,
        scene: DetectorContext,
        precision: float = 0.075,
        patience: int = 300,
        window: int = 1000,
        settle: int = 15,
    ) -> None:
        super().__init__(scene)
        self._precision = number("precision", precision, above=0)
        self._patience = whole("patience", patience, 0) * scene.period
        self.settle = whole("settle", settle, 0) * scene.period
        self.hypotheses = hypotheses = Hypotheses(scene)
        self.filter, self.test = GlrFilter(hypotheses, whole("window", window, 10)), GlrTest(hypotheses)
        self.jump_test, self.step_test = JumpTest(self.filter, self.test), StepTest(scene, self.test.limit)
        self._m, self._n = hypotheses.sensors, len(scene.model.states)
        self.stuck_chance = scene.false_alarms * scene.period / max(self._m, 1) / 10
        """The test for stuck sensors may use a tenth of the false alarms."""

    def start(self, belief: Belief) -> SignatureMemory:
        P, linear = as_matrix(belief.covariance, self._n), self.scene.model.linear
        glr = self.filter.start(belief.mean[: self._n], P * _DIFFUSE if linear else P)
        if linear:
            # An onset for faults that were always there. Only the dynamics may speak for it, and not the
            # first belief, which is often careless.
            glr.ages[0] = 0.0
        return SignatureMemory(0.0, glr, np.tile(NO_REPEATS, (self._m, 1)))

    def predict(self, memory: Any, u: Floats, dt: float) -> SignatureMemory:
        memory = typed(memory)
        opening = memory.now >= self.settle
        glr, shift = self.filter.predict(memory.glr, u, dt, opening)
        inclusive = memory.inclusive and self.filter.predict(memory.inclusive, u, dt, opening)[0]
        if memory.biased_mean is not None:
            repair = glr.x[: self._n] - self.scene.model.step(memory.biased_mean, u, dt)
            shift = np.array([repair, (_REPAIR_ERROR * repair) ** 2])
        return memory._replace(
            now=memory.now + dt, glr=glr, inclusive=inclusive, shift=shift, biased_mean=None
        )

    def widen(self, memory: Any, covariance: Floats) -> SignatureMemory:
        memory = typed(memory)
        inclusive = memory.inclusive and self.filter.widened(memory.inclusive, covariance)
        return memory._replace(glr=self.filter.widened(memory.glr, covariance), inclusive=inclusive)

    def forget_foreign_faults(self, memory: SignatureMemory) -> SignatureMemory:
        """A wrong boundary value passes for another leaf's load, which would outlast it, with no alarm."""
        glr, memory = memory.glr, memory._replace(inexact_at=memory.now)
        if memory.jumps or not (foreign := [one for one in glr.augmented if not self.hypotheses[one].own]):
            return memory
        for hypothesis in foreign:
            glr = self.filter.forget(glr, hypothesis)
        return memory._replace(
            glr=glr, faults=tuple(one for one in memory.faults if one.hypothesis not in foreign)
        )

    def review(self, memory: Any, sample: DetectorInput, posterior: Belief) -> SignatureMemory:
        memory = typed(memory)
        if not memory.awaits_repair:
            return memory
        return memory._replace(biased_mean=posterior.mean[: self._n], accepted_at=memory.now)

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> SignatureMemory:
        memory = typed(memory)
        innovation = self.filter.innovation(memory.glr, sample.u, sample.values, sample.variance)
        nis, steps = innovation.r**2 / innovation.variance, self.step_test
        abrupt = are_steps(innovation.r, nis, sample.values, memory.repeats, steps.limits, steps.nis_limit)
        memory = self._follow_sensors(memory, sample.values, innovation)
        used = (sample.values == sample.values) & ~sample.barred
        for fault in memory.faults:
            if fault.hypothesis < self._m:
                used[fault.hypothesis] = False
        jumped = used & (abrupt | (nis > self.jump_test.limits))
        if memory.jumps or (np.count_nonzero(jumped) and self._is_new(memory, jumped)):
            memory, undecided = self.jump_test.update(memory, sample, used, jumped, abrupt)
            return self._test_hypotheses(memory) if undecided else memory
        glr = self.filter.update(memory.glr, innovation, used)
        return self._test_hypotheses(memory._replace(glr=glr))

    def alarms(self, memory: Any) -> Sequence[Alarm]:
        memory, hypotheses, alarms = typed(memory), self.hypotheses, []
        for best, kind, rivals, size, std, onset, *_ in memory.faults:
            if hypotheses[best].own:
                suspects = dict.fromkeys(name for one in (best, *rivals) for name in hypotheses[one].suspects)
                unit = hypotheses[best + self._m * (kind == DRIFT)].unit
                key = f"{'sensor' if best < self._m else kind}:{hypotheses[best].suspects[0]}"
                alarms.append(Alarm(key, kind, list(suspects), size, std, unit, memory.now - onset))
        return alarms

    def left_out(self, memory: Any) -> Mask | None:
        memory = typed(memory)
        if memory.suspect is None and not memory.faults:
            return None
        faulty = {memory.suspect, *(fault.hypothesis for fault in memory.faults)}
        return np.array([sensor in faulty for sensor in range(self._m)], bool)

    def unmodelled(self, memory: Any) -> tuple[Floats, Floats] | None:
        shift = typed(memory).shift
        return None if shift is None else (shift[0], shift[1])

    def repaired_parameters(self, memory: Any) -> Floats | None:
        memory = typed(memory)
        return None if memory.biased_mean is None else memory.glr.x[self._n : self.filter.order]

    def statistics(self, memory: Any) -> Floats:
        memory = typed(memory)
        steps = self.step_test.statistics(memory.inclusive or memory.glr, memory.repeats)
        return np.concatenate([steps, self.test.statistics(memory.glr)])

    def calibrate(self, statistics: Floats) -> Any:
        if not self._m:
            return None
        steps, scores = np.split(statistics, [2 * self._m], axis=1)
        return self.test.calibrate(scores) | self.step_test.calibrate(steps, READINGS, GONE)

    def remark(self, calibration: Any) -> str:
        widths = {name: math.sqrt(max(calibration[name])) for name in map(str, self.hypotheses)}
        wide = sorted((name for name in widths if widths[name] > _WIDE), key=lambda name: -widths[name])
        said = listing((f"{name} {widths[name]:.0f} times" for name in wide), 3)
        return f"thresholds were widened for {said}. Was the log healthy there?" if wide else ""

    def coverage(self) -> Coverage:
        return coverage(self.filter, self.test)

    def _follow_sensors(
        self, memory: SignatureMemory, values: Floats, innovation: Innovation
    ) -> SignatureMemory:
        """Counts repeats, and follows the sensors that are stuck or otherwise known to be faulty."""
        faults = {one.hypothesis: one for one in memory.faults}
        healthy = np.array([sensor not in faults for sensor in range(self._m)]) if faults else None
        table = count_repeats(memory.repeats, values, healthy)
        for sensor, (value, long) in enumerate(zip(values.tolist(), long_runs(table).tolist(), strict=True)):
            if value != value or not (long or sensor in faults):
                continue
            fault, repeats = faults.get(sensor), Repeats(*table[sensor].tolist())
            if (stuck := repeats.stuck(self.stuck_chance)) and not fault:
                onset = memory.now - repeats.run * self.scene.period
                fault = IdentifiedFault(sensor, STUCK, (), 0.0, 0.0, onset, 0.0)
            if fault:
                std = math.sqrt(innovation.variance[sensor] * max(self.test.spread[0, sensor], 1.0))
                faults[sensor] = fault.with_reading(
                    float(innovation.r[sensor]), std, repeats, stuck, memory.now
                )
                if faults[sensor].over:
                    del faults[sensor]
        return memory._replace(repeats=table, faults=tuple(faults.values()))

    def _is_new(self, memory: SignatureMemory, jumped: Mask) -> bool:
        """Whether a jump is neither the run settling, nor the fault that has already been detected."""
        if memory.detected_at is None:
            return memory.now > self.settle
        return self.jump_test.is_sudden(memory.glr, jumped)

    def _test_hypotheses(self, memory: SignatureMemory) -> SignatureMemory:
        """Ends the process faults that are over, and detects and identifies a new fault."""
        if memory.glr.augmented:
            memory = self._follow_process_faults(memory)
        glr, test, hypotheses, m = memory.glr, self.test, self.hypotheses, self._m
        scores = test.scores(glr)
        top, detected = scores.max(initial=0.0), memory.detected_at is not None
        # A detection stands down to half the limit, or noise would keep restarting the wait for it.
        if memory.now < self.settle or top < test.limit * (0.5 if detected else 1.0):
            return memory._replace(detected_at=None, suspect=None) if detected else memory
        detected_at = memory.now if memory.detected_at is None else memory.detected_at
        fit = test.best_fit(glr, scores)
        best, candidates = fit.hypothesis, (fit.hypothesis, *fit.rivals)
        accepted = memory._replace(detected_at=None, suspect=None, accepted_at=memory.now)
        for known in glr.augmented:
            if known in candidates:
                return accepted._replace(glr=self.filter.accept(glr, known, int(scores[:, known].argmax())))
        foreign = not any(hypotheses[one].own for one in candidates)
        lasting = top > test.limit and fit.age > (READINGS - 0.5) * self.scene.period
        # Another leaf's fault is accepted in silence, so not while one of our own may be the true one.
        ready = foreign or (hypotheses[best].own and self._is_identified(fit))
        # An error of the boundary acts just as a load or a wrong flow does.
        since = math.inf if memory.inexact_at is None else memory.now - memory.inexact_at
        lasting &= best < 2 * m or since > _INEXACT_STEPS * self.scene.period
        if lasting and (ready or memory.now - detected_at >= self._patience):
            return self._accept(accepted, fit)
        sensors = [one % m if one < 2 * m else -1 for one in candidates]
        suspect = memory.suspect if memory.suspect in sensors else None
        if set(sensors) == {best % m}:
            suspect = best % m
        return memory._replace(detected_at=detected_at, suspect=suspect)

    def _is_identified(self, fit: BestFit) -> bool:
        """Whether the size is known, and the rivals left are those that waiting would hardly rule out."""
        kind, others = self.hypotheses[fit.hypothesis].kind, {self.hypotheses[one].kind for one in fit.rivals}
        if kind == DRIFT and fit.age < _YOUNGEST_DRIFT * self.scene.period:
            return False
        settled = others <= {LOAD, INPUT} if kind in (LOAD, INPUT) else not others
        # The filter absorbs an offset, so its size gains little from waiting. Rivals of another kind are
        # given four times the evidence in which to fall behind.
        needed = self._precision * (1.5 if kind == OFFSET else 1.0) * (1.0 if settled else 0.5)
        # The model's own error does not average out, so only half of what it adds to the std is waited for.
        return fit.std * max(math.sqrt(fit.spread) / 2, 1.0) <= needed * abs(fit.size)

    def _accept(self, memory: SignatureMemory, fit: BestFit) -> SignatureMemory:
        (best, onset, size, std, spread, age, rivals), m = fit, self._m
        kind, glr = self.hypotheses[best].kind, self.filter.accept(memory.glr, best, onset)
        peak = abs(size) * (age if kind == DRIFT else 1.0)
        if best < 2 * m:
            best, repeats = best % m, Repeats(*memory.repeats[best % m].tolist())
            if any(fault.hypothesis == best for fault in memory.faults):
                return memory._replace(glr=glr)
            if repeats.run > max(2 * repeats.longest, READINGS):
                kind, size, std = STUCK, math.copysign(peak, size), std * peak / abs(size)
        fault = IdentifiedFault(best, kind, rivals, size, std * math.sqrt(spread), memory.now - age, peak)
        return memory._replace(glr=glr, faults=(*memory.faults, fault))

    def _follow_process_faults(self, memory: SignatureMemory) -> SignatureMemory:
        glr, faults = memory.glr, []
        for fault in memory.faults:
            if fault.hypothesis in glr.augmented:
                at = self.filter.order + glr.augmented.index(fault.hypothesis)
                fault = fault.with_estimate(float(glr.x[at]), math.sqrt(abs(glr.P[at, at])))
                if fault.over:
                    glr = self.filter.forget(glr, fault.hypothesis)
                    continue
            faults.append(fault)
        return memory._replace(glr=glr, faults=tuple(faults))
