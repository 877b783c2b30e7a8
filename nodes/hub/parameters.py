"""Gathers the parameters that the leaves learn. Each is taken from the leaf with the least std."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ..core.messages import Estimates
from .network import Network

MOST_LISTED = 1000  # In a status, which is built twice a second. These take about a millisecond and 100 kB.


class LearntParameters:
    def __init__(self, network: Network) -> None:
        learnt: list[str] = []
        self._observers: list[str] = []
        self._places: list[slice] = []
        for route in network.routes:
            first = len(learnt)
            for observer, names in route.parameters.items():
                learnt += names
                self._observers += [observer] * len(names)
            self._places.append(slice(first, len(learnt)))
        published = set(learnt)
        self.names = [name for name in network.parameters if name in published]
        """Those that some leaf publishes, in the launch file's order."""
        number = {name: index for index, name in enumerate(self.names)}
        self._parameter = indices(number[name] for name in learnt)
        self._stated = np.array([network.parameters[name] for name in self.names], float).reshape(-1, 2).T
        # The last column stays NaN, for a parameter that has no estimate yet.
        self._estimates = np.full((2, len(learnt) + 1), np.nan)

    def record(self, estimates: Estimates) -> None:
        if estimates.parameters is not None:
            self._estimates[:, self._places[estimates.origin]] = estimates.parameters

    def latest(self) -> Floats:
        """The means and the stds of `names`, as two rows. They are NaN before the first estimate."""
        return self._estimates[:, self._best()]

    def status(self) -> dict[str, Any]:
        """For the status message: those that have moved most, and a count of the rest."""
        best = self._best()
        (mean, std), (value, tolerance) = self._estimates[:, best], self._stated
        prior_std = abs(value) * tolerance
        moved = (mean - value) / np.where(prior_std > 0, prior_std, np.inf)
        known = listed = np.flatnonzero(best >= 0)
        if len(known) > MOST_LISTED:
            listed = known[np.argpartition(-abs(moved[known]), MOST_LISTED)[:MOST_LISTED]]
        listed = listed[np.argsort(-abs(moved[listed]), kind="stable")]
        rows = np.array([column[listed] for column in (mean, std, value, tolerance, moved)]).T.tolist()
        table = {
            self.names[index]: dict(zip(("mean", "std", "value", "tolerance", "moved"), row, strict=True))
            | {"observer": self._observers[place]}
            for index, place, row in zip(listed.tolist(), best[listed].tolist(), rows, strict=True)
        }
        return {"parameters": table, "parameters_omitted": len(known) - len(listed)}

    def _best(self) -> Indices:
        std = self._estimates[1, :-1]
        least, best = np.full(len(self.names), np.inf), np.full(len(self.names), -1)
        np.minimum.at(least, self._parameter, np.where(np.isnan(std), np.inf, std))
        places = np.flatnonzero(std == least[self._parameter])[::-1]
        best[self._parameter[places]] = places
        return best
