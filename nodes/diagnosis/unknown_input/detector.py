"""Actuator faults, by a bank of unknown-input observers (Tannous 2020, chapter 6).

Every observer is blind to the disturbances. The first trusts all else, and each other is blind to the fault
of one hypothesis: an actuator, or a sensor.

They share one linearisation, taken anew at each step along the observer that fits best. So the observer
that is right is always near it, however far the commands or a fault take the plant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.errors import listing
from ....graphs.numerics.gaussian import as_matrix, predict
from ...estimators.base import Belief, Readings
from ...estimators.options import flag, whole
from ..base import Alarm, Coverage, Detector, DetectorContext, DetectorInput
from .actuation import Actuation
from .decoupling import DecoupledUpdate, correct, obstacle
from .isolation import ENTRIES, FREEDOM, MISFIT, SCORE, IsolationTest, StandingFault, chi_square, scales

_SPAN = 100.0
"""The prior std of an unknown input, in its scale. It bounds nothing, but keeps an unseen one finite."""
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
        self._plant = plant = Actuation(scene, actuators, disturbances)
        self._count = count = len(plant.actuators)
        if not len(plant.kept):
            raise ValueError(f"no sensor of this leaf reads a state. Add one that {plant.names[0]} moves")
        shared = list(range(count, len(plant.names)))
        # The columns of CE are the unknown inputs, and then an offset on each sensor.
        suspected = [] if flag("trust_sensors", trust_sensors) else scene.sensors
        self._hypotheses = [*range(count), *(len(plant.names) + k for k in range(len(suspected)))]
        self._names = [*plant.actuators, *suspected]
        self._blind = [shared, *([k, *shared] for k in self._hypotheses)]
        self._scale = np.concatenate([plant.scale, 100 * scene.std])
        self._block = np.ix_(plant.kept, plant.kept)
        chance = scene.false_alarms * scene.period
        self._test = IsolationTest(
            count, whole("window", window, 4), chance, *scales(scene.calibration, self._names)
        )
        self._gross = float(chi_square(np.array(len(scene.sensors)), 4.5)) * self._test.misfit
        self._design()

    def start(self, belief: Belief) -> UnknownInputMemory:
        plant, n, copies = self._plant, len(self._plant.model.states), len(self._blind)
        P = as_matrix(belief.covariance, n)
        x, P = np.array([belief.mean[plant.kept]] * copies), np.array([P[self._block]] * copies)
        d, rows = np.zeros(len(plant.names)), np.zeros((0, ENTRIES, len(self._hypotheses)))
        return UnknownInputMemory(
            0.0, x, P, np.zeros((len(plant.kept), len(d))), belief.mean[:n], d, d, None, rows, None
        )

    def predict(self, memory: Any, u: Floats, dt: float) -> UnknownInputMemory:
        old, plant, kept = UnknownInputMemory(*memory), self._plant, self._plant.kept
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
        effect, fault = None, old.fault and StandingFault(*old.fault)
        if (
            fault
            and fault.reported
            and (k := min(fault.suspects, key=lambda k: k >= self._count)) < self._count
        ):
            effect = plant.effect(old.path, u, dt, k, *self._test.size(fault.sums, k))
        return UnknownInputMemory(old.t + dt, x, P, E, path, d, commands, slopes, old.rows, old.fault, effect)

    def unmodelled(self, memory: Any) -> tuple[Floats, Floats] | None:
        return UnknownInputMemory(*memory).effect

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> UnknownInputMemory:
        old, plant, test = UnknownInputMemory(*memory), self._plant, self._test
        if not (present := np.isfinite(sample.values) & ~sample.barred).any():
            return old
        readings = Readings(self.scene.outputs[present], sample.values[present], sample.variance[present])
        growth = plant.growth(old.commands, plant.commands(sample.u))
        r, C = readings.against(plant.model, old.path, plant.inputs(sample.u, old.d * growth))
        C = C[:, plant.kept]
        direct = plant.direct(old.path, sample.u, old.d * growth)[present] * growth
        CE, r = C @ old.E + direct, r + direct @ old.d - (old.x - old.path[plant.kept]) @ C.T
        CE = np.hstack([CE, np.eye(len(present))[present]])
        bank = self._correct(old.P, C, readings.variance, old.E, CE, r, self._gross)
        x, P = old.x + [one.shift for one in bank], np.array([one.P for one in bank])
        row = self._row(old.t, bank, CE, r[0], plant.running(old.commands))
        rows = np.concatenate([old.rows[1 - test.window :], row[None]])

        fault, leader = self._decide(old.fault and StandingFault(*old.fault), rows, bank[0].misfit, x, P)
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
        return UnknownInputMemory(
            old.t, x, P, 0 * old.E, path, d, old.commands, old.slopes, rows, fault and tuple(fault)
        )

    def alarms(self, memory: Any) -> list[Alarm]:
        now = UnknownInputMemory(*memory)
        fault = now.fault and StandingFault(*now.fault)
        if not (fault and fault.reported and (actuators := [k for k in fault.suspects if k < self._count])):
            return []
        order = sorted(fault.suspects, key=lambda k: fault.excess[k] + _HANDICAP * (k >= self._count))
        suspects = list(dict.fromkeys(name for k in order for name in self._channels(k)))
        share, std = self._test.size(fault.shown, actuators[0])
        size, size_std = (100 * share, 100 * std) if std < math.inf else (None, None)
        return [Alarm("actuator", "actuator", suspects, size, size_std, "%", now.t - fault.since)]

    def statistics(self, memory: Any) -> Floats | None:
        """Each hypothesis's score over the window, and the worst misfit as a share of a typical one."""
        if len(rows := UnknownInputMemory(*memory).rows) < self._test.window:
            return None
        misfit = rows[:, MISFIT].mean(axis=0) / rows[:, FREEDOM].mean(axis=0).clip(1)
        return np.append(rows[:, SCORE].sum(axis=0) / math.sqrt(len(rows)), misfit.max())

    def calibrate(self, statistics: Floats) -> dict[str, Any]:
        """By how much the healthy plant's statistics are wider than its model says."""
        scores = np.abs(statistics[:, :-1])
        # The worst healthy window must stay at four fifths of the threshold, since a longer run has a worse
        # one.
        wider = np.maximum(
            np.sqrt((scores**2).mean(axis=0)), 1.25 * scores.max(axis=0) / self._test.threshold
        )
        return {
            "push": {name: round(max(float(wider[k]), 1.0), 2) for k, name in enumerate(self._names)},
            "misfit": round(max(float(np.quantile(statistics[:, -1], 0.9)), 1.0), 2),
        }

    def coverage(self) -> Coverage:
        plant, test, count = self._plant, self._test, self._count
        faults = [f"{listing(channels)} (actuator)" for channels in plant.channels]
        faults += [f"{sensor} (sensor)" for sensor in self._names[count:]]
        sensors = list(range(count, len(faults)))
        responses = [self._response(k) for k in range(count)]
        scores = [abs(rows[:, SCORE, k].sum()) / test.score_std[k] for k, (rows, _) in enumerate(responses)]
        least = [test.threshold * math.sqrt(test.window) / max(score, 1e-300) for score in scores]
        found = [k for k in range(count) if least[k] < 1]
        groups = {
            tuple(j for j in found + sensors if j == k or rows[:, MISFIT, j].sum() < 1e-3 * misfit)
            for k, (rows, misfit) in enumerate(responses)
            if k in found
        }
        size = f"{len(self._blind)} observers of {len(plant.kept)} of the {len(plant.model.states)} states"
        remarks = [f"{size}, blind to {listing(plant.disturbances)}." if plant.disturbances else f"{size}."]
        if found:
            sizes = ", ".join(f"{100 * least[k]:.2g} % in {plant.actuators[k]}" for k in found)
            remarks.append(f"A sudden change reaches the threshold from about {sizes}.")
        missed = [fault for k, fault in enumerate(faults[:count]) if k not in found]
        alike = [[faults[k] for k in group] for group in sorted(groups) if len(group) > 1]
        return Coverage([faults[k] for k in found], missed, alike, remarks)

    def _decide(
        self, fault: StandingFault | None, rows: Floats, misfit: float, x: Floats, P: Floats
    ) -> tuple[StandingFault | None, int]:
        """The standing fault, and the observer to follow. Those that it has biased are reset, in place."""
        test = self._test
        misfits, quiet = test.fit(rows[-1:])
        leader = 1 + int(misfits.argmin()) if misfit / test.misfit > misfits.min() + _LEAD else 0
        if not fault:
            return test.open(rows), leader
        best, suspects = fault.suspects[0], fault.suspects
        after, source = test.follow(fault, rows)
        others = [1 + k for k in range(len(quiet)) if k not in suspects or not after]
        if source is not None:
            leader, others = 1 + source, [0, *others]
        elif quiet[best]:
            leader = 1 + best
        else:
            return after, leader
        x[others], P[others] = x[leader], P[leader]
        return after, leader

    def _channels(self, hypothesis: int) -> list[str]:
        return self._plant.channels[hypothesis] if hypothesis < self._count else [self._names[hypothesis]]

    def _design(self) -> None:
        """Linearises where the nominal inputs take the plant, and checks that each observer exists there."""
        plant, scene, kept = self._plant, self.scene, self._plant.kept
        x, u, d = plant.settled, scene.typical[1], np.zeros(len(plant.names))
        _, A, Q = plant.linearise(x, u, d, scene.period)
        A, E = A[self._block], plant.slopes(x, u, d, scene.period)[kept]
        C = plant.model.linearise_outputs(x, plant.inputs(u))[1][np.ix_(scene.outputs, kept)]
        CE = C @ E + plant.direct(x, u, d)
        self._nominal = A, Q[self._block], C, E, CE
        scale, std = plant.state_scale[kept], scene.std[:, None]
        states = [plant.model.states[k] for k in kept]
        for k, name in enumerate(plant.actuators):
            if not (E[:, k].any() or CE[:, k].any()):
                raise ValueError(
                    f"rank(CE) is 0 for {name}: at the nominal inputs it moves nothing that a sensor of this "
                    "leaf reads. Add a sensor, mend the `nominal` values, or leave it out of `actuators`"
                )
        for name, blind in zip(["the disturbances", *plant.actuators], self._blind, strict=False):
            scaled = A * scale / scale[:, None], C * scale / std, E[:, blind] / scale[:, None]
            if why := obstacle(*scaled, CE[:, blind] / std, states, [plant.names[k] for k in blind]):
                fewer = ", or name fewer `disturbances`" if plant.disturbances else ""
                raise ValueError(f"no unknown-input observer exists for {name}: {why}{fewer}")

    def _response(self, actuator: int) -> tuple[Floats, float]:
        """The window after a change of 100 %, without noise, and the first observer's misfit over it."""
        (A, Q, C, E, CE), plant = self._nominal, self._plant
        P = np.array([plant.model.start()[1][self._block]] * len(self._blind))
        error, d, rows, misfit = np.zeros(P.shape[:2]), np.zeros(len(plant.names)), [], 0.0
        hypotheses = np.hstack([CE, np.eye(len(CE))])
        for step in range(-50, self._test.window):
            d[actuator] = plant.scale[actuator] * (step >= 0)
            r = error @ A.T @ C.T + CE @ d
            bank = self._correct(predict(P, A, Q), C, self.scene.std**2, E, hypotheses, r, math.inf)
            error, P = error @ A.T + E @ d - [one.shift for one in bank], np.array([one.P for one in bank])
            rows.append(self._row(0.0, bank, hypotheses, r[0], plant.scale))
            misfit += bank[0].misfit
        return np.array(rows[-self._test.window :]), misfit

    def _correct(
        self, P: Floats, C: Floats, R: Floats, E: Floats, CE: Floats, r: Floats, gross: float
    ) -> list[DecoupledUpdate]:
        span, E = _SPAN * self._scale, np.hstack([E, np.zeros((len(E), len(self.scene.sensors)))])
        return [
            correct(P[k], C, R, E[:, blind], CE[:, blind], span[blind], r[k], gross)
            for k, blind in enumerate(self._blind)
        ]

    def _row(self, t: float, bank: list[DecoupledUpdate], CE: Floats, r: Floats, commands: Floats) -> Floats:
        CE, commands = (
            CE[:, self._hypotheses],
            np.append(commands[: self._count], np.ones(len(self._hypotheses) - self._count)),
        )
        seen = CE.T @ bank[0].weight
        score = seen @ r / np.sqrt((seen * CE.T).sum(axis=1).clip(1e-100))
        columns = [
            (t, score[k], one.misfit, one.freedom, one.d[0], 1 / one.d_variance[0], commands[k])
            for k, one in enumerate(bank[1:])
        ]
        return np.array(columns).T
