"""Takes what a forecast starts from out of a batch of observers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ..core.host import Host
from ..core.messages import Snapshot
from ..core.runner import ObserverRunner
from ..core.status import Status


class BatchState(NamedTuple):
    """A batch that publishes the launch file's own names, at its last tick."""

    address: int
    run: int
    tick: int
    mean: Floats
    """As published, and so is `std`."""
    std: Floats
    statuses: bytes
    snapshot: Snapshot
    """The observer's. For a batch of vertices, it has only the parts that a forecast reads."""
    held_back: dict[str, float]
    """By channel: what a filter that has a bad input uses in place of the last samples."""


class ForecastHost(Host):
    def state_of(self, address: int) -> BatchState | None:
        """Of a batch that runs here, be it as a stand-in. None while it has no estimate."""
        return _state_of(self._runners[address])


def _state_of(runner: ObserverRunner) -> BatchState | None:
    batch, observer = runner.batch, runner.observer
    if not observer.published:
        return None
    snapshot = observer.snapshot() | {"detectors": ()}
    held_back: dict[str, float] = {}
    for index in set(observer.filter_of[observer.statuses == Status.BAD_INPUT].tolist()):
        spec = batch.filters[index]
        terms = zip(spec.inputs or spec.model.channels(), snapshot["inputs"][index].tolist(), strict=False)
        held_back |= {term: value for term, value in terms if isinstance(term, str)}
    if not batch.filters[0].named:
        snapshot = {key: snapshot[key] for key in ("covariance", "parameters", "held")}
    (mean, _, total), statuses = observer.published, observer.statuses.tobytes()
    return BatchState(batch.address, *runner.done, mean, np.sqrt(total), statuses, snapshot, held_back)
