"""Steps the means of a batch of linear models, and discretises again only where that is needed.

Discretising a model costs as much as twenty steps of its filter. Where an input changes in steps, that is
done at each step of the input, and the result is exact. Where an input changes all the time, as a noisy flow
meter does, F, G and Q are kept for *reference* values of A until an entry has moved by 2 %, and
(A - reference) x is added to the forcing.

The reference belongs to a filter's state, not to this object. The results therefore do not depend on
rewinding, on restarts, or on which models share a batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, sum_at
from ..numerics.discretise import discretise
from ..numerics.gaussian import times
from .compiled import Coefficients, CompiledPlant

TOLERANCE = 0.02
"""How far an entry of A may be from its reference. The stds are then off by about half of that at most."""
SETTLED = 8
"""Steps without a change after which an entry is exact again. A meter slower than this is taken to step."""
_MOST_LENGTHS = 4  # readings at fixed offsets between ticks give a few lengths of step, again and again


class Reference(NamedTuple):
    """For each entry of A that follows a channel."""

    values: Floats
    """What F, G and Q are for."""
    latest: Floats
    unchanged: Floats
    """The steps for which `latest` has held, up to `SETTLED`."""


class Transition(NamedTuple):
    """x[k+1] = F x[k] + G rates + noise of covariance Q, for rates that are held over the step.

    The next call of `DiscreteDynamics.transition` may overwrite the matrices.
    """

    F: Floats
    G: Floats
    Q: Floats
    drift: Floats | None
    """The entries of A less their reference, or None where they are all equal."""


class DiscreteDynamics:
    def __init__(self, plant: CompiledPlant) -> None:
        self._plant, entries, n = plant, plant.dynamics.states, plant.order
        # A capacitance that follows a channel changes its whole row of A, and its noise.
        self._rows = np.unique(plant.capacitances.row[plant.varies[plant.capacitances.slot]])
        live = plant.varies[entries.slot] | np.isin(entries.row, self._rows)
        self._live, fixed = entries.where(live), entries.where(~live)
        self._model = np.concatenate([self._live.row, self._rows]) // n
        self._at = self._live.row * n + self._live.column % n
        self._diagonal = self._live.row * n + self._live.row % n
        at_zero = plant.coefficients(np.zeros((plant.count, plant.width)))
        self._per_capacitance = 1 / at_zero.capacitance
        self._fixed = fixed.dense(at_zero.values, (*plant.shape, n)) * self._per_capacitance[..., None]
        self._last: tuple[Coefficients | None, Floats] = None, np.zeros(0)
        self._settled = np.full(len(self._model), float(SETTLED))
        self._known: dict[float, tuple[Floats, Floats, Floats, Floats]] = {}

    def follow(self, reference: Reference | None, coefficients: Coefficients) -> Reference:
        """The reference for the next step."""
        now = self._entries(coefficients)
        if reference is None or len(reference.values) != len(now):
            return Reference(now, now, self._settled)
        values, latest, unchanged = reference
        if latest is now and unchanged is self._settled:
            return reference
        changed = now != latest
        recent = unchanged < SETTLED
        if not np.count_nonzero(changed | recent):
            return Reference(now, now, self._settled)
        unchanged = np.minimum(unchanged + 1, SETTLED) * ~changed
        outdated = np.abs(now - values) > TOLERANCE * np.abs(values) * (recent & (unchanged < SETTLED))
        if np.count_nonzero(outdated):
            renewed = np.zeros(self._plant.count, bool)
            renewed[self._model[outdated]] = True
            values = np.where(renewed[self._model], now, values)
        return Reference(values, now, unchanged)

    def transition(self, reference: Reference, dt: float) -> Transition:
        values, known = reference.values, self._known.pop(dt, None)
        if known is None:
            if len(self._known) == _MOST_LENGTHS:
                del self._known[next(iter(self._known))]
            F, G, Q = self._discretise(np.arange(self._plant.count), values, dt)
        else:
            before, F, G, Q = known
            if before is not values and len(models := np.unique(self._model[before != values])):
                F[models], G[models], Q[models] = self._discretise(models, values, dt)
        self._known[dt] = values, F, G, Q
        drift = None if values is reference.latest else (reference.latest - values)[: len(self._at)]
        return Transition(F, G, Q, drift if drift is not None and np.count_nonzero(drift) else None)

    def corrected(self, transition: Transition, before: Floats, after: Floats) -> Floats:
        """`after`, a mean that the reference has stepped from `before`, with the drift's effect added.

        The drift acts on a state between the two: the middle for a slow row, and the end for a fast one,
        which forgets how the step began. For a single state, the weight sqrt(F) / 2 is within 0.04 of exact.
        """
        if transition.drift is None:
            return after
        weight = np.sqrt(np.abs(transition.F.take(self._diagonal))) * 0.5
        middle = after.take(self._live.column) + weight * (before - after).take(self._live.column)
        rates = sum_at(self._live.row, transition.drift * middle, before.size).reshape(before.shape)
        return after + times(transition.G, rates)

    def _entries(self, coefficients: Coefficients) -> Floats:
        """The entries of A that follow a channel, and then 1 / C where that does."""
        if coefficients is not self._last[0]:
            entries = self._live.amounts(coefficients.values) / coefficients.capacitance.take(self._live.row)
            if len(self._rows):
                entries = np.concatenate([entries, 1 / coefficients.capacitance.take(self._rows)])
            self._last = coefficients, entries
        return self._last[1]

    def _discretise(self, models: Indices, values: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        plant, n = self._plant, self._plant.order
        rank = np.full(plant.count, -1)
        rank[models] = np.arange(len(models))
        own = np.flatnonzero(rank[self._model[: len(self._at)]] >= 0)
        at = rank[self._model[own]] * n * n + self._at[own] % (n * n)
        A = self._fixed[models] + sum_at(at, values[own], len(models) * n * n).reshape(-1, n, n)
        scale = self._per_capacitance
        if len(self._rows):
            scale = scale.copy()
            scale.put(self._rows, values[len(self._at) :])
        return discretise(A, plant.disturbance[models] * scale[models], dt)
