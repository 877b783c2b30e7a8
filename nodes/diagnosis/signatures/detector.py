"""The usual detector: sensor offsets and drifts, stuck sensors, wrong inputs and unreported loads.

It runs a Kalman filter of its own, and matches the innovations with each fault's signature (see `ratios`).
A reading that jumps starts a *trial*: for a few readings a second filter takes that sensor in, and the first
goes without. Jumps that stay level are offsets, however many come at once; those that go back were spikes.
Any other fault is a *case* from when it passes the threshold until it is known well enough to be named.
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
from .causes import DRIFT, INPUT, LOAD, OFFSET, STUCK, Causes
from .coverage import reach
from .findings import Finding
from .glr_filter import GlrFilter, GlrState
from .glr_test import MARGIN, GlrTest, Verdict
from .repeats import Repeats
from .state import Jump, Memory, typed

_JUMP, _PLAIN = 4.5**2, 8.0**2
"""Squared innovations, in variances: one that starts a trial, and one too large to wait for look-alikes."""
_TRIAL, _LONGEST_TRIAL = 4, 40
"""In readings, and in ticks."""
_YOUNGEST_DRIFT = 40
"""In ticks. While a load is warming a vertex up, it looks much like a quick drift of the sensor there."""
_LEFT_OVER = 0.2
"""The share of a repair of the estimator that may be wrong."""
_DOUBT = 1e4  # times the first belief's covariance
_WIDE = 3.0
"""Thresholds that calibration widens by more than this factor are worth a remark."""


class Signatures(Detector):
    """The options are in ticks, but for `precision`.

    A case is named once the std of its size is below `precision` of it, or else after `patience`. Onsets
    are looked for as far back as `window`, and nothing is named in the first `settle` ticks of a run.
    """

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
        self._settle = whole("settle", settle, 0) * scene.period
        self._causes = causes = Causes(scene)
        self._ratios, self._judge = GlrFilter(causes, whole("window", window, 10)), GlrTest(causes)
        self._m, self._n = causes.sensors, len(scene.model.states)
        self._chance = scene.false_alarms * scene.period / max(self._m, 1) / 10
        self._jump = _JUMP * self._judge.spread[0, : self._m]

    def start(self, belief: Belief) -> Memory:
        P, linear = as_matrix(belief.covariance, self._n), self.scene.model.linear
        track = self._ratios.start(belief.mean[: self._n], P * _DOUBT if linear else P)
        if linear:
            # An onset for faults that were always there. Only the dynamics may speak for it, and not the
            # first belief, which is often careless.
            track.ages[0] = 0.0
        return Memory(0.0, track, (Repeats(),) * self._m)

    def predict(self, memory: Any, u: Floats, dt: float) -> Memory:
        memory, n = typed(memory), self._n
        opening, trial = memory.now >= self._settle, memory.trial
        track, shift = self._ratios.predict(memory.track, u, dt, opening)
        trial = trial and self._ratios.predict(trial, u, dt, opening)[0]
        if memory.misled is not None:
            gap = track.x[:n] - self.scene.model.step(memory.misled, u, dt)
            shift = np.array([gap, (_LEFT_OVER * gap) ** 2])
        return memory._replace(now=memory.now + dt, track=track, trial=trial, shift=shift, misled=None)

    def review(self, memory: Any, sample: DetectorInput, posterior: Belief) -> Memory:
        memory = typed(memory)
        return memory._replace(misled=posterior.mean[: self._n]) if memory.accepted == memory.now else memory

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> Memory:
        memory, ratios = typed(memory), self._ratios
        innovation = ratios.innovation(memory.track, sample.u, sample.values, sample.variance)
        memory = self._follow(memory, sample.values, innovation.r, innovation.variance)
        used = (sample.values == sample.values) & ~sample.barred
        for finding in memory.findings:
            if finding.cause < self._m:
                used[finding.cause] = False
        jumped = used & (innovation.r**2 > self._jump * innovation.variance)
        if memory.jumps or (np.count_nonzero(jumped) and self._is_news(memory, jumped)):
            return self._try(memory, sample, used, jumped)
        return self._weigh(
            memory._replace(track=ratios.update(memory.track, innovation, sample.variance, used))
        )

    def alarms(self, memory: Any) -> Sequence[Alarm]:
        memory, causes, alarms = typed(memory), self._causes, []
        for cause, kind, rivals, size, std, onset, *_ in memory.findings:
            if causes[cause].own:
                suspects = dict.fromkeys(name for one in (cause, *rivals) for name in causes[one].suspects)
                unit = causes[cause + self._m * (kind == DRIFT)].unit
                key = f"{'sensor' if cause < self._m else kind}:{causes[cause].suspects[0]}"
                alarms.append(Alarm(key, kind, list(suspects), size, std, unit, memory.now - onset))
        return alarms

    def left_out(self, memory: Any) -> Mask | None:
        memory = typed(memory)
        if memory.doubted is None and not memory.findings:
            return None
        faulty = {memory.doubted, *(finding.cause for finding in memory.findings)}
        return np.array([sensor in faulty for sensor in range(self._m)], bool)

    def unmodelled(self, memory: Any) -> tuple[Floats, Floats] | None:
        shift = typed(memory).shift
        return None if shift is None else (shift[0], shift[1])

    def statistics(self, memory: Any) -> Floats:
        return self._judge.statistics(typed(memory).track)

    def calibrate(self, statistics: Floats) -> Any:
        return self._judge.calibrate(statistics) if self._m else None

    def remark(self, calibration: Any) -> str:
        widths = {name: math.sqrt(max(spread)) for name, spread in calibration.items()}
        wide = sorted((name for name in widths if widths[name] > _WIDE), key=lambda name: -widths[name])
        said = listing((f"{name} {widths[name]:.0f} times" for name in wide), 3)
        return f"thresholds were widened for {said}. Was the log healthy there?" if wide else ""

    def coverage(self) -> Coverage:
        return reach(self._ratios, self._judge)

    def _follow(self, memory: Memory, values: Floats, errors: Floats, variance: Floats) -> Memory:
        """Counts repeats, and follows the sensors that are known to be faulty."""
        findings, repeats = {one.cause: one for one in memory.findings}, list(memory.repeats)
        for sensor, value in enumerate(values.tolist()):
            if value != value:
                continue
            finding = findings.get(sensor)
            repeats[sensor] = record = repeats[sensor].after(value, finding is None)
            if (stuck := bool(record.run) and record.stuck(self._chance)) and not finding:
                finding = Finding(
                    sensor, STUCK, (), 0.0, 0.0, memory.now - record.run * self.scene.period, 0.0
                )
            if finding:
                std = math.sqrt(variance[sensor] * self._judge.spread[0, sensor].clip(1))
                findings[sensor] = finding = finding.read(
                    float(errors[sensor]), std, record, stuck, memory.now
                )
                if finding.over:
                    del findings[sensor]
        return memory._replace(repeats=tuple(repeats), findings=tuple(findings.values()))

    def _is_news(self, memory: Memory, jumped: Mask) -> bool:
        """Whether a jump is neither the run settling, nor the open case, which would have shown before."""
        if memory.case is None:
            return memory.now > self._settle
        track, sensors = memory.track, np.flatnonzero(jumped)
        recent = (track.ages > 1.5 * self.scene.period) & (track.ages < 6 * self.scene.period)
        return bool(self._judge.scores(track)[recent][:, sensors].max(axis=0, initial=0.0).min() < _JUMP / 2)

    def _try(self, memory: Memory, sample: DetectorInput, used: Mask, jumped: Mask) -> Memory:
        ratios, now = self._ratios, memory.now
        u, values, variance = sample.u, sample.values, sample.variance
        innovation = ratios.innovation(memory.track, u, values, variance)
        trial = memory.trial or memory.track
        trial = ratios.update(trial, ratios.innovation(trial, u, values, variance), variance, used)
        before = {jump.sensor: jump for jump in memory.jumps}
        for sensor in np.flatnonzero(jumped).tolist():
            before.setdefault(sensor, Jump(sensor, now, float(innovation.variance[sensor]), ()))
        jumps, known = [], {finding.cause for finding in memory.findings}
        for sensor, when, spread, errors in before.values():
            errors = (*errors, float(innovation.r[sensor])) if used[sensor] else errors
            lapsed = sample.barred[sensor] or now - when > _LONGEST_TRIAL * self.scene.period
            if errors[-1] / errors[0] > 0.35 and sensor not in known and not lapsed:
                jumps.append(Jump(sensor, when, spread, errors))
            used[sensor] = False
        track = ratios.update(memory.track, innovation, variance, used)
        memory = memory._replace(track=track, trial=trial if jumps else None, jumps=tuple(jumps))
        return self._decide(memory, trial) if any(len(jump.errors) >= _TRIAL for jump in jumps) else memory

    def _decide(self, memory: Memory, trial: GlrState) -> Memory:
        """Offsets, if the jumps have stayed level and nothing explains them better. Else, a case."""
        due = [jump for jump in memory.jumps if len(jump.errors) >= _TRIAL]
        rest = tuple(jump for jump in memory.jumps if len(jump.errors) < _TRIAL)
        young = (trial.ages < memory.now - due[0].when + 2.5 * self.scene.period)[:, None]
        recent = trial._replace(d=trial.d * young)
        scores = self._judge.scores(recent).max(axis=0)
        fits = scores / 2 + self._causes.bias
        together = sum(fits[jump.sensor] for jump in memory.jumps)
        rivals = [one for one in np.argsort(-fits).tolist() if fits[one] > together - MARGIN]
        found = []
        for sensor, when, spread, errors in due:
            first, record = errors[0], memory.repeats[sensor]
            if record.fine and record.run >= _TRIAL - 1 and self._chance:
                found.append(Finding(sensor, STUCK, (), errors[-1], math.sqrt(spread), when, 0.0))
                continue
            others = tuple(one for one in rivals if one >= 2 * self._m)
            level = abs(errors[-1] - first) < max(0.5 * abs(first), 4 * math.sqrt(spread))
            plain = first**2 > _PLAIN * spread * self._judge.spread[0, sensor]
            best = fits.max() < together + MARGIN and scores[sensor] > self._judge.limit
            if level and best and (plain or not others):
                size, std = self._sized(recent, sensor)
                found.append(Finding(sensor, OFFSET, others, size, std, when, abs(size)))
        if not found:
            return self._weigh(memory._replace(track=trial, trial=None, jumps=()))
        return memory._replace(findings=(*memory.findings, *found), trial=None, jumps=rest)

    def _sized(self, track: GlrState, sensor: int) -> tuple[float, float]:
        onset = int((track.d[:, sensor] ** 2 / (track.c[:, sensor] + 1e-200)).argmax())
        c = track.c[onset, sensor]
        return float(track.d[onset, sensor] / c), math.sqrt(self._judge.spread[1, sensor] / c)

    def _weigh(self, memory: Memory) -> Memory:
        """Ends the pushes that are over, and opens, follows and closes a case."""
        if memory.track.pushes:
            memory = self._resize(memory)
        track, judge, causes, m = memory.track, self._judge, self._causes, self._m
        scores = judge.scores(track)
        top = scores.max(initial=0.0)
        if memory.now < self._settle or top < judge.limit * (1.0 if memory.case is None else 0.5):
            return memory if memory.case is None else memory._replace(case=None, doubted=None)
        case = memory.now if memory.case is None else memory.case
        verdict = judge.verdict(track, scores)
        cause, everyone = verdict.cause, (verdict.cause, *verdict.rivals)
        closed = memory._replace(case=None, doubted=None, accepted=memory.now)
        for known in track.pushes:
            if known in everyone:
                onset = int(scores[:, known].argmax())
                return closed._replace(track=self._ratios.accept(track, known, onset, into=known))
        foreign = not any(causes[one].own for one in everyone)
        lasting = top > judge.limit and verdict.age > (_TRIAL - 0.5) * self.scene.period
        # Another leaf's fault is accepted in silence, so not while one of our own may be the true one.
        ready = foreign or (causes[cause].own and self._ripe(verdict))
        if lasting and (ready or memory.now - case >= self._patience):
            return self._accept(closed, verdict)
        doubted = memory.doubted if memory.doubted in [one % m for one in everyone if one < 2 * m] else None
        if all(one < 2 * m and one % m == cause % m for one in everyone):
            doubted = cause % m
        return memory._replace(case=case, doubted=doubted)

    def _ripe(self, verdict: Verdict) -> bool:
        """Whether the size is known, and the rivals left are those that waiting would hardly rule out."""
        kind, others = self._causes[verdict.cause].kind, {self._causes[one].kind for one in verdict.rivals}
        if kind == DRIFT and verdict.age < _YOUNGEST_DRIFT * self.scene.period:
            return False
        pushes = {LOAD, INPUT}
        settled = others <= pushes if kind in pushes else not others
        needed = self._precision * (1.5 if kind == OFFSET else 1.0) * (1.0 if settled else 0.5)
        return verdict.std * max(math.sqrt(verdict.spread) / 2, 1.0) <= needed * abs(verdict.size)

    def _accept(self, memory: Memory, verdict: Verdict) -> Memory:
        (cause, onset, size, std, spread, age, rivals), m = verdict, self._m
        kind, track = self._causes[cause].kind, self._ratios.accept(memory.track, cause, onset)
        peak = abs(size) * (age if kind == DRIFT else 1.0)
        if cause < 2 * m:
            cause, record = cause % m, memory.repeats[cause % m]
            if any(finding.cause == cause for finding in memory.findings):
                return memory._replace(track=track)
            if record.run > max(2 * record.longest, _TRIAL):
                kind, size, std = STUCK, math.copysign(peak, size), std * peak / abs(size)
        finding = Finding(cause, kind, rivals, size, std * math.sqrt(spread), memory.now - age, peak)
        return memory._replace(track=track, findings=(*memory.findings, finding))

    def _resize(self, memory: Memory) -> Memory:
        track, findings = memory.track, []
        for finding in memory.findings:
            if finding.cause in track.pushes:
                at = self._n + track.pushes.index(finding.cause)
                finding = finding.pushed(float(track.x[at]), math.sqrt(abs(track.P[at, at])))
                if finding.over:
                    track = self._ratios.forget(track, finding.cause)
                    continue
            findings.append(finding)
        return memory._replace(track=track, findings=tuple(findings))
