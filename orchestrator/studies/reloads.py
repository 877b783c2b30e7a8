"""Replays a log through several launch files, each over its own span, as a reloaded network ran them."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, indices
from ..planning import Plan
from ..planning.transfer import carried
from .replay import Replay, Rows, Start, Tick

Span = tuple[float, Plan]
"""The plan holds for the ticks later than that time, until the next one does."""
Scores = dict[str, dict[str, Any]]


class ReloadedReplay:
    """`make` gives the replay of a span, from what the one before it has left.

    Results have the `names`, `observers` and `parameters` of all the plans. Those that the plan of a tick
    lacks are NaN or empty. With `known_only`, each span is given only the channels of its own plan.
    """

    def __init__(
        self, spans: Sequence[Span], make: Callable[[Plan, Start | None], Replay], known_only: bool = False
    ) -> None:
        self._spans, self._make, self._known_only = spans, make, known_only
        self.current = make(spans[0][1], None)
        """The replay of the span that `run` has reached."""
        others = {id(plan): plan for _, plan in spans if plan is not spans[0][1]}
        replays = [self.current, *map(Replay, others.values())]
        self.names = _union(one.plan.design.launch.names for one in replays)
        self.observers = _union(one.statuses.observers for one in replays)
        self.parameters = _union(one.parameters.names for one in replays)
        self._learnt = _Places(self.parameters, self.current.parameters.names)
        self._notes: list[str] = []
        self._scores: Scores = {}

    def run(self, rows: Rows) -> Generator[Tick, None, None]:
        """As `Replay.run`."""
        source, last = _Cut(rows), None
        for (after, plan), end in zip(self._spans, [*(t for t, _ in self._spans[1:]), math.inf], strict=True):
            before, units = self.current.plan.design.launch.names, plan.design.launch.names
            if after > -math.inf:
                self._change_to(plan, after)
            # Until its first tick, a slower leaf's states hold their estimates from before the reload.
            holding = np.array([name in units and units[name] == before.get(name) for name in self.names])
            replay = self.current
            names = _Places(self.names, list(plan.design.launch.names))
            same = replay.statuses.observers == self.observers
            with closing(replay.run(self._known(source.until(end), plan))) as ticks:
                for tick in ticks:
                    if not same:
                        own = dict(zip(replay.statuses.observers, tick.statuses, strict=True))
                        tick = tick._replace(statuses=tuple(own.get(name, "") for name in self.observers))
                    mean, std = names.spread(tick.mean), names.spread(tick.std)
                    if last and (holding := holding & np.isnan(mean)).any():
                        mean, std = np.where(holding, last.mean, mean), np.where(holding, last.std, std)
                    yield (last := tick._replace(mean=mean, std=std))

    def learnt(self) -> Floats:
        """The means and the stds of `parameters` at the last tick, as two rows."""
        return self._learnt.spread(self.current.parameters.latest())

    def notes(self) -> list[str]:
        return [*self._notes, *self.current.notes()]

    def scores(self) -> Scores:
        """The validation sensors' `count`, `rmse` and `inside`, over all spans so far."""
        total = dict(self._scores)
        for name, new in self.current.synchronizer.scores.table().items():
            if not (old := total.get(name)) or not old["count"]:
                total[name] = new
            elif new["count"]:
                count = old["count"] + new["count"]
                squares, inside = (
                    (old["count"] * old[key] ** power + new["count"] * new[key] ** power) / count
                    for key, power in (("rmse", 2), ("inside", 1))
                )
                total[name] = new | {"count": count, "rmse": math.sqrt(squares), "inside": inside}
        return total

    def _change_to(self, plan: Plan, after: float) -> None:
        old = self.current
        self._scores = self.scores()
        self._notes += [
            *old.notes(),
            f"the launch file changes after t = {after:.12g}, and the state carries over",
        ]
        assert old.host
        self.current = self._make(plan, Start(*carried(old.plan, old.host, old.synchronizer, plan)))
        self._learnt = _Places(self.parameters, self.current.parameters.names)

    def _known(self, rows: Rows, plan: Plan) -> Rows:
        channels = plan.network.channels
        for t, values in rows:
            if not self._known_only or values.keys() <= channels.keys():
                yield t, values
            elif known := {name: value for name, value in values.items() if name in channels}:
                yield t, known


class _Cut:
    """Hands out rows in time order, a span at a time."""

    def __init__(self, rows: Rows) -> None:
        self._rows = iter(rows)
        self._ahead: list[tuple[float, Mapping[str, Any]]] = []

    def until(self, end: float) -> Iterator[tuple[float, Mapping[str, Any]]]:
        while row := self._ahead.pop() if self._ahead else next(self._rows, None):
            if row[0] > end:
                self._ahead.append(row)
                yield end, {}  # the network closed every tick up to the reload, with samples or without
                return
            yield row


class _Places:
    """Where some names are among all."""

    def __init__(self, everything: list[str], some: list[str]) -> None:
        index = {name: place for place, name in enumerate(everything)}
        self._size = len(everything)
        self._places = None if some == everything else indices(index[name] for name in some)

    def spread(self, values: Floats) -> Floats:
        if self._places is None:
            return values
        spread = np.full((*values.shape[:-1], self._size), np.nan)
        spread[..., self._places] = values
        return spread


def _union(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))
