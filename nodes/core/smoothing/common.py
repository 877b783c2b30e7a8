"""Smooths leaves that have variables in common.

An answer of the parents has the regression T of a step's variables v on those that are kept after it, c. The
variables that were kept before it are among v. That is Rauch, Tung and Striebel's recursion, and a
leaf can run it by itself:

    smoothed v = v + T (smoothed c - c)

Given all the smoothed v, the leaf is an ordinary filter with known inputs, whose innovations are r - M v. Its
parts g x of the variables' equations add g' l to its adjoint, where l are their Lagrange multipliers.

The answers lack the covariance of v, so the common variables add as much to the bands as in the filter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import times
from ..common.columns import Columns
from ..common.errors import CommonErrorModel
from ..common.loop import CommonLoop
from ..common.observer import CommonLeafObserver
from ..common.stage import Solution
from ..exchange.boundary_inputs import BoundaryInputs
from ..filters.base import FilterBatch
from ..leaf.history import Step
from ..leaf.observer import Advanced
from ..leaf.state import LoopState
from ..messages import Frame
from ..spec import Common, ObserverBatch
from .observer import Block, SmoothingObserver, TracedStep
from .trace import Event, Noted, Pulled, Restarted, TracedErrors, TracedLoop, Updated


class _TracedErrors(TracedErrors, CommonErrorModel):
    pass


class _Answered(NamedTuple):
    columns: Columns
    """At the end of the step, before the answer."""
    solution: Solution


class _TracedLoop(TracedLoop, CommonLoop):
    _errors_type = _TracedErrors
    errors: _TracedErrors

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        super().__init__(batch, common, filters)
        self.answers: dict[int, _Answered] = {}
        """By the tick of each traced step, unless the leaves went on alone after it."""

    def answered(self, state: LoopState, basis: tuple[int, ...], solution: Solution | None) -> LoopState:
        after, common = super().answered(state, basis, solution), state.errors and state.errors.common
        if self.trace.events is not None and common and solution and after.errors and after.errors.common:
            self.answers[self._step.tick] = _Answered(common, solution)
        return after

    def given(self, state: LoopState, kept: Floats) -> LoopState:
        """The state, if the kept variables have these values."""
        assert state.errors
        assert state.errors.common
        return self._moved(state, state.errors.common, kept)


class CommonSmoothingObserver(SmoothingObserver, CommonLeafObserver):
    _loop_type = _TracedLoop
    _loop: _TracedLoop
    _later: Floats | None = None
    """The smoothed kept variables at the point that the backward pass has reached."""

    def _advance(self, frame: Frame, boundary: BoundaryInputs) -> Advanced | None:
        first, advanced = self._advanced, super()._advance(frame, boundary)
        if first and advanced and (latest := self._open[self._history.tick]).after is first.state:
            latest.after = advanced.state  # running the step again now includes the answer
        return advanced

    def _traced(self, block: Block) -> list[TracedStep]:
        """Each step as it would have been, had the smoothed common variables been assumed."""
        traced = super()._traced(block)
        for at in reversed(range(len(traced))):
            traced[at] = self._conditioned(block.steps[at][0], *traced[at])
        return traced

    def _conditioned(self, step: Step[LoopState], state: LoopState, events: list[Event]) -> TracedStep:
        layout, later, self._later = self._loop.layout, self._later, None
        if not (answer := self._loop.answers.pop(step.tick, None)):
            # Once the slow modes are gone, the leaves are ordinary filters.
            return state, events if layout.transient else [Restarted(np.ones(len(state.u), bool))]
        columns, solution = answer
        values = solution.values
        if later is not None:
            values = values + times(solution.transform, later - solution.mean)
            state = self._loop.given(state, later)
        if step.resumed is None:  # after a gap the leaves joined their parents anew, with other coordinates
            self._later = values[:, layout.kept]
        shift = values - columns.belief.mean
        events = [_given(event, shift) for event in events]
        if columns.parts:
            (by_states, by_parameters), multipliers = columns.parts.window, shift[:, layout.rate]
            pull = None if by_parameters is None else times(by_parameters.mT, multipliers)
            events.append(Pulled(times(by_states.mT, multipliers), pull))
        return state, events


def _given(event: Event, shift: Floats) -> Event:
    if isinstance(event, Updated | Noted) and event.by_common is not None:
        return event._replace(innovation=event.innovation - times(event.by_common, shift))
    return event
