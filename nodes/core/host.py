"""The observers that share a process, and the stand-ins that they run for absent leaves.

A stand-in is the leaf's own filter, restarted in its parent's process from the state in its last report.
It reads the same sensors, so the estimates lose next to nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .messages import Key, Message, Post, PseudoMeasurement, Roster, Snapshot
from .runner import LeafFactory, ObserverRunner, leaf_observer
from .spec import Common, ObserverBatch


class Host:
    """`spares` are the leaves elsewhere whose parents are here. `leaf` makes the resident leaves."""

    def __init__(
        self,
        common: Common,
        batches: Iterable[ObserverBatch],
        spares: Iterable[ObserverBatch] = (),
        leaf: LeafFactory = leaf_observer,
    ) -> None:
        self.residents = {batch.address: ObserverRunner(batch, common, leaf) for batch in batches}
        self._runners = dict(self.residents)
        self._common = common
        self._spares = {batch.address: batch for batch in spares}
        self._snapshots: dict[int, Snapshot] = {}
        self._roster = Roster([], [])

    def positions(self) -> list[tuple[int, Key, Key]]:
        return [(address, one.received, one.done) for address, one in self._runners.items()]

    def deliver(self, addresses: Sequence[int], message: Message) -> list[Post]:
        """Hand a message to some batches; a roster goes to all. Returns what must leave the process."""
        if isinstance(message, Roster):
            self._roster = message
            self._assign_stand_ins()
            addresses = list(self._runners)
        # A message for a stand-in that has just been dismissed is resent after the roster that did it.
        return self._route([(address, message) for address in addresses if address in self._runners])

    def onward(self, address: int, origin: int) -> list[int]:
        """Where a boundary goes next, if nobody here has a use for it. It then need not even be read."""
        runner = self.residents.get(address)
        if not runner or origin in runner.batch.origins or origin in runner.batch.suppliers:
            return []
        hops = runner.batch.routes.get(origin, [])
        return hops if self._runners.keys().isdisjoint(hops) else []

    def advance(self) -> Iterator[list[Post]]:
        """Estimate all that can be, and yield what must leave the process after each tick of each batch."""
        busy = True
        while busy:
            busy = False
            for runner in self._runners.values():
                if posts := runner.advance():
                    busy = True
                    yield self._route(posts)

    def _route(self, posts: list[Post]) -> list[Post]:
        leaving = []
        for address, message in posts:  # the list grows as local batches pass messages on
            if runner := self._runners.get(address):
                if isinstance(message, PseudoMeasurement) and message.snapshot:
                    self._snapshots[message.origin] = message.snapshot
                posts += runner.handle(message)
            else:
                leaving.append((address, message))
        return leaving

    def _assign_stand_ins(self) -> None:
        for address, batch in self._spares.items():
            if address not in self._roster.uncovered:
                self._runners.pop(address, None)
            elif address not in self._runners:
                self._runners[address] = stand_in = ObserverRunner(batch, self._common)
                if address in self._snapshots:
                    stand_in.restore(self._snapshots[address])
