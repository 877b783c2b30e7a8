"""Decides, around each step of a batch of leaves, which inputs are silent and which are wild."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.expressions.syntax import evaluate
from ..messages import Frame
from ..spec import ObserverBatch
from .errors import Errors, UnknownInputs
from .frozen_inputs import LOOK_EVERY, FrozenInputs
from .history import History, Silence, Step
from .input_screen import Bounds, InputScreen, Outcome
from .loop import LeafLoop
from .state import Incidents, LoopState

_QUIET = 10
"""Steps with no sample at all after which every input counts as silent, if every sensor does. The logger has
then stopped, and an input that is sent only on change is as unknown as any other."""
_MOST_STRETCH = 30.0  # for a cell of fluid that has no loss at all when its flow stops
_OBJECTS = 4.5  # stds of an innovation: noise reaches that once in 150,000 readings

Run = Callable[[Step[LoopState]], LoopState]


class _Tried(NamedTuple):
    original: list[Floats]
    """The innovations of the step that was copied."""
    step: Step[LoopState]
    after: LoopState


class InputTrials:
    """Without `rewinds`, only error codes are held back."""

    def __init__(
        self, batch: ObserverBatch, loop: LeafLoop, history: History[LoopState], rewinds: bool
    ) -> None:
        self._loop, self._history, self._rewinds = loop, history, rewinds
        self._look_every = LOOK_EVERY * batch.stride
        self._nominal = np.full(loop.inputs.sampled.shape, np.nan)
        for row, terms, spec in zip(self._nominal, loop.inputs.terms, batch.filters, strict=True):
            row[: len(terms)] = [evaluate(term, spec.nominal) for term in terms]
        self.reset()

    def reset(self) -> None:
        self.screen = InputScreen(self._loop.inputs.sampled, self._nominal)
        self.frozen = FrozenInputs(self._loop.inputs.sampled)
        self.found: list[tuple[int, int]] = []
        """The entries of `u` that the last step has found to be wild."""
        self._quiet, self._missed = 0, False
        self._last_trial: tuple[dict[tuple[int, int], int], list[_Tried]] = {}, []
        self._silent: Floats | None = None

    def silence(self, frame: Frame, state: LoopState, others: Floats) -> Silence | None:
        """For the step from `state` to this frame."""
        u = state.u
        inputs, screen, missed = self._loop.inputs, self.screen, self._history.missed_frames
        self._quiet = self._quiet + 1 if frame.deaf and not self._history.pending() else 0
        before, self._silent, self._missed = self._silent, None, missed
        if not (len(frame.silent) or missed or screen.holding or self.frozen.entries or before is not None):
            return None
        entries = inputs.sampled if self._quiet >= _QUIET else screen.held() | self.frozen_mask()
        sensors = returned = None
        if len(frame.silent):
            entries = entries | inputs.readers(frame.silent, False)
            sensors = self._loop.sensors.among(frame.silent)
        if before is not None and np.count_nonzero((before > 0) & ~entries):
            now = self._loop.tamed(inputs(frame.held, others), u)
            scale = np.divide(np.abs(now - u), before, out=np.ones(u.shape), where=before > 0)
            stretch = self._stretch(state, screen.least(u, before > 0), np.where(before > 0, now, u))
            returned = UnknownInputs(np.fmax(scale, 1.0), stretch)
        silent = self._unknown(state, entries)
        self._silent = silent and silent.std
        return Silence(silent, sensors, self._unknown(state, inputs.sampled) if missed else None, returned)

    def _unknown(self, state: LoopState, entries: Mask) -> UnknownInputs | None:
        if (std := self.screen.error(state.u, entries)) is None:
            return None
        return UnknownInputs(std, self._stretch(state, state.u, self.screen.least(state.u, entries)))

    def _stretch(self, state: LoopState, assumed: Floats, possible: Floats) -> Floats:
        """An error has more effect on a state that is less well flushed than is assumed. The derivatives lack
        that, so they are multiplied by how much longer its time constant is with the `possible` inputs."""
        loop = self._loop
        with suppress(ArithmeticError):
            quick, slow = (
                loop.filters.relaxation(state.belief, loop.usable(u, state.u)[0]) for u in (assumed, possible)
            )
            if quick is not None and slow is not None:
                return np.fmin(np.fmax(quick / slow, 1.0), _MOST_STRETCH)
        return np.ones((len(assumed), 1))

    def frozen_mask(self) -> Mask:
        mask = np.zeros(self._nominal.shape, bool)
        for at in self.frozen.entries:
            mask[at] = True
        return mask

    def review(self, state: LoopState, run: Run) -> tuple[LoopState, Floats | None]:
        """The state after the last step, which is run again if an input turns out otherwise than was assumed.

        Also gives how far each state is off if wild values that are still undecided are wrong.
        """
        screen, given = self.screen, self._loop.incidents.inputs
        self.found = screen.note(given)
        if self._missed:  # an input may have got there by ordinary steps
            for suspect in screen.suspects.values():
                suspect.wild = False
        if given and self._history.tick % self._look_every == 0:
            screen.look(given[-1][1])
            self.frozen.look(given[-1][1])
        if not screen.suspects:
            self._last_trial = {}, []
            return state, None
        if self.found:
            state = self._run_again(self.found, run)
        undecided = None
        if self._rewinds and (groups := list(screen.due(self._objecting(state)))):
            state, undecided = self._try(groups, state, run)
        if given:
            screen.end_step(given[-1][1])
        return state, undecided

    def _try(
        self, groups: list[list[tuple[int, int]]], state: LoopState, run: Run
    ) -> tuple[LoopState, Floats | None]:
        screen = self.screen
        undecided, lasting = np.zeros((2, len(state.u), self._loop.filters.order))
        for group in groups:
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
        # A smaller error than that of the start may well be the plant's own, so the bands stay as they are.
        undecided *= any_in_row(undecided**2 > self._loop.validator.first.variance[:, : undecided.shape[1]])[
            :, None
        ]
        if lasting.any():
            state = state._replace(errors=(state.errors or Errors()).with_misfit(lasting))
        return state, undecided if undecided.any() else None

    def _objecting(self, state: LoopState) -> Mask | None:
        # Detectors must see an input that the plant does not follow, or they could not name that fault.
        if state.memories or not (state.misfit or self._loop.incidents.unusual):
            return None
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
        """Runs copies of the steps with other bounds, and leaves the loop as it was.

        If the last trial was of the same suspects, it is continued from the steps that have not changed.
        """
        state, (suspects, done) = steps[0].before, self._last_trial
        trial: list[_Tried] = []
        with self._loop.aside():
            for at, step in enumerate(steps):
                # Running a step again gives it a new list of innovations.
                if suspects == since and at < len(done) and done[at].original is step.innovations:
                    trial.append(done[at])
                else:
                    copy = replace(step, before=state, bounds=_merged(step, bounds, since), counted=set())
                    trial.append(_Tried(step.innovations, copy, self._loop.run(copy)))
                state = trial[-1].after
        self._last_trial = since, trial
        return self._outcome([one.step for one in trial], state)

    def _run_again(self, entries: list[tuple[int, int]], run: Run) -> LoopState:
        since, bounds = {at: self.screen.suspects[at].since for at in entries}, self.screen.bounds()
        steps = self._history.since(min(since.values()))
        for step in steps:
            step.bounds = _merged(step, bounds, since)
        return self.run_last_again(run, len(steps))

    def forget_last(self) -> None:
        """The last step has got another end, so no trial may go on from its copy of that."""
        (last,) = self._history.since(self._history.tick)
        last.innovations = list(last.innovations)

    def run_last_again(self, run: Run, count: int = 1) -> LoopState:
        (last,) = self._history.since(self._history.tick)
        # What the last step has dropped is not yet reported, and may now be used after all.
        before, self._loop.incidents = self._loop.incidents, Incidents()
        self._loop.incidents.inputs, last.counted = list(before.inputs), set()
        return self._history.run_from(-count, run)


def _merged(step: Step[LoopState], bounds: Bounds | None, since: dict[tuple[int, int], int]) -> Bounds:
    """The step's own bounds, with those of some entries replaced from the tick at which each began."""
    shape = step.before.u.shape
    none = np.full(shape, -np.inf), np.full(shape, np.inf)
    low, high = (side.copy() for side in step.bounds or none)
    for at, tick in since.items():
        if step.tick >= tick:
            low[at], high[at] = (side[at] for side in bounds or none)
    return low, high
