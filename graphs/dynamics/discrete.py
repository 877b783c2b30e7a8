"""Steps the means of a batch of linear models, and discretises again only where that is needed.

Discretising a model costs as much as twenty steps of its filter. Where an input changes in steps, that is
done at each step of the input, and the result is exact. Where an input changes all the time, as a noisy flow
meter does, F, G and Q are kept for *reference* values of the coefficients until one has moved by 2 %, and
(A - reference A) x is added to the forcing.

The reference belongs to a filter's state, not to this object. The results therefore do not depend on
rewinding, on restarts, or on which models share a batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, padded, sum_at
from ..numerics.discretise import discretise
from ..numerics.gaussian import times
from .compiled import Coefficients, CompiledPlant

TOLERANCE = 0.02
"""How far a coefficient may be from its reference. The stds are then off by about half of that at most."""
SETTLED = 8
"""Steps without a change after which a coefficient is exact again. A meter slower than this is taken to
step."""
_MOST_LENGTHS = 4  # readings at fixed offsets between ticks give a few lengths of step, again and again


class Reference(NamedTuple):
    """For each gain and capacitance that follows a channel."""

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


class DiscreteDynamics:
    def __init__(self, plant: CompiledPlant) -> None:
        self._plant, entries, capacitances, n = plant, plant.dynamics.states, plant.capacitances, plant.order
        self._slots = np.flatnonzero(
            plant.varies & np.isin(np.arange(len(plant.slots)), np.r_[entries.slot, capacitances.slot])
        )
        self._model = plant.model_of_slot[self._slots]
        self._constants = plant.coefficients(np.zeros((plant.count, plant.width))).values
        # A capacitance that follows a channel changes its whole row of A.
        rows = capacitances.row[plant.varies[capacitances.slot]]
        self._live = entries.where(plant.varies[entries.slot] | np.isin(entries.row, rows))
        # The entries of each model as a row, so that those of a few models are quickly found.
        of_model = np.split(
            np.arange(len(entries.row)), np.searchsorted(entries.row // n, np.arange(1, plant.count))
        )
        own = padded([some.tolist() for some in of_model], len(entries.row))
        columns = entries.slot, entries.sign, entries.row % n * n + entries.column % n
        self._slot, self._sign, self._at = (np.append(column, 0).take(own) for column in columns)
        self._settled = np.full(len(self._slots), float(SETTLED))
        self._known: dict[float, tuple[Floats, Transition]] = {}

    def follow(self, reference: Reference | None, coefficients: Coefficients) -> Reference:
        """The reference for the next step."""
        now = coefficients.values.take(self._slots)
        if reference is None or len(reference.values) != len(now):
            return Reference(now, now, self._settled)
        values, latest, unchanged = reference
        same, settled = now == latest, unchanged is self._settled
        if settled and np.count_nonzero(same) == len(same):
            return reference
        counted = np.minimum(unchanged + 1, SETTLED) * same
        # The tolerance is only for a coefficient that was changing before this step, and still is.
        moving = np.maximum(unchanged, counted) < SETTLED
        error = np.abs(now - values)
        if np.count_nonzero(outdated := error > TOLERANCE * np.abs(values) * moving):
            renewed = np.zeros(self._plant.count, bool)
            renewed[self._model[outdated]] = True
            values = np.where(renewed.take(self._model), now, values)
        return Reference(values, now, self._settled if counted.min(initial=SETTLED) == SETTLED else counted)

    def transition(self, reference: Reference, dt: float) -> Transition:
        values, known = reference.values, self._known.pop(dt, None)
        if known is None:
            if len(self._known) == _MOST_LENGTHS:
                del self._known[next(iter(self._known))]
            transition = self._discretise(np.arange(self._plant.count), values, dt)
        else:
            before, transition = known
            if before is not values and len(changed := self._model[before != values]):
                models = np.flatnonzero(np.bincount(changed))
                for matrices, new in zip(transition, self._discretise(models, values, dt), strict=True):
                    matrices[models] = new
        self._known[dt] = values, transition
        return transition

    def corrected(
        self, reference: Reference, transition: Transition, before: Floats, after: Floats
    ) -> Floats:
        """`after`, a mean that the reference has stepped from `before`, with the effect of A - reference A.

        That acts on a state between the two: the middle for a slow row, and the end for a fast one, which
        forgets how the step began. For a single state, the weight sqrt(F) / 2 is within 0.04 of exact.
        """
        if reference.values is reference.latest or not np.count_nonzero(reference.values != reference.latest):
            return after
        live, both = self._live, (self._spread(reference.latest), self._spread(reference.values))
        now, then = (live.amounts(values) / self._plant.capacitance(values).take(live.row) for values in both)
        weight = np.sqrt(np.abs(transition.F.diagonal(0, 1, 2))) * 0.5
        middle = after.take(live.column) + weight.take(live.row) * (before - after).take(live.column)
        return after + times(
            transition.G, sum_at(live.row, (now - then) * middle, before.size).reshape(before.shape)
        )

    def _spread(self, coefficients: Floats) -> Floats:
        """The plant's values by slot, as far as A depends on them."""
        values = self._constants.copy()
        values[self._slots] = coefficients
        return values

    def _discretise(self, models: Indices, coefficients: Floats, dt: float) -> Transition:
        values, n = self._spread(coefficients), self._plant.order
        at = self._at[models] + n * n * np.arange(len(models))[:, None]
        amounts = values.take(self._slot[models]) * self._sign[models]
        gains = sum_at(at.ravel(), amounts.ravel(), len(models) * n * n).reshape(-1, n, n)
        capacitance = self._plant.capacitance(values)[models]
        return Transition(
            *discretise(gains / capacitance[..., None], self._plant.disturbance[models] / capacitance, dt)
        )
