"""Observers that estimate one model together: each leaf has some of its sensors, and parents fuse them.

Information contributions go up. They hold nothing of the prior, so a parent can add all of them to its own
prediction. The fused belief goes down. A child goes on from that, and so linearises where one big filter
would.

A child is *attached* while its parent has all that it knows. One that has had to go on alone is not: its
information may be linearised anywhere, and is not used. A parent that has lost track itself takes over the
tightest belief that is on offer. Beliefs are only ever chosen, never combined, so nothing counts twice.

Detectors run in the topmost of these observers, since a leaf's sensors may not tell a fault from the state.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....graphs.arrays import Floats
from ...estimators.base import Belief
from ..exchange.boundary_inputs import BoundaryInputs
from ..exchange.inbox import Inbox
from ..filters.base import BatchBelief
from ..leaf.history import Step
from ..leaf.observer import LeafObserver
from ..leaf.state import LoopState
from ..messages import Frame, FusedEstimate, FusionUpdate, PseudoMeasurement, Snapshot
from ..spec import Common, ObserverBatch
from ..status import Status
from .information import InformationContribution
from .loop import FusionLoop


@dataclass
class _Received:
    """What other observers have contributed to one step."""

    prior: Belief | None
    barred: Sequence[int]
    received: dict[tuple[int, int], list[InformationContribution]] = field(default_factory=dict)
    """By child and its tick. A step that a child has run again replaces what it said before."""


class FusingObserver(LeafObserver):
    _loop_type = FusionLoop
    _loop: FusionLoop
    _tries_inputs = False  # information that has gone up cannot be taken back

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        self._stride = batch.stride
        self._parent = batch.parent if batch.shared else None
        self._parent_stride = batch.parent_stride
        self._from_parent: Inbox[FusedEstimate] = Inbox()
        self._from_children: dict[int, Inbox[PseudoMeasurement]] = {
            address: Inbox() for address in batch.children
        }
        super().__init__(batch, common)
        self._loop.diagnoses_only = bool(batch.children)

    def reset(self) -> None:
        super().reset()
        self._given: dict[int, _Received] = {}
        self._found: dict[int, list[InformationContribution]] = {}
        """By tick: the steps that were run since the last report."""
        self._received: dict[int, FusionUpdate] = {}
        self._barred: list[int] = []
        self._attached = False
        self._steady = False
        """Whether the belief has all that the children knew at the last tick."""

    def put(self, message: PseudoMeasurement | FusedEstimate) -> None:
        if isinstance(message, FusedEstimate):
            self._from_parent.put(message)
        else:
            self._from_children[message.origin].put(message)

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        late = self._answer_due(frame) and self._from_parent.newest < (frame.run, frame.tick - self._stride)
        return not (late and self._parent not in away) and all(
            inbox.newest >= (frame.run, frame.tick) or child in away
            for child, inbox in self._from_children.items()
        )

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        self._received = updates = self._updates(frame)
        if self._state is None:
            if self._from_children and not updates:
                self._wait()
                self.dropped = []
                return
            assert self._opening
            self._attached = self._steady = self._opening.tick == self._opening.since
        if self._has_reported():
            self._found = {}
        prior = self._take_answer(frame)
        self._given[frame.tick] = _Received(prior, self._barred)
        if len(self._given) > self._history.most:
            del self._given[next(iter(self._given))]
        for child, update in updates.items():
            if update.attached:
                self._file(child, update, frame.tick)
        super().step(frame, boundary)
        if self._parent is not None:
            self.left_out = self._barred
        if self._state and self._from_children:
            self.dropped = []  # the leaves count them
            sound = sum(update.attached and not update.degraded for update in updates.values())
            self.flag(sound < len(self._from_children), Status.PARTIAL)
            self.flag(not updates, Status.PREDICTING)

    def fusion_update(self) -> FusionUpdate | None:
        if self._parent is None or not self._state:
            return None
        mean, covariance, _ = self._state.belief.memory
        return FusionUpdate(
            self._attached, bool(self.statuses.any()), mean, covariance, list(self._found.items())
        )

    def fused(self) -> tuple[Floats, Floats] | None:
        return self._state.belief.memory[:2] if self._state else None

    def snapshot(self) -> Snapshot:
        found = [] if self._has_reported() else list(self._found.items())
        return super().snapshot() | {"attached": self._attached, "found": found} if self._state else {}

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        if snapshot:
            self._attached = snapshot["attached"]
            self._found = {
                tick: [InformationContribution(*one) for one in pieces] for tick, pieces in snapshot["found"]
            }

    def _has_reported(self) -> bool:
        """Whether the last tick was one of the parent's."""
        return self._parent is None or self._history.tick % self._parent_stride == 0

    def _answer_due(self, frame: Frame) -> bool:
        previous = frame.tick - self._stride
        return self._parent is not None and previous >= frame.since and previous % self._parent_stride == 0

    def _take_answer(self, frame: Frame) -> Belief | None:
        """Returns the parent's belief at the start of this step."""
        if not self._answer_due(frame):
            return None
        answer = self._from_parent.nearest((frame.run, frame.tick - self._stride))
        usable = answer and self._state and answer.tick == self._history.tick == frame.tick - self._stride
        prior = Belief(*answer.belief) if answer and usable and answer.belief else None
        self._attached = prior is not None
        if answer:
            self._barred = list(answer.left_out)
        return prior

    def _updates(self, frame: Frame) -> dict[int, FusionUpdate]:
        reports = (inbox.nearest((frame.run, frame.tick)) for inbox in self._from_children.values())
        return {
            one.origin: FusionUpdate(*one.fusion)
            for one in reports
            if one and one.tick == frame.tick and one.fusion
        }

    def _file(self, child: int, update: FusionUpdate, now: int) -> None:
        for tick, pieces in update.steps:
            end = -(-tick // self._stride) * self._stride
            if given := self._given.get(end):
                given.received[child, tick] = [
                    InformationContribution(offset + (tick - end), *rest) for offset, *rest in pieces
                ]
                if end < now:
                    self._history.run_again(end)

    def _run(self, step: Step[LoopState]) -> LoopState:
        given = self._given[step.tick]
        before = self._with(step.before, given.prior) if given.prior else step.before
        step = replace(
            step, before=before, barred=self._sensors.among(list(given.barred)) if given.barred else None
        )
        received = (piece for key in sorted(given.received) for piece in given.received[key])
        state, self._found[step.tick] = self._loop.run_with(step, received)
        return state

    def _adopt(self, state: LoopState) -> LoopState:
        """The tightest belief on offer, if the children may know more than they have told."""
        was_steady, self._steady = self._steady, any(update.attached for update in self._received.values())
        if not self._received or (was_steady and self._steady):
            return state
        # In an observer that has joined a run late, `initial` is long out of date.
        own = [state.belief.memory] if self._state or was_steady else []
        best = min(own + [Belief(one.mean, one.covariance) for one in self._received.values()], key=_volume)
        if best is state.belief.memory:
            return state
        # Earlier information is in that belief already, so the steps before it must never be run again.
        self._history.begin(self._history.tick, restored=True)
        self._given = {}
        return self._with(state, best)

    def _with(self, state: LoopState, belief: Belief) -> LoopState:
        plain = BatchBelief(
            belief.mean[None], belief.covariance[None], state.belief.sensitivity, belief.memory
        )
        return state._replace(belief=self.filters.load(plain))


def _volume(belief: Belief) -> float:
    """The log of the determinant, over the states that have any variance."""
    unsure = belief.variance > 0
    return float(np.linalg.slogdet(belief.covariance[np.ix_(unsure, unsure)])[1])
