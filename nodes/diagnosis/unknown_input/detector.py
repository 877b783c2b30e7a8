"""Actuator faults, by a bank of unknown-input observers (Tannous 2020, chapter 6).

The observers share one linearisation, taken anew at each step along the one that fits best. So the observer
that is right is always near it, however far the commands or a fault take the plant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import as_matrix, predict
from ...estimators.base import Belief, Readings
from ...estimators.options import flag, whole
from ..base import Alarm, Coverage, Detector, DetectorContext, DetectorInput
from .actuation import Actuation
from .bank import ObserverBank
from .coverage import coverage
from .isolation import ENTRIES, FREEDOM, MISFIT, SCORE, IsolationTest, StandingFault, chi_square, scales
from .multiple import MultipleFaults, MultipleFaultTest

_STALE = 0.05
"""The share by which the plant may move before E is worked out again, which takes two steps for each
input."""
_STRIDE = 0.15
"""The most, in its scale, by which the path follows a disturbance at a time, since a tangent may
overshoot."""
_LEAD = 16.0
"""The fall in misfit, four stds squared, for which the linearisation follows a blind observer. With much less
it would follow noise."""
_HANDICAP = 4.0
"""A misfit of two stds squared, so that a sensor that is only as likely as an actuator is named after it."""


class UnknownInputMemory(NamedTuple):
    t: float
    x: Floats
    """A row for each observer."""
    P: Floats
    E: Floats
    """What the unknown inputs have done to the state since the last readings."""
    path: Floats
    """The state about which the model is linearised."""
    d: Floats
    """The unknown inputs along the path."""
    commands: Floats
    """Those of the last step."""
    slopes: tuple[Floats, Floats] | None
    """E of one step, and where it was taken."""
    rows: Floats
    """The window of samples that the isolation test sees."""
    fault: Any
    effect: tuple[Floats, Floats] | None = None
    """What a named actuator's fault did to the states in the last step, and its variance."""
    joint: Floats | None = None
    """The joint observer's window."""
    multiple: Any = None
    """The `MultipleFaults` that stand. While they do, there is no single `fault`."""


class UnknownInput(Detector):
    """`actuators` are inputs: by default the pumps' commands, or all of a named model's.

    `disturbances` are inputs or states about which nothing is assumed. `window` samples are judged together.
    """

    def __init__(
        self,
        scene: DetectorContext,
        actuators: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        window: int = 8,
        trust_sensors: bool = False,
    ) -> None:
        super().__init__(scene)
        window = whole("window", window, 4)
        self._plant = plant = Actuation(scene, actuators, disturbances, window)
        self._count = count = len(plant.actuators)
        self._bank = bank = ObserverBank(plant, flag("trust_sensors", trust_sensors))
        self._names, self._blind, self._block = bank.names, bank.blind, bank.block
        chance = scene.false_alarms * scene.period
        self._test = IsolationTest(count, window, chance, *scales(scene.calibration, self._names))
        self._gross = float(chi_square(np.array(len(scene.sensors)), 4.5)) * self._test.misfit
        self._multiple = MultipleFaultTest(self._test, count, scene.calibration)

    def start(self, belief: Belief) -> UnknownInputMemory:
        plant, n, copies = self._plant, len(self._plant.model.states), len(self._blind)
        P = as_matrix(belief.covariance, n)
        x, P = np.array([belief.mean[plant.kept]] * copies), np.array([P[self._block]] * copies)
        d, rows = np.zeros(len(plant.names)), np.zeros((0, ENTRIES, len(self._names)))
        return UnknownInputMemory(
            0.0, x, P, np.zeros((len(plant.kept), len(d))), belief.mean[:n], d, d, None, rows, None
        )

    def predict(self, memory: Any, u: Floats, dt: float) -> UnknownInputMemory:
        old, plant, kept = self._typed(memory), self._plant, self._plant.kept
        commands = plant.commands(u)
        d = old.d * plant.growth(old.commands, commands)
        path, F, Q = plant.linearise(old.path, u, d, dt)
        F, Q, slopes = F[self._block], Q[self._block], old.slopes
        # E only ever multiplies a difference from the path, so it need not be as fresh as the path is.
        at = np.concatenate([[dt], plant.inputs(u, d), old.path[kept] * (not plant.model.linear)])
        floor = np.concatenate([np.zeros(len(at) - len(kept)), plant.state_scale[kept]])
        if slopes is None or (np.abs(at - slopes[1]) > _STALE * (np.abs(at) + floor)).any():
            slopes = plant.slopes(old.path, u, d, dt)[kept], at
        x = path[kept] + (old.x - old.path[kept]) @ F.T - slopes[0] @ d
        P, E = predict(old.P, F, Q), F @ old.E + slopes[0]
        named, faults = [], old.multiple or old.fault
        if old.multiple:
            named = old.multiple.named
        elif (actuator := self._reported(old.fault)) is not None:
            named = [actuator]
        effect = plant.effect(old.path, u, dt, {k: self._test.size(faults.sums, k) for k in named})
        return old._replace(
            t=old.t + dt, x=x, P=P, E=E, path=path, d=d, commands=commands, slopes=slopes, effect=effect
        )

    def unmodelled(self, memory: Any) -> tuple[Floats, Floats] | None:
        return UnknownInputMemory(*memory).effect

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> UnknownInputMemory:
        old, plant, test = self._typed(memory), self._plant, self._test
        if not (present := np.isfinite(sample.values) & ~sample.barred).any():
            return old
        variance = sample.variance + plant.reading_noise(old.path, sample.u)
        readings = Readings(self.scene.outputs[present], sample.values[present], variance[present])
        growth = plant.growth(old.commands, plant.commands(sample.u))
        r, C = readings.against(plant.model, old.path, plant.inputs(sample.u, old.d * growth))
        C = C[:, plant.kept]
        direct = plant.direct(old.path, sample.u, old.d * growth)[present] * growth
        CE, r = C @ old.E + direct, r + direct @ old.d - (old.x - old.path[plant.kept]) @ C.T
        CE = np.hstack([CE, np.eye(len(present))[present]])
        bank = self._bank.correct(old.P, C, readings.variance, old.E, CE, r, self._gross)
        x, P = old.x + [one.shift for one in bank], np.array([one.P for one in bank])
        running, joint = plant.running(old.commands), None
        rows = np.concatenate([old.rows[1 - test.window :], [self._bank.row(old.t, bank, CE, r[0], running)]])
        if self._bank.joint:
            joint = self._bank.joint_row(old.t, bank, running)[None]
            joint = joint if old.joint is None else np.concatenate([old.joint[1 - test.window :], joint])

        new = old._replace(x=x, P=P, E=0 * old.E, rows=rows, joint=joint, effect=None)
        new, leader = self._decide(new, np.array([one.misfit for one in bank]) / test.misfit)
        if new.multiple and new.multiple.unexplained and bank[leader].misfit > self._gross:
            # Readings that no observer explains would bias the slow states for long after.
            x[:], P[:] = old.x, old.P
        path, d, best = old.path.copy(), np.zeros(len(old.d)), bank[leader]
        path[plant.kept] = x[leader]
        if plant.model.limits:
            path = path.clip(*plant.model.limits)
        if not plant.model.linear:
            for k, size, variance in zip(self._blind[leader], best.d, best.d_variance, strict=True):
                if k < len(d) and size**2 > 9 * variance:
                    d[k] = size
            most = _STRIDE * plant.scale[self._count :]
            d[self._count :] = d[self._count :].clip(old.d[self._count :] - most, old.d[self._count :] + most)
        return new._replace(path=path, d=d)

    def alarms(self, memory: Any) -> list[Alarm]:
        now = self._typed(memory)
        if multiple := now.multiple:
            age, alarms = now.t - multiple.since, []
            for k in multiple.named:
                key = "actuator" if k == multiple.inherited else f"actuator:{self._names[k]}"
                alarms.append(self._alarm(key, [k], self._test.size(multiple.sums, k), age))
            if multiple.unexplained:
                alarms.append(Alarm("unexplained", "unexplained", self._channels(multiple.suspects), age=age))
            return alarms
        if (actuator := self._reported(fault := now.fault)) is None:
            return []
        order = sorted(fault.suspects, key=lambda k: fault.excess[k] + _HANDICAP * (k >= self._count))
        return [self._alarm("actuator", order, self._test.size(fault.shown, actuator), now.t - fault.since)]

    def statistics(self, memory: Any) -> Floats | None:
        """Each hypothesis's score over the window, and the worst and the best misfit over a typical one."""
        if len(rows := UnknownInputMemory(*memory).rows) < self._test.window:
            return None
        misfit = rows[:, MISFIT].mean(axis=0) / rows[:, FREEDOM].mean(axis=0).clip(1)
        return np.append(
            rows[:, SCORE].sum(axis=0) / math.sqrt(len(rows)), [misfit.max(), self._multiple.statistic(rows)]
        )

    def calibrate(self, statistics: Floats) -> dict[str, Any]:
        """By how much the healthy plant's statistics are wider than its model says."""
        scores = np.abs(statistics[:, :-2])
        # The worst healthy window must stay at four fifths of the threshold, since a longer run has a worse
        # one.
        wider = np.maximum(
            np.sqrt((scores**2).mean(axis=0)), 1.25 * scores.max(axis=0) / self._test.threshold
        )
        return {
            "push": {name: round(max(float(wider[k]), 1.0), 2) for k, name in enumerate(self._names)},
            "misfit": round(max(float(np.quantile(statistics[:, -2], 0.9)), 1.0), 2),
            "unexplained": round(max(float(statistics[:, -1].max()), 1.0), 2),
        }

    def coverage(self) -> Coverage:
        return coverage(self._bank, self._test)

    def _typed(self, memory: Any) -> UnknownInputMemory:
        """A checkpoint gives plain tuples back, and an older one lacks the joint observer."""
        old = UnknownInputMemory(*memory)
        if len(old.x) < len(self._blind):
            old = old._replace(x=np.concatenate([old.x, old.x[:1]]), P=np.concatenate([old.P, old.P[:1]]))
        return old._replace(
            fault=old.fault and StandingFault(*old.fault),
            multiple=old.multiple and MultipleFaults(*old.multiple),
        )

    def _decide(self, now: UnknownInputMemory, misfits: Floats) -> tuple[UnknownInputMemory, int]:
        """The faults that stand, and the observer to follow. Biased observers are reset, in place."""
        joint, singles = self._bank.joint, misfits[1 : 1 + len(self._names)]
        leader = 1 + int(singles.argmin()) if misfits[0] > singles.min() + _LEAD else 0
        if joint and singles.min() > misfits[joint] + _LEAD:
            leader = joint
        if now.multiple:
            multiple = self._multiple.follow(now.multiple, now.rows, now.joint)
        else:
            multiple = self._multiple.open(now.rows, now.joint, self._reported(now.fault))
        fault, biased = None, []
        if multiple or now.multiple:
            if joint and now.joint is not None and self._multiple.joint_fits(now.joint):
                leader, biased = joint, list(range(joint))
            elif not multiple:
                biased = list(range(len(misfits)))
        elif now.fault:
            fault, source, biased = self._follow(now.fault, now.rows)
            leader = leader if source is None else source
        else:
            fault = self._test.open(now.rows)
        now.x[biased], now.P[biased] = now.x[leader], now.P[leader]
        return now._replace(fault=fault, multiple=multiple), leader

    def _follow(
        self, fault: StandingFault, rows: Floats
    ) -> tuple[StandingFault | None, int | None, list[int]]:
        """A single fault after this sample, an observer that is right if any is, and those it resets."""
        after, source = self._test.follow(fault, rows)
        others = [k for k in range(1, len(self._blind)) if k - 1 not in fault.suspects or not after]
        if source is not None:
            return after, 1 + source, [0, *others]
        if self._test.fit(rows[-1:])[1][best := fault.suspects[0]]:
            return after, 1 + best, others
        return after, None, []

    def _reported(self, fault: StandingFault | None) -> int | None:
        """The likeliest actuator of a single fault that has an alarm."""
        return (
            next((k for k in fault.suspects if k < self._count), None) if fault and fault.reported else None
        )

    def _alarm(self, key: str, suspects: list[int], share: tuple[float, float], age: float) -> Alarm:
        size, std = (100 * share[0], 100 * share[1]) if share[1] < math.inf else (None, None)
        return Alarm(key, "actuator", self._channels(suspects), size, std, "%", age)

    def _channels(self, hypotheses: Sequence[int]) -> list[str]:
        return list(dict.fromkeys(name for k in hypotheses for name in self._bank.channels(k)))
