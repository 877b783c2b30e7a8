"""The inputs of an observer that are other observers' estimates.

An estimate holds from its tick until its observer's next, so over a step the input is the mean of those that
held. Only ticks before the step's end are needed, and two observers can therefore supply each other. The
variance of a value that has been held for a while grows by how far it usually moves in that time.
"""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Mask
from ..messages import Frame, Snapshot
from ..spec import ObserverBatch
from .inbox import Boundaries

_FORGETTING = 0.9  # the variance of a value's steps is a mean over about ten of them


class EstimatedInputs:
    """Values are NaN until their observer has estimated them, unless they have a default."""

    def __init__(self, batch: ObserverBatch) -> None:
        self._stride, self._suppliers = batch.stride, batch.suppliers
        self.inboxes = Boundaries(batch.suppliers, 1)
        inputs = batch.estimated_inputs
        self._defaults = np.array([one.default for one in inputs])
        self._of_std = np.array([one.of_std for one in inputs], bool)
        pairs: dict[int, list[tuple[int, int]]] = {origin: [] for origin in batch.suppliers}
        for here, one in enumerate(inputs):
            pairs[one.origin].append((here, one.place))
        self._places = {
            origin: tuple(np.array(both, np.intp).reshape(-1, 2).T.copy()) for origin, both in pairs.items()
        }
        self.reset()

    def reset(self) -> None:
        self.mean: Floats = self._defaults
        """Over the last step."""
        self.latest: Floats = self._defaults
        self.std: Floats = np.zeros(len(self._defaults))
        self._step_variance: Floats = np.zeros(len(self._defaults))
        """The mean square of the change from one estimate to the next."""
        self.stale: Mask = np.zeros(len(self._defaults), bool)
        self.left_out: list[int] = []
        """The sensors that their own observers have found faulty."""

    def advance(self, frame: Frame) -> None:
        mean, latest, std = self.latest.copy(), self.latest.copy(), self.std.copy()
        step_variance = self._step_variance.copy()
        start, self.stale = frame.tick - self._stride, np.zeros(len(mean), bool)
        self.left_out = []
        for origin, (stride, _) in self._suppliers.items():
            here, there = self._places[origin]
            total, span = np.zeros(len(here)), 0
            for tick in range(start // stride * stride, frame.tick, stride):
                message = self.inboxes[origin].nearest((frame.run, tick)) if tick >= frame.since else None
                if message and tick + stride >= frame.tick:
                    self.left_out += message.left_out
                if not message or message.tick > tick or not len(message.mean) or not len(here):
                    self.stale[here] |= tick >= frame.since and not message
                    continue
                self.stale[here] |= message.tick < tick
                of_std, spread = self._of_std[here], message.std[there]
                value = np.where(of_std, spread, message.mean[there])
                if message.tick >= start and message.tick == tick > frame.since:
                    change = np.nan_to_num(value - latest[here]) ** 2
                    step_variance[here] = np.where(
                        step_variance[here] > 0,
                        _FORGETTING * step_variance[here] + (1 - _FORGETTING) * change,
                        change,
                    )
                age = (frame.tick - 1 - message.tick) / stride
                latest[here] = value
                std[here] = np.sqrt(spread**2 + step_variance[here] * max(age, age**2)) * ~of_std
                held = min(tick + stride, frame.tick) - max(tick, start)
                total, span = total + held * latest[here], span + held
            if span:
                mean[here] = total / span
        self.mean, self.latest, self.std, self._step_variance = mean, latest, std, step_variance

    def snapshot(self) -> Snapshot:
        return {"latest": self.latest, "std": self.std, "step_variance": self._step_variance}

    def restore(self, snapshot: Snapshot) -> None:
        self.latest = snapshot["latest"]
        self.std = snapshot["std"]
        self._step_variance = snapshot["step_variance"]
