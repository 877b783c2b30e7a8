"""Counts the drops and repairs that observers report, and passes their estimates to the validation scores."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from ..core.messages import Estimates
from ..core.status import UNKNOWN
from ..intake.scores import Point, Score
from ..intake.synchronizer import Synchronizer
from .network import Network


class EstimateStatistics:
    def __init__(self, network: Network, synchronizer: Synchronizer) -> None:
        self.repairs: Counter[str] = Counter()
        self._synchronizer = synchronizer
        self._names = [list(route.members) for route in network.routes]
        place = {
            state: (address, index)
            for address, route in enumerate(network.routes)
            if route.primary
            for index, state in enumerate(route.states)
        }
        self._strides = [route.stride for route in network.routes]
        self._validated: dict[int, list[tuple[Score, int]]] = defaultdict(list)
        for score in synchronizer.scores.by_name.values():
            address, index = place[score.sensor.measures]
            self._validated[address].append((score, index))

    def record(self, estimates: Estimates) -> None:
        for channel, reason in estimates.dropped:
            self._synchronizer.counters.drop([channel], reason)
        self._synchronizer.counters.events.extend(estimates.news)
        for member in estimates.repaired:
            self.repairs[self._names[estimates.origin][member]] += 1
        if estimates.mean is not None and estimates.std is not None:
            time = estimates.run, estimates.tick, self._strides[estimates.origin]
            for score, index in self._validated.get(estimates.origin, ()):
                std = estimates.std.item(index)
                score.compare(Point(*time, estimates.mean.item(index) if std < UNKNOWN else math.nan, std))
