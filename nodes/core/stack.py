"""What the filters of leaves and of parents have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.dynamics import Dynamics
from . import stacked
from .feeds import Feeds
from .messages import Frame, Report, Snapshot
from .spec import Common, Pack
from .stacked import Belief
from .status import Status


class Stack(ABC):
    """The filters of a pack's members. After `step`, the attributes describe that tick."""

    def __init__(self, pack: Pack, common: Common) -> None:
        self.period = common.period
        self.dynamics = Dynamics([member.model for member in pack.members])
        self.terms = self.dynamics.terms
        self.shape = (self.terms.count, self.terms.order)
        self._first_boundary = self.terms.slots(
            mean for member in pack.members for mean, _ in member.model.boundary_initial
        )
        self.belief: Belief | None = None
        """What is published: None until there is something to go by."""
        self.sway: Floats | None = None
        """An error of each state that the belief leaves out, and that is added to the published bands."""
        self.values = np.zeros(len(self.terms.expressions))
        """The mean of each expression over the last step."""
        self.statuses = self.all_ok = np.zeros(self.terms.count, np.uint8)
        self.recovering: Mask | None = None
        self.dropped: list[tuple[int, str]] = []
        self.repaired: list[int] = []

    def collect(self, frame: Frame) -> None:  # noqa: B027
        """Take a frame's samples. Called for every frame, before any `step` for it."""

    def put(self, report: Report) -> None:  # noqa: B027
        """Take a child's report."""

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        return True

    @abstractmethod
    def step(self, frame: Frame, feeds: Feeds) -> None:
        """Move to the frame's tick."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the run."""

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None: ...

    def outlook(self) -> Floats:
        """Each state's expected mean over the next step, for others to hold."""
        assert self.belief
        return self.belief.mean

    def flag(self, members: Mask | bool, status: Status) -> None:
        self.statuses = np.maximum(self.statuses, np.uint8(status) * members)

    def _predict(self, belief: Belief, values: Floats, boundary: Floats, ticks: float) -> Belief:
        dynamics = self.dynamics
        dynamics.prepare(values, ticks * self.period)
        power = dynamics.power + self.terms.inflow(values, boundary) if len(boundary) else dynamics.power
        return stacked.predict(
            belief, dynamics.F, dynamics.response(power), dynamics.Q, dynamics.F_transposed
        )

    def _boundary(self, feeds: Feeds, first_values: Floats) -> Floats:
        """The feeds, with the initial value wherever none has come."""
        if feeds.complete:
            return feeds.mean
        return np.where(np.isnan(feeds.mean), first_values[self._first_boundary], feeds.mean)
