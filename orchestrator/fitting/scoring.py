"""Scores a launch file on logs through the real replay, with its own tree and estimators."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...nodes.intake.scores import BAND
from ..launchfile import LaunchFile
from ..planning import Design, lay_out
from ..studies.replay import Replay, Rows
from .runs import Run
from .stages import prepare


@dataclass
class Score:
    count: int = 0
    squares: float = 0.0
    held: float = 0.0

    def __add__(self, other: Score) -> Score:
        return Score(self.count + other.count, self.squares + other.squares, self.held + other.held)

    @property
    def rmse(self) -> float:
        return (self.squares / self.count) ** 0.5

    @property
    def inside(self) -> float:
        """The share of readings in their 95 % band."""
        return self.held / self.count


class Scorer:
    """Adds up the validation sensors' scores over logs."""

    def __init__(self, design: Design) -> None:
        self._plan = lay_out(design, in_process=True)
        self.sensors: dict[str, Score] = defaultdict(Score)
        self.notes: list[str] = []

    def run(self, rows: Rows) -> Iterator[float]:
        """Yields the time of each tick."""
        replay = Replay(self._plan)
        yield from (tick.t for tick in replay.run(rows))
        self.notes = replay.notes()
        for name, one in replay.synchronizer.scores.table().items():
            if count := one["count"]:
                self.sensors[name] += Score(count, count * one["rmse"] ** 2, count * one["inside"])


def innovations(launch: LaunchFile, runs: Sequence[Run], every: int | None) -> tuple[dict[str, Score], float]:
    """For logs with no validation sensor: how well one filter predicts each fused one, and how far ahead."""
    data, predictor, _ = prepare(launch, runs, every)
    ((errors, stds),) = predictor(data, data.spans)([launch])
    scores = {
        name: Score(count, float(np.nansum(error**2)), float(np.sum(np.abs(error) <= BAND * std)))
        for name, error, std in zip(data.sensors, errors.T, stds.T, strict=True)
        if (count := int(np.isfinite(error).sum()))
    }
    return scores, data.every * data.period
