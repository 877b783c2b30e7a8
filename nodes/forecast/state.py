"""Takes what a forecast starts from out of a batch of observers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ..core.messages import Snapshot
from ..core.runner import ObserverRunner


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


def state_of(runner: ObserverRunner) -> BatchState | None:
    """None while the batch has no estimate."""
    observer = runner.observer
    if not observer.published:
        return None
    snapshot = observer.snapshot() | {"detectors": ()}
    if not runner.batch.filters[0].named:
        snapshot = {key: snapshot[key] for key in ("covariance", "parameters", "held")}
    mean, _, total = observer.published
    return BatchState(
        runner.batch.address, *runner.done, mean, np.sqrt(total), observer.statuses.tobytes(), snapshot
    )
