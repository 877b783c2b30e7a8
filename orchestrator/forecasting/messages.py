"""Writes a live forecast as the public maps of docs/wire.md."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from ...nodes.intake.grid import Grid
from ..launchfile.description import Limit
from .engine import Point
from .limits import LimitSearch
from .spec import ForecastOrigin, ForecastSpec, forecast_status

_MOST_DEGRADED = 20  # Every message repeats them.


class ForecastMessages:
    """`states` has the names that each primary observer publishes."""

    def __init__(self, spec: ForecastSpec, states: dict[str, list[str]], limits: Sequence[Limit]) -> None:
        self._spec, self._limits, self._grid = spec, limits, Grid(spec.common.period)
        entry = {name: at for at, name in enumerate(spec.names)}
        self._owner = {name: observer for observer, names in states.items() for name in names}
        self._entries = {
            observer: {name: entry[name] for name in names} for observer, names in states.items()
        }
        for at, (parent, name) in enumerate(spec.super_states, len(entry)):
            self._entries.setdefault(parent, {})[name] = at

    def of(
        self, origin: ForecastOrigin, points: Sequence[Point]
    ) -> tuple[dict[str, dict[str, Any]], list[dict[str, Any]]]:
        """The map of each observer, and all the limits with their observers, the soonest first."""
        seconds, search = self._grid.seconds, LimitSearch(self._limits, self._spec.names)
        for point in points:
            search.take(seconds(point.tick - origin.tick), point.mean, point.std)
        crossings = sorted(search.crossings(), key=lambda one: one.urgency)
        degraded = self._spec.degraded(origin, points[-1].misfit)
        shared = {
            "t": seconds(origin.tick),
            "run": origin.states[0].run,
            "times": [seconds(point.tick) for point in points],
            "degraded": dict(islice(degraded.items(), _MOST_DEGRADED)),
            "inputs_seen": seconds(len(origin.seen.rows) * origin.seen.spacing),
        }
        means, stds = np.transpose([(point.mean, point.std) for point in points], (1, 2, 0)).tolist()
        bodies: dict[str, dict[str, Any]] = {
            observer: shared
            | {
                "mean": {name: means[at] for name, at in entries.items()},
                "std": {name: stds[at] for name, at in entries.items()},
                "status": forecast_status(observer, degraded),
                "limits": [],
            }
            for observer, entries in self._entries.items()
        }
        for crossing in crossings:
            bodies[self._owner[crossing.state]]["limits"].append(crossing._asdict())
        return bodies, [one._asdict() | {"observer": self._owner[one.state]} for one in crossings]
