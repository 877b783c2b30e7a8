"""The prediction errors of a plant that is linear in its states, from one Kalman filter.

Derivatives come from the filter's sensitivity equations. With L = I - K H and w = S^-1 innovation, and with d
for a change, they are

    dx+ = L dx + K (dy - dH x+ - dR w) + L dP H' w + P+ dH' w        dx <- F dx+ + dF x+ + dshift
    dP+ = L dP L' + K dR K'                                         dP <- F dP+ F' + dF P+ F' + F P+ dF' + dQ

With held gains, only dx+ = L dx + K (dy - dH x) is left of the update. dP+ lacks the terms in dH, since a
parameter that changes H is fitted only in a free run or with held gains, where they have no effect.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.numerics.gaussian import correct, predict, times
from .dependence import ParameterDependence
from .prediction import NUDGE, PredictionErrors
from .runs import FitData
from .state_space import StepModel, StepModels

_BATCH_NUMBERS = 2e7
"""Parameters are taken in batches whose arrays hold about this many numbers, or 160 MB."""
_BLOCK_ROWS = 64  # F L is formed for this many steps in one call. Many more would not stay in the cache.


class _Gains(NamedTuple):
    """For each row of the errors: K, P before the update, the inverse of S, and the stds."""

    K: Floats
    prior: Floats
    weight: Floats
    std: Floats


class LinearPlant:
    """The step models of a launch file's plant over some logs. The stages of a fit share one."""

    def __init__(self, dependence: ParameterDependence, data: FitData) -> None:
        self.dependence, self.data = dependence, data
        self.models = StepModels(data, dependence.terms, dependence.names)
        self._latest: tuple[tuple[bytes, bool], StepModel] | None = None

    def at(self, values: Floats, noisy: bool) -> StepModel:
        """The same arguments twice in a row give the same object."""
        numbers = self.dependence.numbers(values)
        if self.models.terms is not self.dependence.terms:
            self.models, self._latest = (
                StepModels(self.data, self.dependence.terms, self.dependence.names),
                None,
            )
        if self._latest is None or self._latest[0] != (values.tobytes(), noisy):
            self._latest = None  # in case this fails half-way
            self._latest = (values.tobytes(), noisy), self.models.at(numbers, noisy)
        return self._latest[1]


class LinearPredictor:
    """A `Predictor` whose filter starts anew at each piece. `gains_at` are the values of the held gains."""

    def __init__(
        self,
        plant: LinearPlant,
        pieces: Sequence[range],
        free_run: bool = False,
        gains_at: Floats | None = None,
    ) -> None:
        self._plant, self._free_run, data = plant, free_run, plant.data
        self._steps = np.concatenate(pieces)
        self._starts = [step == piece[0] for piece in pieces for step in piece]
        self._updates = np.flatnonzero(self._starts if free_run else np.ones(len(self._steps))).tolist()
        self._used = np.flatnonzero(data.fused | free_run)
        self._innovates = data.fused & (not free_run)
        self._read = np.isfinite(data.readings[self._steps])
        self._held = None if gains_at is None else self._filter(plant.at(gains_at, noisy=True))
        self._noisy = not free_run and gains_at is None
        self._errors_of: StepModel | None = None

    def errors(self, values: Floats) -> PredictionErrors:
        self._model = model = self._plant.at(values, self._noisy)
        if model is not self._errors_of:
            self._gains = self._held or self._filter(model)
            y = np.where(self._read, model.y[self._steps], 0.0)
            self._prior, self._updated = self._means(model.initial[self._steps], y, model.shift[self._steps])
            self._error = np.where(
                self._read, y - self._predicted(model.H, self._prior, self._updated), np.nan
            )
            self._errors_of = model
        return PredictionErrors(self._error, self._gains.std)

    def derivatives(self, values: Floats, free: Mask) -> PredictionErrors:
        changes = self._plant.dependence.changes(values, free)
        self.errors(values)
        size = max(1, int(_BATCH_NUMBERS / (2 * self._noisy * self._model.F.size + 6 * self._prior.size)))
        found = np.zeros((2, len(changes), *self._read.shape))
        for first in range(0, len(changes), size):
            self._sensitivities(changes[first : first + size], *found[:, first : first + size])
        found /= -NUDGE
        return PredictionErrors(*found)

    def _filter(self, model: StepModel) -> _Gains:
        """The covariances, which do not depend on the readings' values."""
        H, R, present = model.H[self._used], model.variance[self._used], self._read[:, self._used]
        (m, n), rows, gaps = H.shape, len(self._steps), set(np.nonzero(~present)[0].tolist())
        K, prior, (S, weight) = np.zeros((rows, n, m)), np.zeros((rows, n, n)), np.zeros((2, rows, m, m))
        kinds, F = self._plant.models.kind[self._steps].tolist(), np.ascontiguousarray(model.F)
        for row in self._updates:
            if self._starts[row]:
                P = np.diag(model.initial_variance)
            else:
                P = predict(P, F[kinds[row - 1]], model.Q[kinds[row - 1]])
            prior[row] = P
            if m:
                K[row], P, S[row], weight[row] = correct(P, H, R, present[row] if row in gaps else None)
        variance = np.tile(model.variance, (rows, 1))
        if not self._free_run:
            of_prior, of_readings = self._error_maps(model, K)
            variance += np.einsum("rij,rij->ri", of_prior @ prior, of_prior).clip(0) + of_readings**2 @ R
        return _Gains(K, prior, weight, np.sqrt(variance))

    def _error_maps(self, model: StepModel, K: Floats) -> tuple[Floats, Floats]:
        """How each sensor's prediction follows the prior mean and the fused readings: H L and H K, or, for
        an innovation, H and zero."""
        of_readings = model.H * ~self._innovates[:, None] @ K
        return model.H - of_readings @ model.H[self._used], of_readings

    def _means(
        self, initial: Floats, y: Floats, shift: Floats, push: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The mean before and after each update, to which `push` is added. A middle axis is for
        parameters."""
        prior, updated = np.empty_like(shift), np.empty_like(shift)
        H, y, F = self._model.H[self._used].T.copy(), y[..., self._used], list(self._model.F.mT)
        kinds = self._plant.models.kind[self._steps].tolist()
        for row, (starts, kind, K) in enumerate(zip(self._starts, kinds, self._gains.K.mT, strict=True)):
            if starts:
                x = initial[row]
            prior[row] = x
            if starts or not self._free_run:
                x = x + (y[row] - x.dot(H)).dot(K)
                if push is not None:
                    x += push[row]
            updated[row] = x
            x = x.dot(F[kind])
            x += shift[row]
        return prior, updated

    def _predicted(self, H: Floats, prior: Floats, updated: Floats) -> Floats:
        n = H.shape[1]
        predicted = updated.reshape(-1, n) @ H.T
        predicted[:, self._innovates] = prior.reshape(-1, n) @ H[self._innovates].T
        return predicted.reshape(*prior.shape[:-1], -1)

    def _sensitivities(self, changes: Floats, of_error: Floats, of_std: Floats) -> None:
        """Fills in how the errors and their stds change with each row of `changes` to the plant's numbers."""
        models, gains, steps, used = self._plant.models, self._gains, self._steps, self._used
        (rows, n), count = self._prior.shape, len(changes)
        initial, shift, push = np.zeros((3, rows, count, n))
        y, of_noise = np.zeros((rows, count, self._read.shape[1])), []
        innovation = (self._model.y[steps] - self._prior @ self._model.H.T)[:, used]
        w = times(gains.weight, np.where(self._read[:, used], innovation, 0.0))
        kinds = models.kind[steps]
        members = np.split(np.argsort(kinds), np.cumsum(np.bincount(kinds))[:-1])
        states = [self._updated[own] for own in members]
        for index, change in enumerate(map(models.change, changes)):
            for name, array in (("initial", initial), ("shift", shift), ("y", y)):
                if name in change:
                    array[:, index] = change.pop(name)[steps]
            if "F" in change:
                moved = [x.dot(dF.T) for x, dF in zip(states, change["F"], strict=False)]
                shift[np.concatenate(members), index] += np.concatenate(moved)
            if "H" in change:
                y[:, index] -= self._predicted(change["H"], self._prior, self._updated)
                pull = times(gains.prior, w @ change["H"][used])
                push[:, index] = pull - times(gains.K, pull @ self._model.H[used].T)
            of_noise.append(change if self._noisy else {key: change[key] for key in change.keys() - {"F"}})
        y *= self._read[:, None]
        felt = [index for index, change in enumerate(of_noise) if change.keys() - {"H"}]
        if felt and self._held is None:
            felt.sort(key=lambda index: "F" not in of_noise[index])
            variance, more = self._covariance_sensitivities([of_noise[index] for index in felt], w)
            of_std[felt] = variance.swapaxes(0, 1) / (2 * gains.std)
            push[:, felt] += more
        prior, updated = self._means(initial, y, shift, push if self._held is None else None)
        of_error[:] = (y - self._predicted(self._model.H, prior, updated)).swapaxes(0, 1)

    def _covariance_sensitivities(self, changes: list[dict[str, Floats]], w: Floats) -> tuple[Floats, Floats]:
        """By row and change: the change of each error's variance, and that of the gain times the innovation.

        dP is the symmetric part of D, so that dF P+ F' + F P+ dF' can enter as 2 dF P (F L)'. D is laid out
        as (n, changes, n), which makes a product from either side one for all the changes. Those that change
        F come first.
        """
        model, gains, used = self._model, self._gains, self._used
        (m, n), count, kinds = model.H.shape, len(changes), self._plant.models.kind[self._steps].tolist()

        def stacked(name: str, axis: int) -> Floats:
            zero = np.zeros(getattr(model, name).shape)
            return np.stack([change.get(name, zero) for change in changes], axis)

        dR, first = stacked("variance", 0), np.zeros((n, count, n))
        first[range(n), :, range(n)] = stacked("initial_variance", 1)
        moving, of_sensors = sum("F" in change for change in changes), dR[:, used].any()
        if self._noisy:
            dQ, dF = stacked("Q", 2), 2 * stacked("F", 2)[:, :, :moving].reshape(len(model.F), n * moving, n)

        H, (seen, of_readings) = model.H[used], self._error_maps(model, gains.K)
        g, left = w @ H, np.zeros((0, n + m + 1, n))
        variance, pull = np.zeros((len(g), m, count)), np.zeros((len(g), count, n))
        for place, row in enumerate(self._updates):
            if place % _BLOCK_ROWS == 0:
                block = self._updates[place : place + _BLOCK_ROWS]
                F = model.F[[kinds[one] for one in block]]
                left = np.concatenate([F - F @ gains.K[block] @ H, seen[block], g[block, None]], axis=1)
            if self._starts[row]:
                D = first
            product = left[place % _BLOCK_ROWS].dot(D.reshape(n, -1)).reshape(-1, count, n)
            variance[row], pull[row] = times(product[n:-1], seen[row]), product[-1]
            if not self._noisy:
                continue
            kind = kinds[row]
            if moving:
                pull[row, :moving] += D[:, :moving].swapaxes(0, 1) @ g[row]
                product[:n, :moving] += dF[kind].dot(gains.prior[row]).reshape(n, moving, n)
            D = product[:n].reshape(-1, n).dot(left[place % _BLOCK_ROWS, :n].T).reshape(n, count, n)
            D += dQ[kind]
            if of_sensors:
                gain = model.F[kind].dot(gains.K[row])
                D += (gain[:, None] * dR[:, used]).reshape(n * count, -1).dot(gain.T).reshape(D.shape)
        pull[:, :moving] /= 2
        push = pull - (pull @ H.T + w[:, None] * dR[:, used]) @ gains.K.mT
        return dR + self._noisy * (variance.mT + dR[:, used] @ of_readings.mT**2), push
