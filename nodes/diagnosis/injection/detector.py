"""False sensor and actuator signals, found by a bank of filters (Su 2024, chapter 2).

Beside the healthy filter stand filters whose state has a false signal h and its slope, (2.10)-(2.15). The
signal is added to one channel as a step or a ramp, or replaces it. Bayes' rule weighs the filters:

    p_i+ ~ p_i N(y; y_i, S_i)

The printed bank starts each filter once, so every healthy sample counts against it for good. Here each
hypothesis is born again at every sample, from the likeliest filter, with a prior of rate * dt among them all.
While the plant is healthy, the odds of a false signal then grow on average by at most that much a sample. So
they reach 1, which is Su's alarm, no oftener than the rate (the Shiryaev-Roberts bound).

All filters share the tangent at the likeliest one, and step together as arrays.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask
from ....graphs.errors import listing
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import as_matrix, times
from ...estimators.base import Belief
from ...estimators.options import choice, number, whole
from ...models.base import angles_among, wrapped
from ..base import Alarm, Coverage, Detector, DetectorContext, DetectorInput
from ..differences import input_slopes
from .augmented import AugmentedModel
from .targets import REACH, InjectionTarget, targets

_HEALTHY, _STEP, _RAMP, _REPLACED, _SPIKE = range(5)
_RAMP_TICKS = 50
"""Ticks in which a typical ramp reaches a typical step. A much faster one would only duplicate the step."""
_RAMP_EVERY = 8
"""Updates between births of ramps. A ramp shows slowly, and its filter must not be crowded out first."""
_SURE = 1000.0
"""The odds of health that clear an alarm. A signal is taken to end this much oftener than it begins, so a
false clearing is as rare as a false alarm."""
_SPIKES = 100.0
"""Wild readings are taken to be this much commoner than false signals, so that one alone raises nothing."""
_JOIN, _FIRST, _LEAVE = 0.3, 0.01, 0.001
"""Shares of the probability at which a suspect is added to an alarm, named in a new one, and dropped. They
are far apart so that the list does not flicker."""


class InjectionMemory(NamedTuple):
    """The arrays have a row for each filter."""

    x: Floats
    P: Floats
    weight: Floats
    """Log-probabilities, with zero for the likeliest filter."""
    mode: Floats
    age: Floats
    waited: float = 0.0
    """Seconds since the last readings."""
    named: tuple[int, ...] = ()
    """The targets in the alarm, likeliest first."""
    size: tuple[float, ...] = ()
    """The size of the first of them, its std, and its age."""
    innovations: Floats | None = None
    """The likeliest filter's last innovations, in stds."""
    turn: int = 0
    """Updates since ramps were born."""


class Injection(Detector):
    """`channels` are those that may be false: by default, all sensors and inputs.

    `sizes` has a typical false signal for some of them. `onsets` filters are kept for each hypothesis.
    """

    def __init__(
        self, scene: DetectorContext, channels: Any = None, sizes: Any = None, onsets: int = 8
    ) -> None:
        super().__init__(scene)
        self._onsets = whole("onsets", onsets)
        self._all = targets(scene)
        self._model = AugmentedModel(scene) if scene.uncertainty.stated else scene.model
        known = list(dict.fromkeys(name for target in self._all for name in target.channels))
        if not scene.sensors:
            raise ValueError(f"'{scene.observer}' has no sensor to find a false signal with")
        if not (channels is None or (isinstance(channels, list | tuple) and channels)):
            raise ValueError(f"`channels` must be a list of some of {listing(known)}")
        if not (sizes is None or isinstance(sizes, Mapping)):
            raise ValueError(f"`sizes` must be a map by channel, as in {{{known[0]}: 1}}")
        wanted = {choice("channels", name, known) for name in channels or known}
        given = {choice("sizes", k, known): number("sizes", v, above=0) for k, v in (sizes or {}).items()}
        self._all = [
            one._replace(size=next((given[name] for name in one.channels if name in given), one.size))
            for one in self._all
        ]
        self._targets = [one for one in self._all if one.size and wanted.intersection(one.channels)]
        if not self._targets:
            raise ValueError(f"no sensor responds to {listing(sorted(wanted))}. Give its `sizes`")
        calibration = scene.calibration if isinstance(scene.calibration, Mapping) else {}
        self._inflation = number("inflation", calibration.get("inflation", 1.0), 1)

        # A mode is a hypothesis: a target, and the form of its false signal.
        modes = [(-1, _HEALTHY)]
        for index, target in enumerate(self._targets):
            modes += [(index, form) for form in (_STEP, _RAMP, _REPLACED)]
            if target.sensor >= 0:
                modes.append((index, _SPIKE))
        self._target, self._form = np.array(modes).T
        self._sensor, self._input, size = (
            np.array([nothing, *(getattr(self._targets[index], field) for index in self._target[1:])])
            for field, nothing in (("sensor", -1), ("input", -1), ("size", 0.0))
        )
        self._inputs = sorted({target.input for target in self._targets} - {-1})
        self._replaced, ramp = self._form == _REPLACED, self._form == _RAMP
        self._variance = np.column_stack([size * ~ramp, size * ramp / (_RAMP_TICKS * scene.period)]) ** 2
        self._variance /= self._inflation
        # At a high rate the newborn alone keep the odds of health low, and an alarm would never clear.
        self._sure = min(_SURE, max(3.0, (scene.false_alarms * scene.period or 1e-9) ** -0.5))
        self._share = np.full(len(modes), 1 / (3 * len(self._targets)))
        self._share[ramp] *= _RAMP_EVERY
        self._share[self._form == _SPIKE], self._share[0] = _SPIKES / len(self._targets), self._sure

    def start(self, belief: Belief) -> InjectionMemory:
        n = len(self.scene.model.states)
        x, P = self.scene.uncertainty.widened(belief.mean[:n], as_matrix(belief.covariance, n))
        return InjectionMemory(np.pad(x, (0, 2))[None], np.pad(P, (0, 2))[None], *np.zeros((3, 1)))

    def predict(self, memory: Any, u: Floats, dt: float) -> InjectionMemory:
        bank, model = InjectionMemory(*memory), self._model
        n, mode = len(model.states), bank.mode.astype(np.intp)
        at = bank.x[bank.weight.argmax(), :n]
        moved, slope, Q = model.linearise(at, u, dt)
        G = self._by_filter(input_slopes(lambda v: model.step(at, v, dt), u, moved, self._inputs), mode)
        F = np.zeros_like(bank.P)
        F[:, :n, :n], F[:, :n, n], F[:, n:, n:] = slope, G, ((1, dt), (0, 1))
        x = times(F, bank.x)
        x[:, :n] += moved - slope @ at - G * self._removed(mode, u)[:, None]
        noise = np.zeros(F.shape[1:])
        noise[:n, :n] = Q
        P = gaussian.predict(bank.P, F, noise)
        return bank._replace(x=x, P=P, age=bank.age + dt, waited=bank.waited + dt)

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> InjectionMemory:
        bank, model, rows, u = InjectionMemory(*memory), self._model, self.scene.outputs, sample.u
        n, best = len(model.states), int(bank.weight.argmax())
        at = bank.x[best, :n]
        y, C = model.linearise_outputs(at, u)
        D = input_slopes(lambda v: model.measure(at, v), u, y, self._inputs)[rows]
        y, C = y[rows], C[rows]
        z = y + wrapped(sample.values - y, angles_among(self.scene.model, rows))
        x, P, weight, mode, age = self._with_newborn(bank, best, y, u)

        innovations, removed = np.full(len(z), np.nan), self._removed(mode, u)
        D = self._by_filter(D, mode)
        # One reading at a time, so that the innovations that `calibrate` sees are independent.
        for k in np.flatnonzero(np.isfinite(z) & ~sample.barred).tolist():
            false, through = self._sensor[mode] == k, D[:, k]
            genuine = ~(false & self._replaced[mode])
            H = np.zeros_like(x)
            H[:, :n], H[:, n] = genuine[:, None] * C[k], false + through
            innovation = z[k] - (H * x).sum(axis=1) - genuine * (y[k] - C[k] @ at) + through * removed
            K, P, S, _ = gaussian.correct(P, H[:, None], np.full((len(x), 1), sample.variance[k]))
            x, S = x + K[..., 0] * innovation[:, None], np.maximum(S.ravel(), 1e-300)
            weight = weight - 0.5 * (innovation**2 / S / self._inflation + np.log(S))
            innovations[k] = innovation[best] / math.sqrt(S[best])
        if not math.isfinite(weight.max()):
            raise ArithmeticError("the bank of false signals came out with no finite value")

        mode = np.where(self._form[mode] == _SPIKE, 0, mode)
        kept = self._survivors(mode, weight)
        x, P, weight, mode, age = x[kept], P[kept], weight[kept] - weight.max(), mode[kept], age[kept]
        named, size = self._suspects(bank.named, mode, weight), bank.size
        # Once health is the likeliest, the signal has ended, and the alarm keeps the size that it had.
        if named and (mode[weight.argmax()] or not bank.named):
            i = int(np.where(self._target[mode] == named[0], weight, -np.inf).argmax())
            target, H, true = self._targets[named[0]], np.eye(n + 2)[n], 0.0
            if self._replaced[mode[i]] and target.sensor >= 0:
                H[:n], true = -C[target.sensor], y[target.sensor] - C[target.sensor] @ at
            elif self._replaced[mode[i]]:
                true = u[target.input]
            std = math.sqrt(max(H @ P[i] @ H, 0.0) * self._inflation)
            size = float(H @ x[i] - true), std, float(age[i])
        P = gaussian.symmetric(P)
        turn = (bank.turn + 1) % _RAMP_EVERY
        return InjectionMemory(x, P, weight, mode.astype(float), age, 0.0, named, size, innovations, turn)

    def alarms(self, memory: Any) -> Sequence[Alarm]:
        bank = InjectionMemory(*memory)
        if not (named := [self._targets[index] for index in bank.named]):
            return []
        kinds = {_kind(target) for target in named}
        kind = kinds.pop() if len(kinds) == 1 else "false-signal"
        suspects = list(dict.fromkeys(name for target in named for name in target.channels))
        size, std, age = bank.size
        return [Alarm("signal", kind, suspects, size, std, named[0].unit, age)]

    def left_out(self, memory: Any) -> Mask | None:
        named = InjectionMemory(*memory).named
        if len(named) != 1:
            return None
        return np.arange(len(self.scene.sensors)) == self._targets[named[0]].sensor

    def statistics(self, memory: Any) -> Floats | None:
        return InjectionMemory(*memory).innovations

    def calibrate(self, statistics: Floats) -> Any:
        """How much wider than predicted the healthy innovations are, singly or summed over a stretch."""
        ratios = [
            np.mean(seen[: len(seen) // length * length].reshape(-1, length).sum(axis=1) ** 2) / length
            for seen in (column[np.isfinite(column)] for column in statistics.T)
            for length in (1, 4, 16, 64)
            if len(seen) >= 30 * length
        ]
        return {"inflation": round(float(max(1.0, *ratios)), 3)} if ratios else None

    def coverage(self) -> Coverage:
        def fault(target: InjectionTarget) -> str:
            return f"{' or '.join(target.channels)} ({_kind(target)})"

        groups: list[list[InjectionTarget]] = []
        for target in self._targets:
            if group := next((group for group in groups if group[0].resembles(target)), None):
                group.append(target)
            else:
                groups.append([target])
        return Coverage(
            [fault(target) for target in self._targets],
            [fault(target) for target in self._all if not any(target is one for one in self._targets)],
            [[fault(target) for target in group] for group in groups if len(group) > 1],
            [f"It follows one false signal at a time. Steps are compared over {REACH} ticks."],
        )

    def _by_filter(self, slopes: Floats, mode: Indices) -> Floats:
        """For each filter, the column of `slopes` for the input that it takes to be false, or zeros."""
        return np.vstack([slopes.T, np.zeros(len(slopes))])[self._input[mode]]

    def _removed(self, mode: Indices, u: Floats) -> Floats:
        """For each filter, the commanded input that its false signal stands in for."""
        return np.append(u, 0.0)[self._input[mode]] * self._replaced[mode]

    def _with_newborn(
        self, bank: InjectionMemory, best: int, y: Floats, u: Floats
    ) -> tuple[Floats, Floats, Floats, Indices, Floats]:
        mode, n = bank.mode.astype(np.intp), bank.x.shape[1] - 2
        if not (chance := self.scene.false_alarms * bank.waited):
            return bank.x, bank.P, bank.weight, mode, bank.age
        # Under a false signal, a spike would count as its end. Under none, there is nothing to end.
        born = np.flatnonzero(self._form != (_SPIKE if mode[best] else _HEALTHY))
        born = born[(self._form[born] != _RAMP) | (bank.turn == 0)]
        x, P = np.zeros((len(born), n + 2)), np.zeros((len(born), n + 2, n + 2))
        x[:, :n], P[:, :n, :n] = bank.x[best, :n], bank.P[best, :n, :n]
        x[:, n] = self._removed(born, u) + np.append(y, 0.0)[self._sensor[born]] * self._replaced[born]
        P[:, n, n], P[:, n + 1, n + 1] = self._variance[born].T
        weight = np.log(np.minimum(chance * self._share[born], 0.01))
        return (
            np.concatenate([bank.x, x]),
            np.concatenate([bank.P, P]),
            np.concatenate([bank.weight, weight]),
            np.concatenate([mode, born]),
            np.concatenate([bank.age, np.zeros(len(born))]),
        )

    def _survivors(self, mode: Indices, weight: Floats) -> Indices:
        """The likeliest `onsets` filters of each mode."""
        order = np.lexsort((-weight, mode))
        ranks = np.arange(len(order)) - np.searchsorted(mode[order], mode[order])
        return order[ranks < self._onsets]

    def _suspects(self, before: tuple[int, ...], mode: Indices, weight: Floats) -> tuple[int, ...]:
        mass = np.bincount(self._target[mode] + 1, np.exp(weight), len(self._targets) + 1)
        if (false := mass[1:].sum()) * (self._sure if before else 1.0) <= mass[0]:
            return ()
        if false < mass[0]:
            return tuple(before)  # on its way to clearing, when the shares say little
        share = mass[1:] / false
        least = np.full(len(share), min(_JOIN if before else _FIRST, share.max()))
        least[list(before)] = _LEAVE
        return tuple(index for index in np.argsort(-share).tolist() if share[index] >= least[index])


def _kind(target: InjectionTarget) -> str:
    return "false-sensor" if target.sensor >= 0 else "false-input"
