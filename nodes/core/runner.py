"""Runs one batch of observers: messages go in and messages come out. It owns no socket and reads no clock.

Frames from the hub are its only measure of time. It takes them strictly in order, and holds the next one
until what that tick needs has come: the boundary for the step, and for a parent its children's
pseudo-measurements. Its numbers therefore never depend on the order or speed at which messages arrive.

It does not wait for a batch that the hub's roster lists as away. Whenever a roster comes, a message may have
been lost, so it resends its most recent messages.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ...graphs.arrays import Floats, indices
from .common.observer import CommonLeafObserver
from .common.pool import Pool
from .exchange.boundary_inputs import BoundaryInputs
from .exchange.pseudo_measurements import Reporter
from .fusion.observer import FusingObserver
from .leaf.observer import LeafObserver
from .messages import (
    NEVER,
    Boundary,
    CommonEstimate,
    CommonInformation,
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
from .observer import Observer, RelayObserver
from .parent import ParentObserver
from .spec import HUB, Common, ObserverBatch
from .status import Status

_NOTHING = np.zeros(0)
_MOST_CHANGES = 8  # far more than fall within the ticks that may be on their way to the hub
LeafFactory = Callable[[ObserverBatch, Common], LeafObserver]


def leaf_observer(batch: ObserverBatch, common: Common) -> LeafObserver:
    return (CommonLeafObserver if batch.common else LeafObserver)(batch, common)


def _observer_for(batch: ObserverBatch, common: Common, leaf: LeafFactory) -> Observer:
    if batch.shared or batch.fuses:
        return FusingObserver(batch, common)
    if not batch.children:
        return leaf(batch, common)
    return ParentObserver(batch, common) if batch.members[0].published else RelayObserver(batch)


class ObserverRunner:
    def __init__(self, batch: ObserverBatch, common: Common, leaf: LeafFactory = leaf_observer) -> None:
        self.batch = batch
        self.received: Key = NEVER
        """The last frame that came."""
        self.done: Key = NEVER
        """The last own tick that was estimated."""
        self.observer = _observer_for(batch, common, leaf)
        self._reporter = Reporter(batch, self.observer)
        self._boundary = BoundaryInputs(batch)
        self._pool = Pool(batch, common.period) if batch.common and batch.children else None
        self._common_leaves = self.observer if isinstance(self.observer, CommonLeafObserver) else None
        self._begun: Frame | None = None
        """The tick for which the leaves await their parents' answer."""
        self._frames: deque[Frame] = deque()
        self._run_number = NEVER[0]
        self._away: frozenset[int] = frozenset()
        self._covering = False
        self._exports = _NOTHING, _NOTHING
        self._ended: Snapshot | None = None
        """Of the last run, until the first own tick of the next."""
        self._last_sent: dict[type, list[Post]] = {}
        self._alarm_changes: deque[Estimates] = deque(maxlen=_MOST_CHANGES)
        """The latest estimates in which an alarm began or ended. Later ones would not tell of a short one."""
        self._alarm_keys: set[tuple[int, str]] = set()

        first = np.cumsum([0, *(len(member.published) for member in batch.members)])
        self._exporter = indices(member for member, _ in batch.exports)
        self._exported = indices(first[member] + place for member, place in batch.exports)

    def handle(self, message: Message) -> list[Post]:
        """Take a message. Returns what is to be passed on at once; `advance` does the estimating."""
        if isinstance(message, Frame):
            key = message.run, message.tick
            if key > self.received:
                self.received = key
                if self.batch.sampled or message.tick % self.batch.stride == 0:
                    self._frames.append(message)
        elif isinstance(message, Boundary):
            self._boundary.put(message)
            return [(address, message) for address in self.batch.routes.get(message.origin, ())]
        elif isinstance(message, PseudoMeasurement | FusedEstimate):
            self.observer.put(message)
        elif isinstance(message, CommonInformation | CommonEstimate) and self._pool:
            return self._pool.take(message)
        elif isinstance(message, CommonEstimate) and self._common_leaves:
            self._common_leaves.take(message)
        elif isinstance(message, Roster):
            self._away = frozenset(message.away)
            self._covering = any(child in self.batch.children for child in message.uncovered)
            again = [post for posts in self._last_sent.values() for post in posts]
            again += [(HUB, estimates) for estimates in self._alarm_changes]
            return again + self._pool.roster(self._away) if self._pool else again
        return []

    def advance(self) -> list[Post]:
        """Estimate the next tick if all that it needs is here. Returns nothing otherwise."""
        if self._begun and self._common_leaves:
            return self._tick(self._begun) if self._common_leaves.answered(self._begun, self._away) else []
        while self._frames:
            frame = self._frames[0]
            own = frame.tick % self.batch.stride == 0
            if own and not self._ready(frame):
                break
            self._frames.popleft()
            if frame.run != self._run_number:
                self._begin(frame.run)
            self.observer.collect(frame)
            if own:
                self._boundary.advance(frame)
                if not self._common_leaves or self.batch.parent is None:
                    return self._tick(frame)
                self._begun, information = frame, self._common_leaves.begin(frame, self._boundary)
                self._last_sent[CommonInformation] = [(self.batch.parent, information)]
                return list(self._last_sent[CommonInformation])
        return []

    def snapshot(self) -> Snapshot:
        """All that is needed to go on from the last own tick. Call it only once there has been one."""
        own = {"run": self.done[0], "tick": self.done[1], "exports": self._exports}
        return self._ended or own | {"observer": self.observer.snapshot()} | self._boundary.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._run_number = snapshot["run"]
        self.received = self.done = snapshot["run"], snapshot["tick"]
        if collected := snapshot["observer"].get("collected"):
            self.received = snapshot["run"], collected[0]
        self.observer.restore(snapshot["observer"])
        self._boundary.restore(snapshot)
        self._export(*snapshot["exports"])
        self._answer()
        if self.batch.parent is not None:
            self._last_sent[PseudoMeasurement] = [(self.batch.parent, self._reporter.blank(self.done))]

    def _ready(self, frame: Frame) -> bool:
        previous = frame.tick - self.batch.stride
        # After a missed tick, those that we would wait for may be waiting for that very tick.
        missed = previous >= frame.since and self.done < (frame.run, previous)
        return missed or (self._boundary.ready(frame, self._away) and self.observer.ready(frame, self._away))

    def _begin(self, run: int) -> None:
        self._run_number, self._ended = run, None if self.done == NEVER else self.snapshot()
        self.observer.reset()
        self._boundary.reset()
        self._reporter.reset()

    def _tick(self, frame: Frame) -> list[Post]:
        batch, observer, boundary = self.batch, self.observer, self._boundary
        observer.step(frame, boundary)
        self.done, self._ended, self._begun = (frame.run, frame.tick), None, None
        if (cut_off := boundary.cut_off()) is not None:
            observer.flag_filters(cut_off, Status.ISOLATED)
        if boundary.recovering:
            observer.flag(np.isin(observer.filter_of, boundary.recovering), Status.RECOVERING)
        if batch.parent in self._away:
            observer.flag(True, Status.ISOLATED)
        if self._covering:
            observer.flag(True, Status.COVERING)

        mean = std = columns = None
        exports = _NOTHING, _NOTHING
        if observer.published:
            mean, variance, total = observer.published
            std = np.sqrt(total)
            if batch.exports:
                variance = variance.take(self._exported)
                if boundary.settling or observer.misfit:
                    # Only now is the sensitivity passed on: at every tick, it would build up around loops.
                    filters = observer.filter_of[self._exporter]
                    passed = np.isin(filters, list(observer.misfit)) | (boundary.settling > 0)
                    variance = np.where(passed, total.take(self._exported), variance)
                columns = self._common_leaves.columns(self._exported) if self._common_leaves else None
                exports = observer.extrapolated(self._exported), np.sqrt(variance)
        estimates = Estimates(
            batch.address,
            *self.done,
            mean,
            std,
            observer.statuses.tobytes(),
            observer.dropped,
            observer.repaired,
            observer.news,
            observer.alarms,
            observer.parameters,
        )
        if (keys := {(member, alarm.key) for member, alarm in observer.alarms}) != self._alarm_keys:
            self._alarm_keys = keys
            self._alarm_changes.append(estimates)
        posts: list[Post] = [(HUB, estimates)]
        posts += self._export(*exports, columns) + self._answer()
        if batch.parent is not None:
            self._reporter.note()
            if frame.tick % batch.parent_stride == 0:
                snapshot = self.snapshot() if batch.coverable and observer.published else None
                self._last_sent[PseudoMeasurement] = [
                    (batch.parent, self._reporter.report(self.done, snapshot))
                ]
                posts += self._last_sent[PseudoMeasurement]
        return posts

    def _answer(self) -> list[Post]:
        if not self.batch.fuses:
            return []
        answer = FusedEstimate(*self.done, self.observer.fused(), self.observer.left_out)
        self._last_sent[FusedEstimate] = [(child, answer) for child in self.batch.children]
        return self._last_sent[FusedEstimate]

    def _export(self, mean: Floats, std: Floats, columns: tuple[Floats, Floats] | None = None) -> list[Post]:
        """`columns` are those of the common variables, with the part of the variance that they stand for."""
        address, self._exports = self.batch.address, (mean, std)
        members = self.observer.recovering
        recovering = [] if members is None else np.flatnonzero(members[self._exporter]).tolist()
        boundary = Boundary(address, *self.done, mean, std, recovering, self.observer.left_out)
        boundary.settling = self._boundary.settling > 0
        if columns is not None and self._common_leaves:
            boundary.basis, boundary.columns = self._common_leaves.basis, columns[0]
            boundary.std = np.sqrt(np.maximum(std**2 - columns[1], 0.0))
        if misfit := self.observer.misfit:
            filters = enumerate(self.observer.filter_of[self._exporter].tolist())
            boundary.misfit = [(place, misfit[index]) for place, index in filters if index in misfit]
        self._boundary.put(boundary)
        self._last_sent[Boundary] = [(hop, boundary) for hop in self.batch.routes.get(address, ())]
        return self._last_sent[Boundary]
