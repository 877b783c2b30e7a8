"""Decides, around each step of a batch of leaves, which inputs are silent and which are wild."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.expressions.syntax import evaluate
from ..messages import Frame
from ..spec import ObserverBatch
from .errors import Errors
from .frozen_inputs import LOOK_EVERY, FrozenInputs
from .history import History, Silence, Step
from .input_screen import Bounds, InputScreen, Outcome
from .loop import LeafLoop
from .state import Incidents, LoopState

_QUIET = 10
"""Steps with no sample at all after which every input counts as silent, if every sensor does. The logger has
then stopped, and an input that is sent only on change is as unknown as any other."""
_OBJECTS = 4.5  # stds of an innovation: noise reaches that once in 150,000 readings


class InputTrials:
    """Without `rewinds`, only error codes are held back."""

    def __init__(
        self, batch: ObserverBatch, loop: LeafLoop, history: History[LoopState], rewinds: bool
    ) -> None:
        self._loop, self._history, self._rewinds = loop, history, rewinds
        self._look_every = LOOK_EVERY * batch.stride
        self._nominal = np.zeros(loop.inputs.sampled.shape)
        for row, terms, spec in zip(self._nominal, loop.inputs.terms, batch.filters, strict=True):
            row[: len(terms)] = np.nan_to_num([evaluate(term, spec.nominal) for term in terms])
        self.reset()

    def reset(self) -> None:
        self.screen = InputScreen(self._loop.inputs.sampled, self._nominal)
        self.frozen = FrozenInputs(self._loop.inputs.sampled)
        self.found: list[tuple[int, int]] = []
        """The entries of `u` that the last step has found to be wild."""
        self._quiet = 0
        self._silent: Floats | None = None

    def silence(self, frame: Frame, u: Floats, others: Floats) -> Silence | None:
        """For the step to this frame. `u` is the last step's."""
        inputs, screen, missed = self._loop.inputs, self.screen, self._history.missed_frames
        self._quiet = self._quiet + 1 if frame.deaf and not self._history.pending() else 0
        before, self._silent = self._silent, None
        if not (len(frame.silent) or missed or screen.suspects or self.frozen.entries or before is not None):
            return None
        entries = inputs.sampled if self._quiet >= _QUIET else screen.held() | self.frozen_mask()
        sensors = returned = None
        if len(frame.silent):
            entries = entries | inputs.readers(frame.silent, False)
            sensors = self._loop.sensors.among(frame.silent)
        if before is not None:
            change = np.abs(self._loop.tamed(inputs(frame.held, others), u) - u)
            returned = np.divide(change, before, out=np.ones(u.shape), where=(before > 0) & (change > before))
        self._silent = screen.error(u, entries)
        return Silence(self._silent, sensors, screen.error(u, inputs.sampled) if missed else None, returned)

    def frozen_mask(self) -> Mask:
        mask = np.zeros(self._nominal.shape, bool)
        for at in self.frozen.entries:
            mask[at] = True
        return mask

    def review(
        self, state: LoopState, run: Callable[[Step[LoopState]], LoopState]
    ) -> tuple[LoopState, Floats | None]:
        """The state after the last step, which is run again if an input turns out otherwise than was assumed.

        Also gives how far each state is off if wild values that are still undecided are wrong.
        """
        screen, given = self.screen, self._loop.incidents.inputs
        self.found = screen.note(given)
        if given and self._history.tick % self._look_every == 0:
            self.frozen.look(given[-1][1])
        if not screen.suspects:
            return state, None
        if self.found:
            state = self._run_again(self.found, run)
        undecided, lasting = np.zeros((2, len(state.u), self._loop.filters.order))
        for group in screen.due(self._objecting(state)) if self._rewinds else ():
            since = {at: screen.suspects[at].since for at in group}
            steps = self._history.since(min(since.values()))
            now, other = self._outcome(steps, state), self._tried(steps, screen.bounds(group), since)
            changed = [at for at in group if screen.judge(at, now, other)]
            for at in group:
                if screen.suspects[at].wild:
                    error = np.abs(other.mean - now.mean)[at[0], : undecided.shape[1]]
                    lasting[at[0]] += error * screen.stays_undecided(at, state.u[at])
                    undecided[at[0]] += error
            if changed:
                self.found += [at for at in changed if screen.suspects[at].held]
                state = self._run_again(changed, run)
        if lasting.any():
            state = state._replace(errors=(state.errors or Errors()).with_misfit(lasting))
        if given:
            screen.end_step(given[-1][1])
        return state, undecided if undecided.any() else None

    def _objecting(self, state: LoopState) -> Mask:
        (step,) = self._history.since(self._history.tick)
        objecting = np.zeros(len(state.u), bool) if state.misfit is None else state.misfit.age > 0
        for error in step.innovations:
            objecting = objecting | any_in_row(np.abs(error) > _OBJECTS)
        return objecting

    def _outcome(self, steps: list[Step[LoopState]], state: LoopState) -> Outcome:
        cost = np.zeros(len(state.u))
        return Outcome(
            sum(((error**2).sum(axis=1) for step in steps for error in step.innovations), cost),
            state.belief.mean,
        )

    def _tried(
        self, steps: list[Step[LoopState]], bounds: Bounds | None, since: dict[tuple[int, int], int]
    ) -> Outcome:
        """Runs copies of the steps with other bounds, and leaves the loop as it was."""
        loop, state = self._loop, steps[0].before
        copies = [replace(step, bounds=_merged(step, bounds, since), counted=set()) for step in steps]
        with loop.aside():
            for step in copies:
                step.before = state
                state = loop.run(step)
        return self._outcome(copies, state)

    def _run_again(
        self, entries: list[tuple[int, int]], run: Callable[[Step[LoopState]], LoopState]
    ) -> LoopState:
        since, bounds = {at: self.screen.suspects[at].since for at in entries}, self.screen.bounds()
        steps = self._history.since(min(since.values()))
        for step in steps:
            step.bounds = _merged(step, bounds, since)
        # What the last step has dropped is not yet reported, and may now be used after all.
        before, self._loop.incidents = self._loop.incidents, Incidents()
        self._loop.incidents.inputs, steps[-1].counted = list(before.inputs), set()
        return self._history.run_from(-len(steps), run)


def _merged(step: Step[LoopState], bounds: Bounds | None, since: dict[tuple[int, int], int]) -> Bounds:
    """The step's own bounds, with those of some entries replaced from the tick at which each began."""
    shape = step.before.u.shape
    none = np.full(shape, -np.inf), np.full(shape, np.inf)
    low, high = (side.copy() for side in step.bounds or none)
    for at, tick in since.items():
        if step.tick >= tick:
            low[at], high[at] = (side[at] for side in bounds or none)
    return low, high
