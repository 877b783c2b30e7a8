"""Observers that estimate one model together: each leaf has some of its sensors, and parents fuse them.

Up goes `evidence`, which holds nothing of the prior, so a parent can add all of it to its own prediction.
Down goes the fused belief. A child goes on from that, and so linearises where one big filter would.

A child is *attached* while its parent has all that it knows. One that has had to go on alone is not: its
evidence may be linearised anywhere, and is not used. A parent that has lost track itself takes over the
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
from ..leaf.history import Step
from ..leaf.loop import State
from ..leaf.observers import Solo
from ..messages import Frame, FusedEstimate, PseudoMeasurement, Share, Snapshot
from ..spec import Common, ObserverBatch
from ..status import Status
from .information import InformationContribution
from .loop import SharedCourse


@dataclass
class _Given:
    """What other observers have contributed to one step."""

    prior: Belief | None
    barred: Sequence[int]
    heard: dict[tuple[int, int], list[InformationContribution]] = field(default_factory=dict)
    """By child and its tick. A step that a child has run again replaces what it said before."""


class Fusion(Solo):
    _course_type = SharedCourse
    _course: SharedCourse

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        assert batch.members[0].setup
        self._stride = batch.stride
        self._parent = batch.parent if batch.members[0].setup.shared else None
        self._parent_stride = batch.parent_stride
        self._from_parent: Inbox[FusedEstimate] = Inbox()
        self._from_children: dict[int, Inbox[PseudoMeasurement]] = {
            address: Inbox() for address in batch.children
        }
        super().__init__(batch, common)
        self._course.watches_only = bool(batch.children)

    def reset(self) -> None:
        super().reset()
        self._given: dict[int, _Given] = {}
        self._found: dict[int, list[InformationContribution]] = {}
        """By tick: the steps that were run since the last report."""
        self._heard: dict[int, Share] = {}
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

    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        self._heard = shares = self._shares(frame)
        if self._state is None:
            if self._from_children and not shares:
                self._wait()
                self.dropped = []
                return
            assert self._opening
            self._attached = self._steady = self._opening.tick == self._opening.since
        if self._reported():
            self._found = {}
        prior = self._take_answer(frame)
        self._given[frame.tick] = _Given(prior, self._barred)
        if len(self._given) > self._history.most:
            del self._given[next(iter(self._given))]
        for child, share in shares.items():
            if share.attached:
                self._file(child, share, frame.tick)
        super().step(frame, feeds)
        if self._parent is not None:
            self.left_out = self._barred
        if self._state and self._from_children:
            self.dropped = []  # the leaves count them
            sound = sum(share.attached and not share.degraded for share in shares.values())
            self.flag(sound < len(self._from_children), Status.PARTIAL)
            self.flag(not shares, Status.PREDICTING)

    def share(self) -> Share | None:
        if self._parent is None or not self._state:
            return None
        mean, covariance, _ = self._state.belief
        return Share(self._attached, bool(self.statuses.any()), mean, covariance, list(self._found.items()))

    def fused(self) -> tuple[Floats, Floats] | None:
        return self._state.belief[:2] if self._state else None

    def snapshot(self) -> Snapshot:
        found = [] if self._reported() else list(self._found.items())
        return super().snapshot() | {"attached": self._attached, "found": found} if self._state else {}

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        if snapshot:
            self._attached = snapshot["attached"]
            self._found = {
                tick: [InformationContribution(*one) for one in pieces] for tick, pieces in snapshot["found"]
            }

    def _reported(self) -> bool:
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

    def _shares(self, frame: Frame) -> dict[int, Share]:
        reports = (inbox.nearest((frame.run, frame.tick)) for inbox in self._from_children.values())
        return {
            one.origin: Share(*one.share) for one in reports if one and one.tick == frame.tick and one.share
        }

    def _file(self, child: int, share: Share, now: int) -> None:
        for tick, pieces in share.steps:
            end = -(-tick // self._stride) * self._stride
            if given := self._given.get(end):
                given.heard[child, tick] = [
                    InformationContribution(offset + (tick - end), *rest) for offset, *rest in pieces
                ]
                if end < now:
                    self._history.run_again(end)

    def _run(self, step: Step[State]) -> State:
        given = self._given[step.tick]
        before = step.before._replace(belief=given.prior) if given.prior else step.before
        step = replace(step, before=before, barred=given.barred)
        heard = (piece for key in sorted(given.heard) for piece in given.heard[key])
        state, self._found[step.tick] = self._course.run_with(step, heard)
        return state

    def _settle(self, state: State) -> State:
        """The tightest belief on offer, if the children may know more than they have told."""
        was_steady, self._steady = self._steady, any(share.attached for share in self._heard.values())
        if not self._heard or (was_steady and self._steady):
            return state
        # In an observer that has joined a run late, `initial` is long out of date.
        own = [state.belief] if self._state or was_steady else []
        best = min(own + [Belief(one.mean, one.covariance) for one in self._heard.values()], key=_volume)
        if best is state.belief:
            return state
        # Earlier evidence is in that belief already, so the steps before it must never be run again.
        self._history.begin(self._history.tick, restored=True)
        self._given = {}
        return state._replace(belief=best)


def _volume(belief: Belief) -> float:
    """The log of the determinant, over the states that are in any doubt."""
    unsure = belief.variance > 0
    return float(np.linalg.slogdet(belief.covariance[np.ix_(unsure, unsure)])[1])
