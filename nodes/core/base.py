"""What an observer asks of the filters that it runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.dynamics.compiled import Terms
from ...graphs.dynamics.discrete import Dynamics
from ..diagnosis.base import Alarm
from . import stacked
from .exchange.boundary_inputs import BoundaryInputs
from .messages import Frame, FusedEstimate, PseudoMeasurement, Share, Snapshot
from .spec import Common, ObserverBatch
from .stacked import Belief
from .status import Status


class Published(NamedTuple):
    """Member m's entry i is at m * order + i."""

    mean: Floats
    variance: Floats
    total: Floats
    """The variance with what other observers' errors add to it."""


class Stack(ABC):
    """The filters of a pack's members. After `step`, the attributes describe that tick."""

    terms: Terms
    """Only where the members have vertices, as are `belief`, `sway` and `values`, which go into reports."""

    def __init__(self, batch: ObserverBatch, common: Common, order: int) -> None:
        self.period, self.order = common.period, order
        self.belief: Belief | None = None
        """None until there is something to go by."""
        self.sway: Floats | None = None
        """An error of each state that the belief leaves out, and that is added to the published bands."""
        self.values: Floats = np.zeros(0)
        """The mean of each expression over the last step."""
        self.statuses = self.all_ok = np.zeros(len(batch.members), np.uint8)
        self.recovering: Mask | None = None
        self.dropped: list[tuple[int, str]] = []
        self.repaired: list[int] = []
        self.news: list[str] = []
        self.alarms: list[tuple[int, Alarm]] = []
        self.left_out: list[int] = []

    def collect(self, frame: Frame) -> None:  # noqa: B027
        """Take a frame's samples. Called for every frame, before any `step` for it."""

    def put(self, message: PseudoMeasurement | FusedEstimate) -> None:  # noqa: B027
        """Take a child's report, or a parent's answer."""

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        return True

    @abstractmethod
    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        """Move to the frame's tick."""

    @abstractmethod
    def published(self) -> Published | None: ...

    @abstractmethod
    def reset(self) -> None:
        """Forget the run."""

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None: ...

    def outlook(self, mean: Floats) -> Floats:
        """Each entry's expected mean over the next step, for others to hold."""
        return mean

    def share(self) -> Share | None:
        """For a parent that estimates the same model."""
        return None

    def fused(self) -> tuple[Floats, Floats] | None:
        """The mean and covariance, for children that estimate the same model."""
        return None

    def flag(self, members: Mask | bool, status: Status) -> None:
        self.statuses = np.maximum(self.statuses, np.uint8(status) * members)


class Relays(Stack):
    """Parents with no vertices below them. They estimate nothing, and only pass messages on."""

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch, common, 0)

    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        self.statuses = self.all_ok

    def published(self) -> Published:
        return Published(self.values, self.values, self.values)

    def reset(self) -> None:
        """There is nothing to forget."""

    def snapshot(self) -> Snapshot:
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """Nor anything to bring back."""


class LinearStack(Stack):
    """Kalman filters on linear equations, all computed at once."""

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        self.dynamics = Dynamics([member.model for member in batch.members])
        self.terms = self.dynamics.terms
        super().__init__(batch, common, self.terms.order)
        self.shape = (self.terms.count, self.terms.order)
        self._first_boundary = self.terms.slots(
            mean for member in batch.members for mean, _ in member.model.boundary_initial
        )
        self.values = np.zeros(len(self.terms.expressions))

    def published(self) -> Published | None:
        if not self.belief:
            return None
        variance = self.belief.variance.ravel()
        total = variance if self.sway is None else variance + self.sway.ravel() ** 2
        return Published(self.belief.mean.ravel(), variance, total)

    def _predict(self, belief: Belief, values: Floats, boundary: Floats, ticks: float) -> Belief:
        dynamics = self.dynamics
        dynamics.prepare(values, ticks * self.period)
        power = dynamics.power + self.terms.inflow(values, boundary) if len(boundary) else dynamics.power
        shift = dynamics.response(power)
        return stacked.predict(belief, dynamics.F, shift, dynamics.Q, dynamics.F_transposed)

    def _boundary(self, feeds: BoundaryInputs, first_values: Floats) -> Floats:
        """The feeds, with the initial value wherever none has come."""
        if feeds.complete:
            return feeds.mean
        return np.where(np.isnan(feeds.mean), first_values[self._first_boundary], feeds.mean)
