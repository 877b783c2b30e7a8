"""The boundary of a pack's models, from the coupling estimates that reach it.

To step from its last tick to the next, an observer needs the others' estimates for the last tick only.
So the relay has a whole period to deliver them, and adds nothing to the latency of an estimate.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from ...graphs.arrays import Floats, Mask, indices
from .inbox import Inbox
from .messages import Boundary, Frame, Snapshot
from .spec import Pack

_MEMORY = 0.98
# A held value strays further than a random walk with its usual steps would, as steps come in runs.
_PERSISTENCE = 20.0


class Feeds:
    """`mean` has an entry for each boundary vertex of each member: NaN until somebody has estimated it."""

    def __init__(self, pack: Pack) -> None:
        self._stride = pack.stride
        self._origins = pack.origins
        self._inboxes: dict[int, Inbox[Boundary]] = {origin: Inbox() for origin in pack.origins}
        feeds = [feed for member in pack.members for feed in member.feeds]
        self._member = indices(index for index, member in enumerate(pack.members) for _ in member.feeds)
        self._count = len(pack.members)
        pairs = defaultdict(list)
        for here, (origin, there) in enumerate(feeds):
            pairs[origin].append((here, there))
        self._places = {origin: np.array(pairs[origin]).T.copy() for origin in pack.origins}
        self.reset()

    def reset(self) -> None:
        self.mean: Floats = np.full(len(self._member), np.nan)
        self._variance, self._wander, self._age = (np.zeros(len(self._member)) for _ in range(3))
        self._stale = False

    def put(self, message: Boundary) -> None:
        if message.origin in self._inboxes:
            self._inboxes[message.origin].put(message)

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        for origin, (stride, path) in self._origins.items():
            needed = (frame.tick - self._stride) // stride * stride
            late = needed >= frame.since and self._inboxes[origin].newest < (frame.run, needed)
            if late and not any(pack in away for pack in path):
                return False
        return True

    def advance(self, frame: Frame) -> None:
        """Take the values that hold over the step up to this frame."""
        if not self._origins:
            return
        mean = self.mean.copy()
        age = np.zeros(len(mean))
        stale = False
        for origin, (stride, _) in self._origins.items():
            here, there = self._places[origin]
            needed = (frame.tick - self._stride) // stride * stride
            if needed < frame.since:
                continue
            message = self._inboxes[origin].nearest((frame.run, needed))
            if message and len(message.mean):
                mean[here], self._variance[here] = message.mean[there], message.variance[there]
                if message.tick >= needed:
                    continue
            age[here], stale = self._age[here] + 1, True
        steps = np.fmax((mean - self.mean) ** 2 / (1 + self._age), 0.0)  # a first value is no step
        wander = _MEMORY * self._wander + (1 - _MEMORY) * steps
        self._wander = np.where(age > 0, self._wander, wander) if stale else wander
        self.mean, self._age, self._stale = mean, age, stale

    def doubt(self) -> Floats:
        """The std of each value, which grows while it is out of date."""
        return np.sqrt(
            self._variance + _PERSISTENCE * self._wander * self._age if self._stale else self._variance
        )

    def cut_off(self) -> Mask | None:
        """The members with a value that is out of date."""
        return np.bincount(self._member, self._age, self._count) > 0 if self._stale else None

    def snapshot(self) -> Snapshot:
        return {
            "mean": self.mean,
            "variance": self._variance.copy(),
            "wander": self._wander,
            "age": self._age,
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.mean, self._variance = snapshot["mean"], snapshot["variance"].copy()
        self._wander, self._age = snapshot["wander"], snapshot["age"]
