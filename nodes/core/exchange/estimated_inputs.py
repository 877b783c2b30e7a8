"""The inputs of an observer that are other observers' estimates.

An estimate holds from its tick until the lender's next, so over a step the input is the mean of those that
held. Only ticks before the step's end are needed, and two observers can therefore lend to each other.
A value that has been held for a while is doubted by how far it usually moves in that time.
"""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ..messages import Frame, Snapshot
from ..spec import ObserverBatch
from .inbox import Boundaries

_MEMORY = 0.9


class EstimatedInputs:
    """Values are NaN until their lender has estimated them, unless they have a default."""

    def __init__(self, batch: ObserverBatch) -> None:
        self._stride, self._lenders = batch.stride, batch.lenders
        self.inboxes = Boundaries(batch.lenders, 1)
        loans = [loan for member in batch.members if member.setup for loan in member.setup.loans]
        self._defaults = np.array([loan.default for loan in loans])
        self._of_std = np.array([loan.of_std for loan in loans], bool)
        pairs: dict[int, list[tuple[int, int]]] = {origin: [] for origin in batch.lenders}
        for here, loan in enumerate(loans):
            pairs[loan.origin].append((here, loan.place))
        self._places = {
            origin: tuple(np.array(both, np.intp).reshape(-1, 2).T.copy()) for origin, both in pairs.items()
        }
        self.reset()

    def reset(self) -> None:
        self.mean: Floats = self._defaults
        """Over the last step."""
        self.latest: Floats = self._defaults
        self.std: Floats = np.zeros(len(self._defaults))
        self._wander: Floats = np.zeros(len(self._defaults))
        """The mean square of the change from one estimate to the next."""
        self.stale = False
        self.left_out: list[int] = []
        """The sensors that their own observers have found faulty."""

    def advance(self, frame: Frame) -> None:
        mean, latest, std = self.latest.copy(), self.latest.copy(), self.std.copy()
        wander = self._wander.copy()
        start, self.stale = frame.tick - self._stride, False
        self.left_out = []
        for origin, (stride, _) in self._lenders.items():
            here, there = self._places[origin]
            total, span = np.zeros(len(here)), 0
            for tick in range(start // stride * stride, frame.tick, stride):
                message = self.inboxes[origin].nearest((frame.run, tick)) if tick >= frame.since else None
                if message and tick + stride >= frame.tick:
                    self.left_out += message.left_out
                if not message or message.tick > tick or not len(message.mean) or not len(here):
                    self.stale |= tick >= frame.since and not message and len(here) > 0
                    continue
                self.stale |= message.tick < tick
                of_std, spread = self._of_std[here], message.std[there]
                value = np.where(of_std, spread, message.mean[there])
                if message.tick >= start and message.tick == tick > frame.since:
                    change = np.nan_to_num(value - latest[here]) ** 2
                    wander[here] = np.where(
                        wander[here] > 0, _MEMORY * wander[here] + (1 - _MEMORY) * change, change
                    )
                age = (frame.tick - 1 - message.tick) / stride
                latest[here], std[here] = (
                    value,
                    np.sqrt(spread**2 + wander[here] * max(age, age**2)) * ~of_std,
                )
                held = min(tick + stride, frame.tick) - max(tick, start)
                total, span = total + held * latest[here], span + held
            if span:
                mean[here] = total / span
        self.mean, self.latest, self.std, self._wander = mean, latest, std, wander

    def snapshot(self) -> Snapshot:
        return {"latest": self.latest, "std": self.std, "wander": self._wander}

    def restore(self, snapshot: Snapshot) -> None:
        self.latest, self.std, self._wander = snapshot["latest"], snapshot["std"], snapshot["wander"]
