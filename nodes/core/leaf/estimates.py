"""Picks what the members of a batch publish out of their filters' beliefs."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, any_in_row, indices
from ....graphs.numerics.gaussian import times
from ..filters.base import InputErrors
from ..observer import Published
from ..spec import ObserverBatch
from ..status import UNKNOWN
from .loop import LeafLoop
from .state import NO_OUTPUT, LoopState


def extrapolation(reach: Floats) -> Floats:
    """The share of its last step by which a value that neighbours hold over the next step is moved ahead.

    That is a half, which makes it the step's mean. It is less for a state that follows its own boundary with
    a `reach` above a half, since the loop through the neighbour could then oscillate.
    """
    return 0.5 / np.minimum(np.maximum(reach, 0.5), 1.0) - 0.5


class EstimatePicker:
    """A filter's entries are those of its mean, followed by its outputs."""

    def __init__(self, batch: ObserverBatch, loop: LeafLoop) -> None:
        self._loop, filters, places = loop, loop.filters, []
        for states, outputs in filters.names:
            places.append(
                {name: at for at, name in [*enumerate(outputs, filters.entries), *enumerate(states)]}
            )
        self._rows = indices(member.filter for member in batch.members for _ in member.published)
        self._columns = indices(places[one.filter][name] for one in batch.members for name in one.published)
        self._beyond_states = self._columns.max() >= filters.order
        self._with_outputs = self._columns.max() >= filters.entries
        height = max(len(outputs) for _, outputs in filters.names) * self._with_outputs
        self._picked = self._rows * (filters.entries + height) + self._columns
        self._last_outputs = np.zeros((len(places), height))
        learnt = [(one.filter, *pair) for one in batch.members for pair in one.parameters.values()]
        size = max(len(spec.parameters) for spec in batch.filters)
        self._learnt = indices(index * size + place for index, place, _ in learnt)
        self._values = np.array([value for _, _, value in learnt])

    def published(
        self, state: LoopState, others: Floats, std: Floats | None, correlated: list[tuple[Floats, Floats]]
    ) -> Published:
        """`correlated` is what the state's errors add to the covariance."""
        belief, loop = state.belief, self._loop
        mean, variance, extra = belief.mean, belief.variance, np.zeros(belief.mean.shape)
        if correlated:
            variance = variance.copy()
            for left, right in correlated:
                variance[:, : left.shape[1]] += np.einsum("fij,fij->fi", left, right)
            # Common variables can take from a variance, and overlapping windows only approximate how much.
            variance = np.where(variance < 0, belief.variance, variance)
        if (sensitivity := belief.sensitivity) is not None:
            squares = sensitivity * sensitivity
            np.add(squares[..., 0], squares[..., 1], out=extra[:, : squares.shape[1]])
        if self._with_outputs:
            u, errors = loop.inputs_of(state, None, others), loop.inputs.errors(state.held, others, std)
            outputs = self._outputs(state, loop.tamed(np.where(np.isfinite(u), u, state.u), state.u), errors)
            mean, variance, extra = map(np.hstack, zip((mean, variance, extra), outputs, strict=True))
        variance = np.maximum(variance.take(self._picked), 0.0)
        return Published(mean.take(self._picked), variance, variance + extra.take(self._picked))

    def widened(self, published: Published, state: LoopState, error: Floats) -> Published:
        """With bands that also allow, for this tick alone, for an `error` of each state."""
        filters = self._loop.filters
        more = np.pad(error, ((0, 0), (0, filters.entries - filters.order)))
        if self._with_outputs:
            more = np.hstack(
                [more, times(np.abs(filters.output_slopes(state.belief, state.u).states), np.abs(error))]
            )
        return published._replace(
            total=published.total + np.nan_to_num(more.take(self._picked) ** 2, posinf=UNKNOWN**2)
        )

    def states_of(self, entries: Indices) -> tuple[Indices, Indices, Mask]:
        """The filter and the state of some published entries, and which of those are states at all."""
        real = (columns := self._columns.take(entries)) < self._loop.filters.order
        return self._rows.take(entries), columns * real, real

    def filters_of(self, entries: Mask) -> set[int]:
        return set(self._rows[entries].tolist())

    def parameters(self, state: LoopState) -> Floats | None:
        """The means and the stds of the values that the members publish."""
        if not len(self._learnt) or not state.errors or not (own := state.errors.parameters):
            return None
        mean = self._values * np.exp(own.theta.take(self._learnt))
        variance = own.covariance.diagonal(0, 1, 2)
        if (common := state.errors.common) and common.parameters is not None:
            variance = np.maximum(variance + common.variance(common.parameters), 0.0)
        return np.array([mean, np.abs(mean) * np.sqrt(variance.take(self._learnt))])

    def ahead(self, entries: Indices) -> Floats | float:
        """How far some published entries are extrapolated for the neighbours."""
        drift, reach, n = self._loop.drift, self._loop.filters.reach, self._loop.filters.order
        if drift is None:
            return 0.0
        at = self._rows.take(entries), self._columns.take(entries)
        if self._beyond_states:  # outputs, and states that an estimator adds, are held as they are
            drift, at = np.pad(drift[:, :n], ((0, 0), (0, 1))), (at[0], np.minimum(at[1], n))
            reach = None if reach is None else np.pad(reach, ((0, 0), (0, 1)))
        return drift[at] * (0.5 if reach is None else extrapolation(reach[at]))

    def _outputs(self, state: LoopState, u: Floats, errors: InputErrors) -> tuple[Floats, Floats, Floats]:
        """An output that cannot be worked out keeps its last value, with a std that says so."""
        last = self._last_outputs
        try:
            mean, variance, extra = self._loop.filters.outputs(state.belief, u, errors)
            if state.errors:
                shift, more = self._loop.errors.on_outputs(
                    state.errors, state.belief, u, self._loop.conditions(state)
                )
                mean, variance = mean + shift, variance + more
        except Exception as error:
            self._loop.fail(error)
            return last, np.full(last.shape, UNKNOWN**2), np.zeros(last.shape)
        if not (known := np.isfinite(mean + variance + extra)).all():
            self._loop.fail(NO_OUTPUT, any_in_row(~known))
        self._last_outputs = np.where(known, mean, last)
        return self._last_outputs, np.where(known, variance, UNKNOWN**2), np.where(known, extra, 0.0)
