"""Estimates how far off a state is that was estimated with the old model, if the new one is right.

Where the two models' rates differ by d for a time tau, the old filter is left with the error

    e = (I / tau - A + K H)^-1 d

A, H and the gain per second K are the old filter's. The past is not stored, so d is sampled: at the present
point, and at points that the inputs' usual changes lead to within several times tau. A sensor that now reads
differently adds K times the difference to d, and so does noise that the old file understated.

The mean is not moved, since the plant itself may have changed just now. Each sample is one column of the
error, and all columns widen the covariance.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ....graphs.arrays import Floats, indices
from .stored import StoredFilter
from .systems import System, Values, Versions
from .variations import Variations

_HORIZONS = 1, 8, 64, 512, 4096
"""In ticks. White noise is then counted about once: for a pole a, the sum of tau / (1 + a tau)^2 over times
that are a factor of eight apart is 1 / (a ln 8), and its true variance is 1 / (2 a)."""
_SAMPLES, _MOST_WORK = 12, 60_000
"""The samples for each horizon. A large plant gets fewer: at most so many states in all."""
_HELD = (
    64  # The ticks for which an input is taken to keep a value. Over longer times its changes average out.
)
_NEWTON_STEPS = 3


class Discrepancy:
    def __init__(self, versions: Versions) -> None:
        self._versions = v = versions
        self._added = np.setdiff1d(np.arange(len(v.new.states)), v.kept[1])
        self.settled = v.converted(v.mean, v.start)
        """The new system's state, with what was added at rest beside the others."""
        self._among_added = sparse.csr_array((0, 0))
        for _ in range(_NEWTON_STEPS if len(self._added) else 0):
            self._among_added = v.new.slopes(self.settled, v.new_values)[0][self._added][:, self._added]
            longest = _HORIZONS[-1] * v.period
            rates = v.new.rates(self.settled, v.new_values) - (self.settled - v.start) / longest
            self.settled[self._added] += _Response(self._among_added, longest)(rates[self._added])

    def columns(self, filters: Iterable[StoredFilter], variations: Variations) -> Floats:
        """By state of the old system, and in its units."""
        v, random = self._versions, np.random.default_rng(0)
        A, H = v.old.slopes(v.mean, v.old_values)
        K = _gain(v.old, H, filters)
        old_now, new_now = v.old.rates(v.mean, v.old_values), v.new.rates(self.settled, v.new_values)
        now, longest = self._difference(old_now, new_now), _HORIZONS[-1] * v.period
        # A rate with no value, as for a new input that has yet to come, may have moved a state by its std.
        lacking = ~np.isfinite(now) * v.old.initial_std * (np.abs(A.diagonal()) + 1 / longest)
        sensor_noise, sensor_bias = variations.of_sensors(v, self.settled)
        biased = K @ sensor_bias
        columns = list(map(_Response(A - K @ H, longest), (now, biased, lacking)))
        diffusion = np.zeros(len(v.mean))
        diffusion[v.kept[0]] = v.new.diffusion(self.settled, v.new_values)[v.kept[1]] / v.scale**2
        diffusion = np.nan_to_num(diffusion - v.old.diffusion(v.mean, v.old_values)).clip(0)
        samples = max(min(_SAMPLES, _MOST_WORK // len(v.mean)), 2)
        for ticks in _HORIZONS * samples:
            tau = ticks * v.period
            old_values, new_values = self._drawn(variations, ticks, random)
            A = v.old.slopes(v.mean, old_values)[0]
            x = v.mean + _Response(A, tau)(v.old.rates(v.mean, old_values) - old_now)
            moved = v.converted(x, self.settled)
            if len(self._added):
                unsettled = (v.new.rates(moved, new_values) - new_now)[self._added]
                moved[self._added] += _Response(self._among_added, tau)(unsettled)
            d = _or_zero(self._difference(v.old.rates(x, old_values), v.new.rates(moved, new_values)) - now)
            d += np.sqrt(diffusion / tau) * random.standard_normal(len(d))
            d += K @ (sensor_noise * random.standard_normal(K.shape[1]) / ticks**0.5)
            d += biased * random.standard_normal() * (ticks == _HORIZONS[-1])
            columns.append(_Response(A - K @ H, tau)(d) / samples**0.5)
        return np.array(columns).T

    def _difference(self, old_rates: Floats, new_rates: Floats) -> Floats:
        v, d = self._versions, np.zeros(len(old_rates))
        d[v.kept[0]] = new_rates[v.kept[1]] / v.scale - old_rates[v.kept[0]]
        return d

    def _drawn(
        self, variations: Variations, ticks: int, random: np.random.Generator
    ) -> tuple[Values, Values]:
        old, new = dict(self._versions.old_values), dict(self._versions.new_values)
        for name, pairs in variations.ranges.items():
            share = 0.5 + (random.random() - 0.5) * min(_HELD / ticks, 1.0) ** 0.5
            old[name], new[name] = (least + share * (most - least) for least, most in pairs)
        for name, std in variations.input_noise.items():
            new[name] = new.get(name, np.nan) + std * random.standard_normal() / ticks**0.5
        if ticks == _HORIZONS[-1]:  # a parameter's error lasts
            new |= {
                name: np.exp(std * random.standard_normal()) for name, std in variations.parameters.items()
            }
        return old, new


class _Response:
    """Where x' = A x + d has got to after about `tau`, by one implicit step."""

    def __init__(self, A: sparse.csr_array, tau: float) -> None:
        self._factors = splu((sparse.eye_array(A.shape[0]) / tau - A).tocsc()) if A.shape[0] else None

    def __call__(self, d: Floats) -> Floats:
        return self._factors.solve(_or_zero(d)) if self._factors else d


def _gain(system: System, H: sparse.csr_array, filters: Iterable[StoredFilter]) -> sparse.csr_array:
    """Per second. A Kalman gain is P H' R^-1 with the updated P, so each state has its own filter's row."""
    number = {name: at for at, name in enumerate(system.sensors)}
    K, done = sparse.lil_array((len(system.states), len(number))), set[str]()
    for one in filters:
        own = [name for name in one.names["published"] if name in one.place and name in system.place]
        sensors = {name: std for name, std in one.sensor_stds.items() if name in number}
        if not sensors or not (own := [name for name in own if name not in done]):
            continue
        done.update(own)
        window = [name for name in one.place if name in system.place]
        rows, columns = (indices(system.place[name] for name in names) for names in (own, window))
        read = indices(number[name] for name in sensors)
        P = one.P[np.ix_([one.place[name] for name in own], [one.place[name] for name in window])]
        K[np.ix_(rows, read)] = (
            P @ H[read][:, columns].toarray().T / np.square([*sensors.values()]) / one.step
        )
    return K.tocsr()


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
