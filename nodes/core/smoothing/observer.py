"""Leaves that keep the steps of their run, in order to smooth it afterwards.

A covariance for each tick would be far larger than the log. So only the steps are kept, in blocks that each
begin with the loop's state. The backward pass runs each block forward once more, and then goes back through
it, with no more than that block in memory.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ....graphs.arrays import Floats, Mask
from ..exchange.boundary_inputs import BoundaryInputs
from ..leaf.history import Step
from ..leaf.observer import LeafObserver
from ..leaf.state import Incidents, LoopState
from ..messages import Frame, MeasurementSet
from ..spec import Common, ObserverBatch
from .backward import BackwardPass
from .trace import Event, Restarted, TracedLoop

_BLOCK_ENTRIES, _SHORTEST_BLOCK, _LONGEST_BLOCK = 4_000_000, 8, 64
"""A block has as many steps as keep its covariances within so many numbers. Fewer would fill the disk."""


TracedStep = tuple[LoopState, list[Event]]
"""The state after a step, and what happened in it."""


class Stack(Protocol):
    def push(self, record: Any) -> None: ...

    def popped(self) -> Iterator[Any]:
        """Each record, from the last to the first."""


class Smoothed(NamedTuple):
    """The fields of `Estimates` that smoothing changes."""

    tick: int
    mean: Floats
    std: Floats
    parameters: Floats | None
    misfit: Mask
    """By member: whether a misfit that showed later had already begun."""


class _Shown(NamedTuple):
    """What went into the published estimates, beside the state."""

    others: Floats
    std: Floats | None
    undecided: Floats | None


class Block(NamedTuple):
    start: LoopState
    steps: list[tuple[Step[Any], _Shown]]


@dataclass
class _Open:
    """A step that may still be run again."""

    step: Step[LoopState]
    after: LoopState
    shown: _Shown | None = None


class SmoothingObserver(LeafObserver):
    """It filters as any leaf does. Its estimator must be the batched one, or a `GaussianFilter`."""

    _loop_type = TracedLoop
    _loop: TracedLoop

    def __init__(self, batch: ObserverBatch, common: Common, blocks: Stack) -> None:
        super().__init__(batch, common)
        self._blocks = blocks
        self._block: Block | None = None
        self._open: dict[int, _Open] = {}
        self._last: LoopState | None = None
        size = self.filters.order + max(len(spec.parameters) for spec in batch.filters)
        length = _BLOCK_ENTRIES // (len(batch.filters) * size**2)
        self._length = min(max(length, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        inputs = [self._inputs.place[name] for row in self._inputs.sources for names in row for name in names]
        self._read = np.isin(range(len(common.channels)), [*inputs, *self._sensors.channel.ravel()])

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        super().step(frame, boundary)
        self._keep_all_but(self._history.most - 1)

    def smoothed(self) -> Iterator[list[Smoothed]]:
        """Call it once, after the last frame. The blocks come from the last to the first."""
        self._keep_all_but(0)
        self._end_block()
        backward = BackwardPass(self.filters, self._sensors.owned)
        for block in self._blocks.popped():
            results: deque[Smoothed] = deque()
            with np.errstate(all="ignore"):
                traced = self._traced(block)
                backward.revise_parameters(traced[-1][0])
                for step, shown in reversed(block.steps):
                    state, events = traced.pop()
                    self._loop.attend(step)
                    results.appendleft(self._result(step.tick, state, backward, shown))
                    for event in reversed(events):
                        backward.take(event)
            yield list(results)

    def _run(self, step: Step[LoopState]) -> LoopState:
        after = super()._run(step)
        self._open.setdefault(step.tick, _Open(step, after)).after = after
        return after

    def _publish(
        self,
        state: LoopState,
        others: Floats,
        std: Floats | None,
        undecided: Floats | None,
        misleading: dict[int, int],
    ) -> None:
        self._open[self._history.tick].shown = _Shown(others, std, undecided)
        super()._publish(state, others, std, undecided, misleading)

    def _keep_all_but(self, count: int) -> None:
        while len(self._open) > count:
            final = self._open.pop(next(iter(self._open)))
            step, before, last = final.step, final.step.before, self._last
            if not (last and self._follows(before, last)):
                self._end_block()
            self._last, self._block = final.after, self._block or Block(self._plain(before), [])
            assert final.shown
            self._block.steps.append((self._bare(step), final.shown))
            if len(self._block.steps) == self._length:
                self._end_block()

    def _follows(self, before: LoopState, last: LoopState) -> bool:
        """A state that was changed between two steps would not come out of running them again."""
        held = before.held[self._read].tobytes() == last.held[self._read].tobytes()
        return held and before.belief is last.belief and before.errors is last.errors

    def _end_block(self) -> None:
        if self._block:
            self._blocks.push(self._block)
        self._block = None

    def _bare(self, step: Step[Any]) -> Step[Any]:
        """Without its state, and without the samples that only other leaves read."""
        measurements: list[MeasurementSet] = []
        for offset, channels, values, counts in step.measurements:
            own = self._read[channels]
            measurements.append((offset, channels[own], values[own], None if counts is None else counts[own]))
        return replace(step, before=None, measurements=measurements, counted=set(), innovations=[])

    def _plain(self, state: LoopState) -> LoopState:
        """With the memories as a checkpoint has them."""
        belief = state.belief._replace(memory=self.filters.save(state.belief))
        return state._replace(belief=belief, memories=self.detectors.save(state.memories))

    def _traced(self, block: Block) -> list[TracedStep]:
        """Runs the block again."""
        loop, belief, traced = self._loop, self.filters.load(block.start.belief), list[TracedStep]()
        state = block.start._replace(
            belief=belief, memories=self.detectors.load(block.start.memories, belief)
        )
        for step, _ in block.steps:
            loop.incidents, loop.trace.events = Incidents(), (events := list[Event]())
            state = loop.run(replace(step, before=state))
            belief, repaired = loop.repair(state.belief)
            if repaired is not None:
                events.append(Restarted(repaired))
            traced.append((state := state._replace(belief=belief), events))
        return traced

    def _result(self, tick: int, filtered: LoopState, backward: BackwardPass, shown: _Shown) -> Smoothed:
        picker, loop, state = self._picker, self._loop, backward.smoothed(filtered)
        published = picker.published(
            state, shown.others, shown.std, state.errors.on_states() if state.errors else []
        )
        with suppress(Exception):  # a model that raises here did so when filtering, and its status says so
            for error in (shown.undecided, loop.validator.if_rejected_are_right(filtered, loop.conditions)):
                if error is not None:
                    published = picker.widened(published, state, error)
        misfit = backward.misfit.begun[self.filter_of]
        return Smoothed(tick, published.mean, np.sqrt(published.total), picker.parameters(state), misfit)
