"""The observer: messages go in and messages come out. It owns no socket and reads no clock.

Frames from the hub are its only sense of time. It takes them strictly in order, and holds the next one
until what that tick needs has come: the boundary for the step, and for a parent its children's reports.
Its numbers therefore never depend on the order or speed at which messages arrive.

It does not wait for a pack that the hub's roster lists as away. Whenever a roster comes, a message may
have been lost, so it says its last words again.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ...graphs.arrays import Floats, indices
from .base import Relays, Stack
from .exchange.boundary_inputs import BoundaryInputs
from .exchange.pseudo_measurements import Reporter
from .fusion.observers import Fusion
from .leaf.kalman import Leaves
from .leaf.observers import Solo
from .messages import (
    NEVER,
    Boundary,
    Estimates,
    Frame,
    FusedEstimate,
    Key,
    Message,
    Post,
    PseudoMeasurement,
    Roster,
    Snapshot,
)
from .parent import Parents
from .spec import HUB, Common, ObserverBatch
from .status import Status

_NOTHING = np.zeros(0)


def _stack_for(batch: ObserverBatch, common: Common) -> Stack:
    if setup := batch.members[0].setup:
        return (Fusion if setup.shared or batch.fuses else Solo)(batch, common)
    if not batch.children:
        return Leaves(batch, common)
    return (Parents if batch.members[0].owned else Relays)(batch, common)


class Observer:
    """One pack of observers, at any level of the tree."""

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        self.batch = batch
        self.received: Key = NEVER
        """The last frame that came."""
        self.done: Key = NEVER
        """The last own tick that was estimated."""
        self._stack = _stack_for(batch, common)
        self._reporter = Reporter(batch, self._stack)
        self._feeds = BoundaryInputs(batch)
        self._frames: deque[Frame] = deque()
        self._run = NEVER[0]
        self._away: frozenset[int] = frozenset()
        self._covering = False
        self._last_words: dict[type, list[Post]] = {}

        order, members = self._stack.order, list(enumerate(batch.members))
        self._owned = indices(
            index * order + state for index, member in members for state in range(member.owned)
        )
        self._exported = indices(member * order + state for member, state in batch.exports)

    @property
    def stack(self) -> Stack:
        return self._stack

    def handle(self, message: Message) -> list[Post]:
        """Take a message. Returns what is to be passed on at once; `advance` does the estimating."""
        if isinstance(message, Frame):
            key = message.run, message.tick
            if key > self.received:
                self.received = key
                if self.batch.sampled or message.tick % self.batch.stride == 0:
                    self._frames.append(message)
        elif isinstance(message, Boundary):
            self._feeds.put(message)
            return [(address, message) for address in self.batch.routes.get(message.origin, ())]
        elif isinstance(message, PseudoMeasurement | FusedEstimate):
            self._stack.put(message)
        elif isinstance(message, Roster):
            self._away = frozenset(message.away)
            self._covering = any(child in self.batch.children for child in message.uncovered)
            return [post for posts in self._last_words.values() for post in posts]
        return []

    def advance(self) -> list[Post]:
        """Estimate the next tick if all that it needs is here. Returns nothing otherwise."""
        while self._frames:
            frame = self._frames[0]
            own = frame.tick % self.batch.stride == 0
            if own and not self._ready(frame):
                break
            self._frames.popleft()
            if frame.run != self._run:
                self._begin(frame.run)
            self._stack.collect(frame)
            if own:
                return self._tick(frame)
        return []

    def snapshot(self) -> Snapshot:
        """All that is needed to go on from the last own tick. Call it only once there has been one."""
        return self._snapshot | {"feeds": self._feeds.snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        self._run = snapshot["run"]
        self.received = self.done = snapshot["run"], snapshot["tick"]
        self._stack.restore(snapshot["stack"])
        self._feeds.restore(snapshot["feeds"])
        self._snapshot = snapshot
        self._export(*snapshot["export"])
        self._answer()
        if self.batch.parent is not None:
            self._last_words[PseudoMeasurement] = [(self.batch.parent, self._reporter.blank(self.done))]

    def _ready(self, frame: Frame) -> bool:
        previous = frame.tick - self.batch.stride
        # After a missed tick, those that we would wait for may be waiting for that very tick.
        missed = previous >= frame.since and self.done < (frame.run, previous)
        return missed or (self._feeds.ready(frame, self._away) and self._stack.ready(frame, self._away))

    def _begin(self, run: int) -> None:
        self._run = run
        self._stack.reset()
        self._feeds.reset()
        self._reporter.reset()

    def _tick(self, frame: Frame) -> list[Post]:
        batch, stack = self.batch, self._stack
        self._feeds.advance(frame)
        stack.step(frame, self._feeds)
        self.done = frame.run, frame.tick
        if (cut_off := self._feeds.cut_off()) is not None:
            stack.flag(cut_off, Status.ISOLATED)
        if self._feeds.shaken:
            stack.flag(np.isin(range(len(batch.members)), self._feeds.shaken), Status.RECOVERING)
        if batch.parent in self._away:
            stack.flag(True, Status.ISOLATED)
        if self._covering:
            stack.flag(True, Status.COVERING)

        mean = std = None
        outlook = doubt = _NOTHING
        if published := stack.published():
            means, variance, total = published
            mean, std = means.take(self._owned), np.sqrt(total.take(self._owned))
            if batch.exports:
                if cut_off is not None:
                    # Only now is the sway passed on: as a habit, it would build up around loops of leaves.
                    variance = np.where(cut_off.repeat(stack.order), total, variance)
                outlook, doubt = (
                    stack.outlook(means).take(self._exported),
                    np.sqrt(variance.take(self._exported)),
                )
        estimates = Estimates(
            batch.address,
            *self.done,
            mean,
            std,
            stack.statuses.tobytes(),
            stack.dropped,
            stack.repaired,
            stack.news,
            stack.alarms,
        )
        posts: list[Post] = [(HUB, estimates)]
        self._snapshot = {
            "run": frame.run,
            "tick": frame.tick,
            "stack": stack.snapshot(),
            "export": [outlook, doubt],
        }
        posts += self._export(outlook, doubt) + self._answer()
        if batch.parent is not None:
            self._reporter.note()
            if frame.tick % batch.parent_stride == 0:
                snapshot = self.snapshot() if batch.coverable and published else None
                self._last_words[PseudoMeasurement] = [
                    (batch.parent, self._reporter.report(self.done, snapshot))
                ]
                posts += self._last_words[PseudoMeasurement]
        return posts

    def _answer(self) -> list[Post]:
        if not self.batch.fuses:
            return []
        answer = FusedEstimate(*self.done, self._stack.fused(), self._stack.left_out)
        self._last_words[FusedEstimate] = [(child, answer) for child in self.batch.children]
        return self._last_words[FusedEstimate]

    def _export(self, mean: Floats, std: Floats) -> list[Post]:
        address = self.batch.address
        recovering, order = self._stack.recovering, self._stack.order
        shaken = [] if recovering is None else np.flatnonzero(recovering[self._exported // order]).tolist()
        boundary = Boundary(address, *self.done, mean, std, shaken, self._stack.left_out)
        self._feeds.put(boundary)
        self._last_words[Boundary] = [(hop, boundary) for hop in self.batch.routes.get(address, ())]
        return self._last_words[Boundary]
