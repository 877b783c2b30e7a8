"""Scores a scheme on a run whose truth, or some of it, is known."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ...graphs.arrays import Floats
from ...graphs.errors import InputError
from ...nodes.intake.scores import BAND
from ...nodes.models.base import wrapped
from ..planning import Plan
from .replay import Engine, Replay, Rows, Tick, in_process

SETTLING = 0.1
"""The share of a run, from its start, that is not scored, since the initial error would dominate."""


@dataclass
class ReferenceValues:
    """What estimates are compared with: a value for each state at each time, NaN where there is none."""

    values: Mapping[float, Floats]
    noise: Floats | float = 0.0
    """The std of the reference itself, which widens the bands."""


@dataclass(frozen=True)
class LevelScore:
    rmse: float
    coverage: float
    """The share of the reference inside the 95 % band."""
    std: float
    normalised: float
    """The mean of |error / value| (Tannous 2020, 4.1). It depends on the unit's zero."""
    worst_normalised: float
    """The same for the worst state."""
    states: int


@dataclass
class SchemeResult:
    plan: Plan
    levels: dict[int, LevelScore]
    """Level 1 is the launch file's `names`, whoever publishes them. Above it are those super-states whose
    vertices are all known."""
    seconds_per_tick: float
    times: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    """The RMS error over level 1 at each of `times`, the settling included."""
    notes: list[str] = field(default_factory=list)


class _ErrorSums:
    def __init__(self, size: int) -> None:
        self.sums = np.zeros((5, size))

    def add(self, error: Floats, std: Floats, truth: Floats, noise: Floats | float) -> None:
        known = error == error
        with np.errstate(all="ignore"):
            inside = np.abs(error) <= BAND * np.hypot(std, noise)
            self.sums += np.where(known, [known, error**2, inside, std, np.abs(error / truth)], 0.0)


def score(
    plan: Plan,
    rows: Rows,
    reference: ReferenceValues,
    engine: Engine = in_process,
    progress: Callable[[float], None] = lambda t: None,
    settling: float = SETTLING,
) -> SchemeResult:
    """Replay `rows` and score every level."""
    times = sorted(reference.values)
    settled = times[int(len(times) * settling)] if times else 0.0
    result = SchemeResult(plan, {}, 0.0)
    leaves = _ErrorSums(len(plan.design.launch.names))
    weights, levels = _super_states(plan)
    parents = {address: _ErrorSums(matrix.shape[0]) for address, matrix in weights.items()}
    replay, angles = Replay(plan, engine), plan.design.launch.angles
    ticks, spent = 0, 0.0
    for tick, seconds in _timed(replay.run(rows)):
        ticks, spent = ticks + 1, spent + seconds
        progress(tick.t)
        truth = reference.values.get(tick.t)
        if truth is None or np.isnan(error := wrapped(tick.mean - truth, angles)).all():
            continue
        result.times.append(tick.t)
        result.errors.append(float(np.sqrt(np.nanmean(error**2))))
        if tick.t >= settled:
            leaves.add(error, tick.std, truth, reference.noise)
            for upper in tick.upper:
                if upper.origin in parents and upper.mean is not None and upper.std is not None:
                    true = weights[upper.origin] @ truth[: len(plan.design.nominal.names)]
                    parents[upper.origin].add(upper.mean - true, upper.std, true, 0.0)
    if not leaves.sums[0].any():
        raise InputError(
            "no reference value falls on a tick of the run, so there is nothing to score",
            "Check that the truth and the log share their times, or run for longer.",
        )
    by_level = defaultdict(list, {1: [leaves.sums]})
    for address, tally in parents.items():
        for level in np.unique(levels[address]).tolist():
            by_level[level].append(tally.sums[:, levels[address] == level])
    sums = {level: np.hstack(parts) for level, parts in sorted(by_level.items())}
    result.levels = {level: _score(one[:, one[0] > 0]) for level, one in sums.items() if one[0].any()}
    result.seconds_per_tick = spent / ticks
    result.notes = replay.notes()
    return result


def _timed(ticks: Iterable[Tick]) -> Iterable[tuple[Tick, float]]:
    start = time.process_time()
    for tick in ticks:
        yield tick, time.process_time() - start
        start = time.process_time()


def _score(sums: Floats) -> LevelScore:
    count, squares, inside, std, normalised = sums
    total = count.sum()
    each = normalised / count
    return LevelScore(
        float(np.sqrt(squares.sum() / total)),
        float(inside.sum() / total),
        float(std.sum() / total),
        float(each.mean()),
        float(each.max()),
        len(count),
    )


def _super_states(plan: Plan) -> tuple[dict[int, sparse.csr_array], dict[int, Floats]]:
    """For each batch of parents: the matrix from vertices to its states, and each state's level."""
    nominal, nodes = plan.design.nominal, {node.name: node for node in plan.design.nodes}
    weights, levels = {}, {}
    for address, route in enumerate(plan.network.routes):
        if not route.sampled and any(route.members.values()):
            groups = [group for name in route.members for group in nodes[name].states.values()]
            weights[address] = nominal.means(groups)
            levels[address] = np.array(
                [nodes[name].level for name in route.members for _ in nodes[name].states]
            )
    return weights, levels
