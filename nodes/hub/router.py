"""Knows which process runs which pack, passes messages between them, and brings joiners up to date.

It owns no socket: `send` hands an envelope to a peer, and says whether it could.

A process is present from its first hello until a send fails or it falls silent. Whenever that changes,
all get a new roster. A pack that joins, be it restarted or a stand-in, is sent the frames that it missed.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ..bus import link
from ..bus.link import LinkError, Parcel
from ..core.messages import NEVER, Estimates, Frame, Hello, Key, Roster, Welcome
from ..core.spec import HUB
from .batching import LONGEST_HOLD, Batches
from .network import Network

MOST_LAG = 50
"""Ticks that a pack may owe before the hub stops closing more."""
BACKLOG_FRAMES, BACKLOG_BYTES = 1000, 64_000_000
_STALL = 1.0  # seconds without progress after which a lost message is assumed


@dataclass
class Peer:
    """One process."""

    peer: bytes = b""
    hello: Hello | None = None
    heard: float = 0.0
    present: bool = False
    batches: set[int] = field(default_factory=set)
    outbox: list[Parcel] = field(default_factory=list)
    urgent: bool = False
    """Whether the outbox goes at the next flush. If not, it goes at `due`, or with the next frame."""
    due: float = math.inf
    replaced: deque[bytes] = field(default_factory=lambda: deque(maxlen=8))

    def queue(self, parcel: Parcel) -> None:
        self.outbox.append(parcel)
        self.urgent = True


class Router:
    """Until `open` is called, processes may join, but none is taken for absent."""

    def __init__(self, network: Network, epoch: str, send: Callable[[bytes, bytes], bool]) -> None:
        self.lines = [Peer() for _ in range(1 + max(route.process for route in network.routes))]
        self.server: list[Peer | None] = [None] * len(network.routes)
        """By address: the process that runs the pack now."""
        self.owed: list[deque[Key]] = [deque() for _ in network.routes]
        """By address: the ticks that the pack has been sent, and has yet to answer."""
        self.furthest: Key = NEVER
        """The last frame that any process has said it got."""
        self.changes: list[int] = []
        """The processes that have come or gone, for the caller to tell of."""
        self.is_open = False
        self._network, self._routes, self._epoch, self._send = network, network.routes, epoch, send
        self._boundary_groups = [Batches(route.boundary_groups) for route in network.routes]
        self._by_peer: dict[bytes, Peer] = {}
        self._backlog: deque[tuple[Key, bytes]] = deque()
        self._backlog_bytes = 0
        self._roster_due = self._whole = False
        self._progress = 0.0

    @property
    def lag(self) -> int:
        """The most ticks that any pack owes."""
        return max(map(len, self.owed))

    @property
    def congested(self) -> bool:
        return self.lag >= MOST_LAG

    def covered(self, address: int) -> bool:
        return self.server[address] not in (None, self.lines[self._routes[address].process])

    def open(self) -> None:
        self.is_open = self._roster_due = True

    def receive(self, peer: bytes, envelope: bytes, now: float) -> Iterator[Estimates]:
        line = self._by_peer.get(peer)
        if line:
            line.heard = now
        for parcel in link.unseal(envelope):
            (address,), payload, origin = parcel
            if address != HUB:
                if line and (server := self.server[address]):
                    self._relay(server, address, parcel, origin, now)
            elif isinstance(message := link.decode(payload), Hello):
                self._greet(peer, message, now)
            elif not isinstance(message, Estimates):
                raise LinkError("a message for observers was sent to the hub")
            elif line and self.server[message.origin] is line:
                self._settle(message.origin, (message.run, message.tick), now)
                yield message

    def broadcast(self, frame: Frame, now: float) -> None:
        key, payload = (frame.run, frame.tick), link.encode(frame)
        self._backlog.append((key, payload))
        self._backlog_bytes += len(payload)
        while len(self._backlog) > BACKLOG_FRAMES or self._backlog_bytes > BACKLOG_BYTES:
            self._backlog_bytes -= len(self._backlog.popleft()[1])
        if not any(self.owed):
            self._progress = now
        for line in self.lines:
            if addresses := tuple(address for address in line.batches if self._assign(address, key)):
                line.outbox.append((addresses, payload, None))
                # A pack that is waiting for others can have the frame along with what they send.
                route = self._routes[addresses[0]]
                waits = not route.sampled or (route.boundary_groups and len(self.owed[addresses[0]]) > 1)
                line.urgent |= not (waits and self._whole and len(line.batches) == 1)
                line.due = min(line.due, now + LONGEST_HOLD)

    def flush(self, now: float = math.inf) -> float:
        """Send what has gathered, in one envelope for each process. Returns when more will be due."""
        while True:
            if self._roster_due and self.is_open:
                roster = link.parcel((), self._roster())
                self._whole = all(line.present for line in self.lines)
                for line in self.lines:
                    if line.present:
                        line.queue(roster)
            self._roster_due, soonest = False, math.inf
            for line in self.lines:
                if line.urgent or line.due < now:
                    if not line.urgent:
                        for address in line.batches:
                            self._boundary_groups[address].restart()
                    parcels, line.outbox, line.urgent, line.due = line.outbox, [], False, math.inf
                    if parcels and not self._send(line.peer, link.seal(parcels)):
                        self.drop(self.lines.index(line))
                elif line.due < soonest:
                    soonest = line.due
            if not self._roster_due:
                return soonest

    def review(self, now: float) -> None:
        """Call now and then, with nothing left to receive."""
        for number, line in enumerate(self.lines):
            if line.present and now - line.heard > 0.6 * self._network.patience:
                self.drop(number)
        if any(self.owed) and now - self._progress > _STALL:
            self._progress, self._roster_due = now, True
            for line in self.lines:
                for address, received, _ in line.hello.positions if line.hello else ():
                    if address in line.batches and self.owed[address] and received < self.owed[address][-1]:
                        self._catch_up(line, address, received, received)

    def drop(self, number: int) -> None:
        line = self.lines[number]
        if line.present:
            for address in list(line.batches):
                self._dismiss(address)
            line.present, line.outbox, self._roster_due = False, [], True
            self.changes.append(number)

    def _relay(self, server: Peer, address: int, parcel: Parcel, origin: int | None, now: float) -> None:
        server.outbox.append(parcel)
        complete = origin is None or self._boundary_groups[address].completes(origin)
        if len(server.batches) > 1:
            server.urgent = True
        elif self.owed[address] or not self._routes[address].sampled:  # an idle leaf has no use for it yet
            server.urgent |= complete or not self._whole
            server.due = min(server.due, now + LONGEST_HOLD)

    def _greet(self, peer: bytes, hello: Hello, now: float) -> None:
        refusal = ""
        if hello.fingerprint != self._network.fingerprint:
            refusal = "the bus runs a different plan"
        elif peer in self.lines[hello.process].replaced:
            refusal = "another launcher has taken over this host's share"
        if refusal or hello.epoch != self._epoch:
            self._send(peer, link.seal([link.parcel((), Welcome(self._epoch, refusal))]))
            return
        line = self.lines[hello.process]
        if peer != line.peer:
            self.drop(hello.process)
            self._by_peer.pop(line.peer, None)
            line.replaced.append(line.peer)
            line.peer, self._by_peer[peer] = peer, line
        line.hello, line.heard = hello, now
        if not line.present:
            line.present = True
            self.changes.append(hello.process)
        for address, received, done in hello.positions:
            self.furthest = max(self.furthest, received)
            home = self.lines[self._routes[address].process]
            if address in line.batches:
                self._settle(address, done, now)
            elif home is line or not home.present:
                self._dismiss(address)
                self.server[address], self._roster_due = line, True
                line.batches.add(address)
                self._catch_up(line, address, received, done)
                self._progress = now

    def _catch_up(self, line: Peer, address: int, received: Key, done: Key) -> None:
        self.owed[address].clear()
        for key, payload in self._backlog:
            if key > done and self._assign(address, key) and key > received:
                line.queue(((address,), payload, None))

    def _assign(self, address: int, key: Key) -> bool:
        """Note that a pack owes this tick, if it is one of its own. Says whether it needs the frame."""
        route = self._routes[address]
        own = key[1] % route.stride == 0
        if own:
            self.owed[address].append(key)
        return own or route.sampled

    def _settle(self, address: int, done: Key, now: float) -> None:
        owed = self.owed[address]
        while owed and owed[0] <= done:
            owed.popleft()
            self._progress = now

    def _dismiss(self, address: int) -> None:
        if server := self.server[address]:
            server.batches.discard(address)
        self.server[address] = None
        self.owed[address].clear()

    def _roster(self) -> Roster:
        absent = {
            address for address, route in enumerate(self._routes) if not self.lines[route.process].present
        }
        uncovered = {address for address in absent if self._routes[address].coverable}
        covered = {address for address in uncovered if self._routes[address].parent not in absent}
        return Roster(sorted(absent - covered), sorted(uncovered))
