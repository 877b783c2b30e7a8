"""Books what observers report beside their estimates, and has the validation sensors scored."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from ..core.messages import Estimates
from ..core.status import UNKNOWN
from ..intake.desk import Desk
from .network import Network


class Auditor:
    def __init__(self, network: Network, desk: Desk) -> None:
        self.repairs: Counter[str] = Counter()
        self._desk = desk
        self._names = [list(seat.members) for seat in network.seats]
        place = {
            state: (address, index)
            for address, seat in enumerate(network.seats)
            if seat.primary
            for index, state in enumerate(seat.states)
        }
        pairs = defaultdict(list)
        for column, sensor in enumerate(desk.scores.sensors.values()):
            address, index = place[sensor.measures]
            pairs[address].append((column, index))
        self._validated = {address: np.array(both).T for address, both in pairs.items()}

    def audit(self, estimates: Estimates) -> None:
        for channel, reason in estimates.dropped:
            self._desk.ledger.drop([channel], reason)
        self._desk.ledger.news.extend(estimates.news)
        for member in estimates.repaired:
            self.repairs[self._names[estimates.origin][member]] += 1
        if estimates.origin in self._validated and estimates.mean is not None and estimates.std is not None:
            columns, at = self._validated[estimates.origin]
            std = estimates.std[at]
            mean = np.where(std < UNKNOWN, estimates.mean[at], np.nan)
            self._desk.scores.compare(estimates.run, estimates.tick, columns, mean, std)
