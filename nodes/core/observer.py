"""What the runner asks of the observers of a batch, at any level of the tree."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, indices
from ..diagnosis.base import Alarm
from .exchange.boundary_inputs import BoundaryInputs
from .filters.base import BatchBelief
from .messages import Frame, FusedEstimate, FusionUpdate, PseudoMeasurement, Snapshot
from .spec import ObserverBatch
from .status import Status

_NOTHING = np.zeros(0)


class Published(NamedTuple):
    """What the members publish, end to end."""

    mean: Floats
    variance: Floats
    total: Floats
    """The variance with what other observers' errors add to it."""


class Observer(ABC):
    """The members of one batch. After `step`, the attributes describe that tick."""

    def __init__(self, batch: ObserverBatch) -> None:
        self.filter_of = indices(member.filter for member in batch.members)
        self.published: Published | None = None
        """None until there is something to go by."""
        self.belief: BatchBelief | None = None
        self.capacitance: Floats = _NOTHING
        """By filter and state. With `belief` and `values`, it goes into the pseudo-measurements."""
        self.values: Floats = _NOTHING
        """The mean over the last step of each value that the batch reports."""
        self.statuses = self.all_ok = np.zeros(len(batch.members), np.uint8)
        self.recovering: Mask | None = None
        self.misfit: dict[int, int] = {}
        """The filters that a misfit affects, each with the number of leaves that it has come through."""
        self.correlated: list[tuple[Floats, Floats]] = []
        """Pairs A and B, by filter and state, such that A B' adds to the covariance of `belief`."""
        self.misfit_error: Floats | None = None
        """By filter and state: how far a misfit may have put it off."""
        self.parameters: Floats | None = None
        self.dropped: list[tuple[int, str]] = []
        self.repaired: list[int] = []
        self.news: list[str] = []
        self.alarms: list[tuple[int, Alarm]] = []
        self.left_out: list[int] = []

    def collect(self, frame: Frame) -> None:  # noqa: B027
        """Take a frame's samples. Called for every frame, before any `step` for it."""

    def put(self, message: PseudoMeasurement | FusedEstimate) -> None:  # noqa: B027
        """Take a message from a child, or from the parent."""

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        return True

    @abstractmethod
    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        """Move to the frame's tick."""

    def reset(self) -> None:  # noqa: B027
        """Forget the run."""

    def snapshot(self) -> Snapshot:
        return {}

    def restore(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Go on from a snapshot."""

    def extrapolated(self, entries: Indices) -> Floats:
        """Some published entries' expected mean over the next step, for other observers to hold."""
        assert self.published
        return self.published.mean.take(entries)

    def fusion_update(self) -> FusionUpdate | None:
        """For a parent that estimates the same model."""
        return None

    def fused(self) -> tuple[Floats, Floats] | None:
        """The mean and covariance, for children that estimate the same model."""
        return None

    def flag(self, members: Mask | bool, status: Status) -> None:
        self.statuses = np.maximum(self.statuses, np.uint8(status) * members)

    def flag_filters(self, filters: Mask, status: Status) -> None:
        self.flag(filters[self.filter_of], status)


class RelayObserver(Observer):
    """Parents with no vertices below them. They estimate nothing, and only pass messages on."""

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        self.statuses, self.published = self.all_ok, Published(_NOTHING, _NOTHING, _NOTHING)
