"""The leaf loop of leaves that have variables in common.

A step runs with assumed values of those variables, and ends with the information that the leaves send up. The
parents' answer then moves the means along the columns. It is kept with the step, so a step that is run again
for a late reading ends with the same answer. Such a reading reaches only the leaves that model its sensor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import LARGEST, times
from ..filters.base import BOUNDARY, BatchBelief, FilterBatch
from ..filters.parameters import ParameterBelief
from ..fusion.information import posterior
from ..leaf.errors import Errors
from ..leaf.history import Step
from ..leaf.loop import LeafLoop
from ..leaf.state import LoopState
from ..spec import Common, ObserverBatch
from .columns import Columns, StepSums, bounded, folded, joined, with_modes
from .equations import PERSISTENCE
from .errors import CommonErrorModel
from .layout import CommonBelief, Track, step_covariance
from .parts import PartModel, information
from .stage import Solution

_FIRST_STEP = 0.03  # of a variable's initial std: its change in a step, until some have been seen
_FADES = 0.9  # a misfit's error in a pinned state has no dynamics to take it away


@dataclass
class Exchange:
    """What other observers have given for one step."""

    boundary: Floats | None
    """The columns of its values."""
    assumed: tuple[Floats, Floats] | None = None
    """The variables' mean and final changes, if not the last step's."""
    answer: tuple[tuple[int, ...], Solution | None] | None = None
    """The basis, and a row for each filter, unless the answer was blank."""


class CommonLoop(LeafLoop):
    _errors_type = CommonErrorModel
    errors: CommonErrorModel

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        super().__init__(batch, common, filters)
        self.layout, self.parts = self.errors.layout, PartModel(batch, filters, self.errors)
        self._specs = batch.filters
        self.validator.pinned = self.errors.pinned
        self._first_variance = times(self.errors.pick.mT, self.inputs.initial_variance)
        self.steps = self.first_steps = _FIRST_STEP**2 * self._first_variance
        """The mean square of each variable's changes, for a state that has no columns."""

    def started(self, state: LoopState) -> LoopState:
        """The first state of a run, with the slow modes if there are any."""
        if not self.layout.transient:
            return state
        errors, (P, common) = (
            state.errors or Errors(),
            with_modes(state.belief.covariance, self._specs, self.layout),
        )
        if own := errors.parameters:
            common = common._replace(parameters=np.zeros((*own.theta.shape, len(self.layout.kept))))
        return state._replace(
            belief=state.belief._replace(covariance=P), errors=errors._replace(common=common)
        )

    def run(self, step: Step[LoopState]) -> LoopState:
        self.errors.boundary = step.exchange.boundary
        self.errors.regular = step.resumed is None and step.length == self._stride
        state = super().run(step)
        return self.answered(state, *step.exchange.answer) if step.exchange.answer else state

    def answered(self, state: LoopState, basis: tuple[int, ...], solution: Solution | None) -> LoopState:
        """The state after the parents' answer. Without one, each leaf solves for the variables alone."""
        if not state.errors or not (common := state.errors.common):
            return state
        if solution is None:
            return self._restarted(state, common) or self._alone(state, common)
        state = self._moved(state, common, solution.values)
        model, layout, errors, belief = self.errors, self.layout, state.errors, state.belief
        assert errors
        (filters, rows, driven), free = model.states, ~model.pinned[..., None]
        U, mean, own = common.states @ solution.transform * free, belief.mean.copy(), errors.parameters
        U = bounded(U, belief.variance, solution.covariance)
        U[filters, rows, layout.driven_kept[driven]] = 1.0
        mean[filters, rows] = solution.mean[filters, layout.driven_kept[driven]]
        sensitivity, error = belief.sensitivity, solution.track[filters, Track.ERROR, driven]
        if sensitivity is not None or error.any():
            sensitivity = np.zeros((*mean.shape, 2)) if sensitivity is None else sensitivity * free
            sensitivity[filters, rows, BOUNDARY] = error
        by_parameters = None if common.parameters is None else common.parameters @ solution.transform
        errors = errors._replace(
            parameters=own and own.with_sensitivity(own.sensitivity * free),
            silence=None if errors.silence is None else errors.silence * free,
            misfit=None if errors.misfit is None else errors.misfit * np.where(free, 1.0, _FADES),
            common=Columns(U, by_parameters, solution.belief, basis),
        )
        belief = belief._replace(
            mean=mean, covariance=belief.covariance * (free & free.mT), sensitivity=sensitivity
        )
        assert errors.common
        state = state._replace(belief=belief, errors=errors)
        if self.layout.transient and not solution.covariance.any():
            return state._replace(errors=self.errors.tidied(errors._replace(common=None)))
        return self._restarted(state, errors.common) or state

    def folded(self, state: LoopState) -> LoopState:
        """Without columns, as if each leaf estimated the variables itself."""
        if not (errors := state.errors) or not errors.common:
            return state
        P, own = folded(state.belief.covariance, errors.parameters, errors.common)
        rest = self.errors.tidied(errors._replace(parameters=own, common=None))
        return state._replace(belief=state.belief._replace(covariance=P), errors=rest)

    def _begin(self, step: Step[LoopState]) -> LoopState:
        state = step.before
        if step.resumed is not None:
            # Nothing is known of what the variables did in the gap. They may be as far off as at the start.
            steps, state = self.steps_of(state), self.folded(state)
            strayed = np.minimum(
                PERSISTENCE * steps * (step.length / self._stride) ** 2, self._first_variance
            )
            return state._replace(belief=self.filters.widen(state.belief, times(self.errors.pick, strayed)))
        return self._opened(
            state if state.errors and state.errors.common else self._joined(state, self.steps)
        )

    def _cross_gap(self, state: LoopState) -> LoopState:
        return self._opened(self._joined(super()._cross_gap(state), self.steps_of(self._step.before)))

    def _conclude(self, state: LoopState) -> LoopState:
        state = super()._conclude(state)
        if not (errors := state.errors) or not errors.common or not len(self.layout.driven):
            return state
        mean = last = state.u
        if len(self.spans) > 1:
            mean = np.average([u for _, u in self.spans], 0, [ticks for ticks, _ in self.spans])
        if self.parts.total.any():
            last = self.inputs_of(state)
            last = self.tamed(np.where(np.isfinite(last), last, state.u), state.u)
        common = self.parts.added(errors, state.belief, (mean, last), self.conditions(state))
        return state._replace(errors=errors._replace(common=common))

    def steps_of(self, state: LoopState) -> Floats:
        common = state.errors and state.errors.common
        return common.belief.track[:, Track.STEPS] if common else self.steps

    def _joined(self, state: LoopState, steps: Floats) -> LoopState:
        """With columns from the leaf's own belief. That has none for slow modes."""
        if self.layout.transient:
            return state
        track = np.zeros((len(steps), len(Track), steps.shape[1]))
        track[:, Track.STEPS], track[:, Track.SURPRISE] = steps, PERSISTENCE * steps
        errors, belief, pins = (
            state.errors or Errors(),
            state.belief,
            (self.errors.states, self.errors.parameters),
        )
        P, own, common = joined(belief.mean, belief.covariance, errors.parameters, pins, self.layout, track)
        errors = errors._replace(parameters=own, common=common)
        return state._replace(belief=belief._replace(covariance=P), errors=errors)

    def _opened(self, state: LoopState) -> LoopState:
        """With a step's variables in place of the kept ones."""
        if not state.errors or not state.errors.common:
            return state
        (U, by_parameters, kept, basis, *_), layout = state.errors.common, self.layout
        U, assumed, changes = layout.spread(U), layout.assumed(kept), kept.track[:, Track.SURPRISE]
        if self._step.exchange.assumed:
            assumed[:, layout.mean], assumed[:, layout.change] = self._step.exchange.assumed
        belief = state.belief
        if not self.errors.regular:  # the whole change then comes at once
            U[..., layout.change] = self.errors.pick * self.parts.total[:, None]
            assumed[:, layout.mean], changes = 0.0, np.maximum(changes, self._first_variance)
            assumed[:, layout.change] *= self.parts.total
            belief = self.filters.shifted(belief, times(U[..., layout.change], assumed[:, layout.change]))
        count, order, size = U.shape
        sensors = self.sensors.channel.shape[1]
        sums = (order, size + 1), (sensors, size), (sensors,), (sensors, sensors)
        common = Columns(
            U,
            None if by_parameters is None else layout.spread(by_parameters),
            CommonBelief(assumed, step_covariance(layout, kept.covariance, changes), kept.track),
            basis,
            StepSums(0.0, *(np.zeros((count, *shape)) for shape in sums)),
        )
        return state._replace(belief=belief, errors=state.errors._replace(common=common))

    def _moved(self, state: LoopState, common: Columns, values: Floats) -> LoopState:
        assert state.errors
        errors, shift = state.errors, values - common.belief.mean
        if (own := errors.parameters) and common.parameters is not None:
            errors = errors._replace(
                parameters=own._replace(theta=own.theta + times(common.parameters, shift))
            )
        return state._replace(
            belief=self.filters.shifted(state.belief, times(common.states, shift)), errors=errors
        )

    def _restarted(self, state: LoopState, common: Columns) -> LoopState | None:
        """None unless some filters have overflowed. Those then have no mean, so the repair restarts them."""
        if not state.errors or not (lost := _lost(state.belief, common)).any():
            return None

        def cleared(values: Floats) -> Floats:
            return np.where(lost[:, None, None], 0.0, values)

        common = common._replace(
            states=cleared(common.states),
            parameters=None if common.parameters is None else cleared(common.parameters),
            belief=common.belief._replace(covariance=cleared(common.belief.covariance)),
        )
        mean, P = np.where(lost[:, None], np.nan, state.belief.mean), cleared(state.belief.covariance)
        belief, errors = state.belief._replace(mean=mean, covariance=P), state.errors._replace(common=common)
        if (own := errors.parameters) and (first := self.errors.start()) and first.parameters:
            pairs = zip(first.parameters, own, strict=True)
            errors = errors._replace(
                parameters=ParameterBelief(*(np.where(lost, new.T, old.T).T for new, old in pairs))
            )
        return self.folded(state._replace(belief=belief, errors=errors))

    def _alone(self, state: LoopState, common: Columns) -> LoopState:
        """Each driven variable is then a random walk."""
        layout, (assumed, covariance, track) = self.layout, common.belief
        kept = covariance[:, layout.kept[:, None], layout.kept]
        prior = step_covariance(layout, kept, PERSISTENCE * track[:, Track.STEPS])
        expected = layout.spread(assumed[:, layout.kept]) - assumed
        try:
            shift, covariance = posterior(expected, prior, *information(common, self.sensors.real))
        except np.linalg.LinAlgError:
            shift, covariance = expected, prior
        common = common._replace(belief=CommonBelief(assumed, np.nan_to_num(covariance), track))
        state = self._moved(state, common, assumed + np.nan_to_num(shift))
        assert state.errors
        state = self.folded(state._replace(errors=state.errors._replace(common=common)))
        return self._joined(state, track[:, Track.STEPS])


def _lost(belief: BatchBelief, common: Columns) -> Mask:
    """The filters whose numbers have overflowed."""
    parts = belief.mean, belief.covariance, common.states, common.belief.covariance
    return ~(np.sum([np.abs(one).reshape(len(one), -1).sum(axis=1) for one in parts], axis=0) < LARGEST)
