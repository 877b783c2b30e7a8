"""The boundary of a batch's models, from the coupling estimates that reach it.

To step from its last tick to the next, an observer needs the others' estimates for the last tick only.
So the relay has a whole period to deliver them, and adds nothing to the latency of an estimate.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, indices
from ..messages import Boundary, Frame, Snapshot
from ..spec import ObserverBatch
from .estimated_inputs import EstimatedInputs
from .inbox import Boundaries

_SAMPLED, _FORGETTING = 4, 0.93
"""Every fourth step goes into the variance of a value's steps, which saves time. It is then a mean over about
sixty ticks."""
_PERSISTENCE = 20.0
"""A held value strays further than a random walk with its usual steps would, as steps come in runs. Twenty
equal steps in a row have twenty times the variance of twenty independent ones."""
_SETTLING = 40
"""The steps for which the error from an out-of-date value is still passed on to the neighbours. It fades
with the plant's own time constants, and without a limit it would build up around loops of leaves."""


class BoundaryInputs:
    """`mean` has an entry for each boundary vertex of each filter: NaN until somebody has estimated it."""

    def __init__(self, batch: ObserverBatch) -> None:
        self.estimated = EstimatedInputs(batch)
        self._stride, self._supplied = batch.stride, bool(batch.suppliers)
        self._origins = batch.origins
        self._inboxes = Boundaries(batch.origins, batch.stride)
        sources = [source for spec in batch.filters for source in spec.boundary]
        self._filter = indices(index for index, spec in enumerate(batch.filters) for _ in spec.boundary)
        self._count = len(batch.filters)
        pairs = defaultdict(list)
        for here, (origin, there) in enumerate(sources):
            pairs[origin].append((here, there))
        self._places = {origin: tuple(np.array(pairs[origin]).T.copy()) for origin in batch.origins}
        self.reset()

    def reset(self) -> None:
        self.estimated.reset()
        self.mean: Floats = np.full(len(self._filter), np.nan)
        self.std: Floats = np.zeros(len(self._filter))
        """It grows while a value is out of date."""
        self.recovering: list[int] = []
        """The filters with a value from an observer that is recovering."""
        self.misfit: dict[int, int] = {}
        """The filters with a value that a misfit affects, each with the fewest leaves that one has come
        through."""
        self.current: list[tuple[Indices, Indices, Boundary]] = []
        """The messages that are for this very step, each after its values' places here and in it."""
        self.settling = 0
        """Counts down the steps since a value was from another tick than the one that was needed."""
        self.inexact = False
        """Whether this batch is settling, or one that supplies it."""
        self._complete = not len(self._filter)
        self._step_variance: Floats = np.zeros(len(self._filter))
        self._stale: Floats | None = None

    def put(self, message: Boundary) -> None:
        self._inboxes.put(message)
        if self._supplied:
            self.estimated.inboxes.put(message)

    def ready(self, frame: Frame, away: frozenset[int]) -> bool:
        return self._inboxes.ready(frame, away) and (
            not self._supplied or self.estimated.inboxes.ready(frame, away)
        )

    def advance(self, frame: Frame) -> None:
        """Take the values that hold over the step up to this frame."""
        if self._supplied:
            self.estimated.advance(frame)
        if not self._origins:
            return
        mean, std = self.mean.copy(), self.std.copy()
        stale = None
        self.recovering, self.misfit, self.current, self.inexact = [], {}, [], False
        self.settling = max(self.settling - 1, 0)
        for origin, (stride, _) in self._origins.items():
            needed = (frame.tick - self._stride) // stride * stride
            if needed < frame.since:
                continue
            here, there = self._places[origin]
            message = self._inboxes[origin].nearest((frame.run, needed))
            if message and len(message.mean):
                mean[here] = message.mean[there]
                self.inexact |= message.settling
                if message.recovering:
                    self.recovering += self._filter[here[np.isin(there, message.recovering)]].tolist()
                if message.misfit:
                    self._note_misfit(dict(message.misfit), here, there)
                if message.tick >= needed:
                    std[here] = message.std[there]
                    if ahead := (message.tick - needed) / self._stride:  # while catching up after a restart
                        std[here] = np.sqrt(std[here] ** 2 + _PERSISTENCE * ahead * self._step_variance[here])
                        stale = np.zeros(len(mean)) if stale is None else stale
                        stale[here], self.settling = 1.0, _SETTLING
                    else:
                        self.current.append((here, there, message))
                    continue
            stale = np.zeros(len(mean)) if stale is None else stale
            stale[here], self.settling = 1.0, _SETTLING
            std[here] = np.sqrt(std[here] ** 2 + _PERSISTENCE * self._step_variance[here])
        if stale is None and self._stale is None and frame.tick // self._stride % _SAMPLED == 0:
            steps = np.fmax((mean - self.mean) ** 2, 0.0)  # a first value is no step
            self._step_variance = _FORGETTING * self._step_variance + (1 - _FORGETTING) * steps
        self.mean, self.std, self._stale = mean, std, stale
        self.inexact |= self.settling > 0
        self._complete = self._complete or not np.isnan(mean).any()

    def _note_misfit(self, distance: dict[int, int], here: Indices, there: Indices) -> None:
        for index, place in zip(self._filter[here].tolist(), there.tolist(), strict=True):
            if place in distance:
                self.misfit[index] = min(distance[place], self.misfit.get(index, distance[place]))

    def filled(self, initial: Floats) -> Floats:
        """`mean`, with the initial value wherever none has come."""
        return self.mean if self._complete else np.where(np.isnan(self.mean), initial, self.mean)

    def cut_off(self) -> Mask | None:
        """The filters with a value that is out of date."""
        return None if self._stale is None else np.bincount(self._filter, self._stale, self._count) > 0

    def snapshot(self) -> Snapshot:
        own: Snapshot = {"mean": self.mean, "std": self.std, "step_variance": self._step_variance}
        own = own | {"settling": self.settling} if self.settling else own
        return {"boundary": own, "estimated_inputs": self.estimated.snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        own = snapshot["boundary"]
        self.mean, self.std, self._step_variance = own["mean"], own["std"], own["step_variance"]
        self.settling = own.get("settling", 0)
        self.estimated.restore(snapshot["estimated_inputs"])
