"""Scores a launch file on logs: through the real replay with its own tree, or by the fit's filter."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.expressions.syntax import states_of
from ...graphs.plant.graph import Plant
from ..launchfile import LaunchFile
from ..planning import Design, lay_out
from ..studies.replay import Replay, Rows
from .free_parameters import ParametricFile
from .runs import LoggedRun
from .score_sums import ScoreSums, score_sums
from .stages import prepare
from .tolerances import with_tolerances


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
    sketch: ParametricFile,
    values: Floats,
    runs: Sequence[LoggedRun],
    every: int | None,
    tolerances: Floats | None = None,
) -> tuple[dict[str, ScoreSums], float]:
    """Scores every sensor by the fit's own filter, and says how many seconds ahead it predicts fused ones."""
    data, predictor, _ = prepare(sketch, runs, every)
    if tolerances is not None and (stated := tolerances > 0).any():
        held_gains = predictor(data.spans, False, values)
        slopes = held_gains.derivatives(values, stated).error
        errors = with_tolerances(held_gains.errors(values), slopes, tolerances[stated])
    else:
        errors = predictor(data.spans).errors(values)
    for run, span in zip(runs, data.spans, strict=True):
        errors.error[span[: math.ceil(run.first_scored / data.every)]] = np.nan
    return score_sums(data.sensors, errors), data.every * data.period


def unvalidated_states(launch: LaunchFile, sensors: Iterable[str]) -> tuple[list[str], list[str]]:
    """The states that none of the `sensors` reads, and those that only fused ones read.

    A sensor of several states counts for none of them, since their errors may cancel in its reading.
    """
    plant = launch.plant
    roles: dict[str, set[str]] = {name: set() for name in plant.vertices if not _is_unknown(plant, name)}
    roles |= {one.prefix + state: set() for one in launch.models.values() for state in one.model.states}
    for sensor in map(launch.channels.__getitem__, sensors):
        read = [sensor.measures]
        if sensor.measures in plant.quantities:
            read = states_of(plant.value(sensor.measures))
        if len(read) == 1 and read[0] in roles:
            roles[read[0]].add(sensor.role)
    unread = [name for name, found in roles.items() if not found]
    return unread, [name for name, found in roles.items() if found == {"sensor"}]


def _is_unknown(plant: Plant, state: str) -> bool:
    """Whether it is an unknown load or offset, which stands for the model's error and has no true value."""
    return state in plant.hosts and state.endswith((".load", ".offset"))
