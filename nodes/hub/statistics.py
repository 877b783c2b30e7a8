"""Counts the drops and repairs that observers report, and passes their estimates to the validation scores."""

from __future__ import annotations

from collections import Counter, defaultdict

from ..core.messages import Estimates
from ..intake.synchronizer import Synchronizer
from .network import Network


class EstimateStatistics:
    def __init__(self, network: Network, synchronizer: Synchronizer) -> None:
        self.repairs: Counter[str] = Counter()
        self._counters = synchronizer.counters
        self._names = [list(route.members) for route in network.routes]
        place = {
            state: (address, index)
            for address, route in enumerate(network.routes)
            if route.primary
            for index, state in enumerate(route.states)
        }
        validated: dict[int, dict[str, int]] = defaultdict(dict)
        for name, sensor in synchronizer.scores.sensors.items():
            address, index = place[sensor.measures]
            validated[address][name] = index
        self._scores = {
            address: synchronizer.scores.add_observer(places, network.routes[address].stride)
            for address, places in validated.items()
        }

    def record(self, estimates: Estimates) -> None:
        for channel, reason in estimates.dropped:
            self._counters.drop([channel], reason)
        self._counters.events.extend(estimates.news)
        for member in estimates.repaired:
            self.repairs[self._names[estimates.origin][member]] += 1
        scores = self._scores.get(estimates.origin)
        if scores and estimates.mean is not None and estimates.std is not None:
            scores.add_estimates(estimates.run, estimates.tick, estimates.mean, estimates.std)
