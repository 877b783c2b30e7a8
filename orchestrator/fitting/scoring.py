"""Scores a launch file on logs: through the real replay with its own tree, or by the fit's filter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...graphs.arrays import Floats
from ...nodes.intake.scores import BAND
from ..planning import Design, lay_out
from ..studies.replay import Replay, Rows
from .free_parameters import ParametricFile
from .runs import LoggedRun
from .stages import prepare


@dataclass
class ScoreSums:
    """The number of readings, the sum of their squared errors, and how many were in their band."""

    count: int = 0
    squares: float = 0.0
    held: float = 0.0

    def __add__(self, other: ScoreSums) -> ScoreSums:
        return ScoreSums(self.count + other.count, self.squares + other.squares, self.held + other.held)

    @property
    def rmse(self) -> float:
        return (self.squares / self.count) ** 0.5

    @property
    def inside(self) -> float:
        """The share of readings in their 95 % band."""
        return self.held / self.count


class ReplayScorer:
    """Adds up the validation sensors' scores over logs."""

    def __init__(self, design: Design) -> None:
        self._plan = lay_out(design, in_process=True)
        self.sensors: dict[str, ScoreSums] = defaultdict(ScoreSums)
        self.notes: list[str] = []

    def run(self, rows: Rows) -> Iterator[float]:
        """Replays one log, and yields the time of each tick."""
        replay = Replay(self._plan)
        yield from (tick.t for tick in replay.run(rows))
        self.notes = replay.notes()
        for name, one in replay.synchronizer.scores.table().items():
            if count := one["count"]:
                self.sensors[name] += ScoreSums(count, count * one["rmse"] ** 2, count * one["inside"])


def filter_scores(
    sketch: ParametricFile, values: Floats, runs: Sequence[LoggedRun], every: int | None
) -> tuple[dict[str, ScoreSums], float]:
    """Scores every sensor by the fit's own filter, and says how many seconds ahead it predicts fused ones."""
    data, predictor, _ = prepare(sketch, runs, every)
    errors, stds = predictor(data.spans).errors(values)
    scores = {
        name: ScoreSums(count, float(np.nansum(error**2)), float(np.sum(np.abs(error) <= BAND * std)))
        for name, error, std in zip(data.sensors, errors.T, stds.T, strict=True)
        if (count := int(np.isfinite(error).sum()))
    }
    return scores, data.every * data.period
