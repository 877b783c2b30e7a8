"""The boundary of a pack's models, from the coupling estimates that reach it.

To step from its last tick to the next, an observer needs the others' estimates for the last tick only.
So the relay has a whole period to deliver them, and adds nothing to the latency of an estimate.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ....graphs.arrays import Floats, Mask, indices
from ..messages import Boundary, Frame, Snapshot
from ..spec import ObserverBatch
from .estimated_inputs import EstimatedInputs
from .inbox import Boundaries

_SAMPLED, _MEMORY = 4, 0.93  # every fourth step goes into the usual size of a value's steps
# A held value strays further than a random walk with its usual steps would, as steps come in runs.
_PERSISTENCE = 20.0


class BoundaryInputs:
    """`mean` has an entry for each boundary vertex of each member: NaN until somebody has estimated it."""

    def __init__(self, batch: ObserverBatch) -> None:
        self.loans = EstimatedInputs(batch)
        self._stride, self._borrows = batch.stride, bool(batch.lenders)
        self._origins = batch.origins
        self._inboxes = Boundaries(batch.origins, batch.stride)
        feeds = [feed for member in batch.members for feed in member.feeds]
        self._member = indices(index for index, member in enumerate(batch.members) for _ in member.feeds)
        self._count = len(batch.members)
        pairs = defaultdict(list)
        for here, (origin, there) in enumerate(feeds):
            pairs[origin].append((here, there))
        self._places = {origin: tuple(np.array(pairs[origin]).T.copy()) for origin in batch.origins}
        self.reset()

    def reset(self) -> None:
        self.loans.reset()
        self.mean: Floats = np.full(len(self._member), np.nan)
        self.std: Floats = np.zeros(len(self._member))
        """It grows while a value is out of date."""
        self.shaken: list[int] = []
        """The members with a value from an observer that is recovering."""
        self.complete = not len(self._member)
        self._wander: Floats = np.zeros(len(self._member))
        self._stale: Floats | None = None

    def put(self, message: Boundary) -> None:
        self._inboxes.put(message)
        if self._borrows:
            self.loans.inboxes.put(message)

    def ready(self, frame: Frame, away: frozenset[int]) -> bool:
        return self._inboxes.ready(frame, away) and (
            not self._borrows or self.loans.inboxes.ready(frame, away)
        )

    def advance(self, frame: Frame) -> None:
        """Take the values that hold over the step up to this frame."""
        if self._borrows:
            self.loans.advance(frame)
        if not self._origins:
            return
        mean, std = self.mean.copy(), self.std.copy()
        stale = None
        self.shaken = []
        for origin, (stride, _) in self._origins.items():
            needed = (frame.tick - self._stride) // stride * stride
            if needed < frame.since:
                continue
            here, there = self._places[origin]
            message = self._inboxes[origin].nearest((frame.run, needed))
            if message and len(message.mean):
                mean[here] = message.mean[there]
                if message.shaken:
                    self.shaken += self._member[here[np.isin(there, message.shaken)]].tolist()
                if message.tick >= needed:
                    std[here] = message.std[there]
                    continue
            stale = np.zeros(len(mean)) if stale is None else stale
            stale[here] = 1.0
            std[here] = np.sqrt(std[here] ** 2 + _PERSISTENCE * self._wander[here])
        if stale is None and self._stale is None and frame.tick // self._stride % _SAMPLED == 0:
            steps = np.fmax((mean - self.mean) ** 2, 0.0)  # a first value is no step
            self._wander = _MEMORY * self._wander + (1 - _MEMORY) * steps
        self.mean, self.std, self._stale = mean, std, stale
        self.complete = self.complete or not np.isnan(mean).any()

    def cut_off(self) -> Mask | None:
        """The members with a value that is out of date."""
        return None if self._stale is None else np.bincount(self._member, self._stale, self._count) > 0

    def snapshot(self) -> Snapshot:
        own = {"mean": self.mean, "std": self.std, "wander": self._wander}
        return own | {"loans": self.loans.snapshot()} if self._borrows else own

    def restore(self, snapshot: Snapshot) -> None:
        self.mean, self.std, self._wander = snapshot["mean"], snapshot["std"], snapshot["wander"]
        if self._borrows:
            self.loans.restore(snapshot["loans"])
