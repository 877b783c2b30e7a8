"""Takes what a forecast starts from out of a batch of observers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ..core.host import Host
from ..core.leaf.observer import LeafObserver
from ..core.messages import Estimates, Post, Snapshot
from ..core.runner import ObserverRunner
from ..core.spec import Common, ObserverBatch
from ..core.status import Status
from .corrections import BLOCKS_A_HORIZON, CorrectionRecord

_MOST_MISFIT = 0.1
"""A model that has lately been misfit for this share of the time is not trusted over a horizon, even if it
fits just now."""


class BatchState(NamedTuple):
    """A batch that publishes the launch file's own names, at its last tick."""

    address: int
    run: int
    tick: int
    mean: Floats
    """As published, and so is `std`."""
    std: Floats
    statuses: bytes
    """As published, or `misfit` if it has lately been."""
    snapshot: Snapshot
    """The observer's. For a batch of vertices, it has only the parts that a forecast reads."""
    held_back: dict[str, float]
    """By channel: what a filter that has a bad input uses in place of the last samples."""
    corrections: Floats
    """The rows of its `CorrectionRecord`. A named model has none."""


class ForecastHost(Host):
    """`block` is in ticks, as `block_length` gives it. With zero, no corrections are kept."""

    def __init__(
        self, common: Common, batches: Iterable[ObserverBatch], spares: Iterable[ObserverBatch], block: int
    ) -> None:
        super().__init__(common, batches, spares)
        self._block, self._records = block, dict[int, CorrectionRecord]()
        self._runs: dict[int, int] = {}
        self._misfit_shares: dict[int, Floats] = {}
        """By batch and member: a running mean, over about a horizon, of whether it was misfit."""

    def advance(self) -> Iterator[list[Post]]:
        for posts in super().advance():
            for _, message in posts if self._block else ():
                if isinstance(message, Estimates):
                    self._note(self._runners[message.origin])
            yield posts

    def state_of(self, address: int) -> BatchState | None:
        """Of a batch that runs here, be it as a stand-in. None while it has no estimate."""
        runner, record = self._runners[address], self._records.get(address)
        if not (published := runner.observer.published):
            return None
        statuses, std = runner.observer.statuses.copy(), np.sqrt(published.total)
        statuses[(statuses == Status.OK) & (self._misfit_shares.get(address, 0.0) > _MOST_MISFIT)] = (
            Status.MISFIT
        )
        rows = record.rows() if record else np.zeros((0, len(std)))
        return BatchState(
            address, *runner.done, published.mean, std, statuses.tobytes(), *_belief(runner), rows
        )

    def _note(self, runner: ObserverRunner) -> None:
        batch, observer, address = runner.batch, runner.observer, runner.batch.address
        if not isinstance(observer, LeafObserver):
            return
        if runner.done[0] != self._runs.get(address):
            self._runs[address] = runner.done[0]
            self._misfit_shares.pop(address, None)
            if not batch.filters[0].named:
                self._records[address] = CorrectionRecord(batch, self._block)
        if record := self._records.get(address):
            record.note(observer, runner.done[1])
        if observer.misfit or address in self._misfit_shares:
            share, now = self._misfit_shares.get(address, 0.0), observer.statuses == Status.MISFIT
            self._misfit_shares[address] = share + (now - share) * batch.stride / (
                BLOCKS_A_HORIZON * self._block
            )


def _belief(runner: ObserverRunner) -> tuple[Snapshot, dict[str, float]]:
    """The `snapshot` and what is `held_back`."""
    batch, observer = runner.batch, runner.observer
    snapshot = observer.snapshot() | {"detectors": ()}
    held_back: dict[str, float] = {}
    for index in set(observer.filter_of[observer.statuses == Status.BAD_INPUT].tolist()):
        spec = batch.filters[index]
        terms = zip(spec.inputs or spec.model.channels(), snapshot["inputs"][index].tolist(), strict=False)
        held_back |= {term: value for term, value in terms if isinstance(term, str)}
    if not batch.filters[0].named:
        snapshot = {key: snapshot[key] for key in ("covariance", "sensitivity", "parameters", "held")}
    return snapshot, held_back
