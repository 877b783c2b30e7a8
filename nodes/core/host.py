"""The observers that share a process, and the stand-ins that they run for absent leaves.

A stand-in is the leaf's own filter, restarted in its parent's process from the state in its last report.
It reads the same sensors, so the estimates lose next to nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .messages import Key, Message, Post, PseudoMeasurement, Roster, Snapshot
from .observer import Observer
from .spec import Common, ObserverBatch


class Host:
    """`spares` are the leaves elsewhere whose parents are here."""

    def __init__(
        self, common: Common, batches: Iterable[ObserverBatch], spares: Iterable[ObserverBatch] = ()
    ) -> None:
        self.residents = {batch.address: Observer(batch, common) for batch in batches}
        self._observers = dict(self.residents)
        self._common = common
        self._spares = {batch.address: batch for batch in spares}
        self._snapshots: dict[int, Snapshot] = {}
        self._roster = Roster([], [])

    def positions(self) -> list[tuple[int, Key, Key]]:
        return [(address, one.received, one.done) for address, one in self._observers.items()]

    def deliver(self, addresses: Sequence[int], message: Message) -> list[Post]:
        """Hand a message to some packs; a roster goes to all. Returns what must leave the process."""
        if isinstance(message, Roster):
            self._roster = message
            self._staff()
            addresses = list(self._observers)
        # A message for a stand-in that has just been dismissed is said again after the roster that did it.
        return self._route([(address, message) for address in addresses if address in self._observers])

    def onward(self, address: int, origin: int) -> list[int]:
        """Where a boundary goes next, if nobody here has a use for it. It then need not even be read."""
        observer = self.residents.get(address)
        if not observer or origin in observer.batch.origins or origin in observer.batch.lenders:
            return []
        hops = observer.batch.routes.get(origin, [])
        return hops if self._observers.keys().isdisjoint(hops) else []

    def advance(self) -> Iterator[list[Post]]:
        """Estimate all that can be, and yield what must leave the process after each tick of each pack."""
        busy = True
        while busy:
            busy = False
            for observer in self._observers.values():
                if posts := observer.advance():
                    busy = True
                    yield self._route(posts)

    def _route(self, posts: list[Post]) -> list[Post]:
        leaving = []
        for address, message in posts:  # the list grows as local packs pass messages on
            if observer := self._observers.get(address):
                if isinstance(message, PseudoMeasurement) and message.snapshot:
                    self._snapshots[message.origin] = message.snapshot
                posts += observer.handle(message)
            else:
                leaving.append((address, message))
        return leaving

    def _staff(self) -> None:
        for address, batch in self._spares.items():
            if address not in self._roster.uncovered:
                self._observers.pop(address, None)
            elif address not in self._observers:
                self._observers[address] = stand_in = Observer(batch, self._common)
                if address in self._snapshots:
                    stand_in.restore(self._snapshots[address])
