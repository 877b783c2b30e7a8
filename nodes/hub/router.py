"""Tracks which process runs which observer batch, forwards their messages, and resends missed frames.

It owns no socket: `send` hands an envelope to a peer, and returns whether it could.

A process is present from its first hello until a send fails or it falls silent. Whenever that changes, all
get a new roster. A batch that joins, after a restart or as a stand-in, is sent the frames that it missed.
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
from .boundary_groups import LONGEST_HOLD, BoundaryGroups
from .frame_parts import FrameParts, size_of
from .network import Network

# Unanswered ticks of one batch at which the hub stops closing more. Far fewer would leave processes idle in a
# fast replay; far more would only fill their queues.
MOST_LAG = 50
# The frames kept for a batch that rejoins. One that was away for longer has to bridge the gap without
# readings. The second limit bounds the hub's memory on plants with many channels.
BACKLOG_FRAMES, BACKLOG_BYTES = 1000, 64_000_000
# Seconds without progress after which frames are resent. It must exceed the time between two hellos, which
# say what has arrived.
_STALL = 1.0


@dataclass(eq=False)
class Peer:
    """The router's state for one observer process."""

    identity: bytes = b""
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
        self.peers = [Peer() for _ in range(1 + max(route.process for route in network.routes))]
        self.server: list[Peer | None] = [None] * len(network.routes)
        """By address: the process that runs the batch now."""
        self.pending: list[deque[Key]] = [deque() for _ in network.routes]
        """By address: the ticks that the batch has been sent, and has yet to answer."""
        self.furthest: Key = NEVER
        """The last frame that any process has said it got."""
        self.changes: list[int] = []
        """The processes that have come or gone, for the caller to report."""
        self.is_open = False
        self.paused = False
        """Whether it takes no further frame, as before a reload."""
        self.on_state: Callable[[bytes], None] = lambda payload: None
        """Takes each state that a batch sends for a forecast."""
        self.refusal: Callable[[int], str] = lambda process: ""
        """Why the sender of the message in hand may not run a process, or nothing."""
        self._network, self._routes, self._epoch, self._send = network, network.routes, epoch, send
        self._boundary_groups = [BoundaryGroups(route.boundary_groups) for route in network.routes]
        self._by_identity: dict[bytes, Peer] = {}
        self._backlog: deque[tuple[Key, Frame]] = deque()
        self._part = FrameParts(network)
        self._backlog_bytes = 0
        self._roster_due = self._all_present = False
        self._progress = 0.0

    @property
    def lag(self) -> int:
        """The most unanswered ticks of any batch."""
        return max(map(len, self.pending))

    @property
    def congested(self) -> bool:
        return self.paused or self.lag >= MOST_LAG

    @property
    def settled(self) -> bool:
        """Whether every tick is estimated, and the leaves that are between two of theirs have every frame."""
        last, routes = self._backlog[-1][0] if self._backlog else NEVER, self._routes
        return not any(self.pending) and all(
            received >= last or not routes[address].sampled or last[1] % routes[address].stride == 0
            for peer in self.peers
            if peer.present and peer.hello
            for address, received, _ in peer.hello.positions
        )

    def covered(self, address: int) -> bool:
        return self.server[address] not in (None, self.peers[self._routes[address].process])

    def open(self) -> None:
        self.is_open = self._roster_due = True

    def receive(self, identity: bytes, envelope: bytes, now: float) -> Iterator[Estimates]:
        peer = self._by_identity.get(identity)
        if peer:
            peer.heard = now
        for parcel in link.unseal(envelope):
            (address,), payload, origin = parcel
            if address == link.FORECASTS:
                if peer:
                    self.on_state(payload)
            elif address != HUB:
                if peer and (server := self.server[address]):
                    self._relay(server, address, parcel, origin, now)
            elif isinstance(message := link.decode(payload), Hello):
                self._handle_hello(identity, message, now)
            elif not isinstance(message, Estimates):
                raise LinkError("a message for observers was sent to the hub")
            elif peer and self.server[message.origin] is peer:
                self._acknowledge(message.origin, (message.run, message.tick), now)
                yield message

    def broadcast(self, frame: Frame, now: float) -> None:
        key = frame.run, frame.tick
        self._backlog.append((key, frame))
        self._backlog_bytes += size_of(frame)
        while len(self._backlog) > BACKLOG_FRAMES or self._backlog_bytes > BACKLOG_BYTES:
            self._backlog_bytes -= size_of(self._backlog.popleft()[1])
        if not any(self.pending):
            self._progress = now
        for process, peer in enumerate(self.peers):
            if addresses := tuple(address for address in peer.batches if self._assign(address, key)):
                peer.outbox.append((addresses, self._part(frame, process), None))
                # A batch that is waiting for others can have the frame along with what they send.
                route = self._routes[addresses[0]]
                waits = not route.sampled or (route.boundary_groups and len(self.pending[addresses[0]]) > 1)
                peer.urgent |= not (waits and self._all_present and len(peer.batches) == 1)
                peer.due = min(peer.due, now + LONGEST_HOLD)

    def flush(self, now: float = math.inf) -> float:
        """Send what has gathered, in one envelope for each process. Returns when more will be due."""
        while True:
            if self._roster_due and self.is_open:
                roster = link.parcel((), self._roster())
                self._all_present = all(peer.present for peer in self.peers)
                for peer in self.peers:
                    if peer.present:
                        peer.queue(roster)
            self._roster_due, soonest = False, math.inf
            for peer in self.peers:
                if peer.urgent or peer.due < now:
                    if not peer.urgent:
                        for address in peer.batches:
                            self._boundary_groups[address].restart()
                    parcels, peer.outbox, peer.urgent, peer.due = peer.outbox, [], False, math.inf
                    if parcels and not self._send(peer.identity, link.seal(parcels)):
                        self.drop(self.peers.index(peer))
                elif peer.due < soonest:
                    soonest = peer.due
            if not self._roster_due:
                return soonest

    def refill(self, frames: list[Frame], now: float) -> None:
        """Take the frames that a hub before this one had sent. A process gets only those that it lacks."""
        peers, self.peers = self.peers, []
        for frame in frames:
            self.broadcast(frame, now)
        self.peers = peers
        for peer in peers:
            for address, received, done in peer.hello.positions if peer.hello else ():
                if address in peer.batches:
                    self._catch_up(peer, address, received, done)

    def review(self, now: float) -> None:
        """Call now and then, with nothing left to receive."""
        for number, peer in enumerate(self.peers):
            # Before the launcher's patience ends, so that a stand-in starts before the process is killed.
            if peer.present and now - peer.heard > 0.6 * self._network.patience:
                self.drop(number)
        if any(self.pending) and now - self._progress > _STALL:
            self._progress, self._roster_due = now, True
            for peer in self.peers:
                for address, received, _ in peer.hello.positions if peer.hello else ():
                    pending = self.pending[address] if address in peer.batches else None
                    if pending and received < pending[-1]:
                        self._catch_up(peer, address, received, received)

    def drop(self, number: int) -> None:
        peer = self.peers[number]
        if peer.present:
            for address in list(peer.batches):
                self._unassign(address)
            peer.present, peer.outbox, self._roster_due = False, [], True
            self.changes.append(number)

    def _relay(self, server: Peer, address: int, parcel: Parcel, origin: int | None, now: float) -> None:
        server.outbox.append(parcel)
        complete = origin is None or self._boundary_groups[address].completes(origin)
        if len(server.batches) > 1:
            server.urgent = True
        elif self.pending[address] or not self._routes[address].sampled:  # an idle leaf has no use for it yet
            server.urgent |= complete or not self._all_present
            server.due = min(server.due, now + LONGEST_HOLD)

    def _handle_hello(self, identity: bytes, hello: Hello, now: float) -> None:
        refusal = ""
        if hello.fingerprint != self._network.fingerprint:
            refusal = "the bus runs a different plan"
        elif identity in self.peers[hello.process].replaced:
            refusal = "another launcher has taken over this host's share"
        else:
            refusal = self.refusal(hello.process)
        if refusal or hello.epoch != self._epoch:
            self._send(identity, link.seal([link.parcel((), Welcome(self._epoch, refusal))]))
            return
        peer = self.peers[hello.process]
        if identity != peer.identity:
            self.drop(hello.process)
            self._by_identity.pop(peer.identity, None)
            peer.replaced.append(peer.identity)
            peer.identity, self._by_identity[identity] = identity, peer
        peer.hello, peer.heard = hello, now
        if not peer.present:
            peer.present = True
            self.changes.append(hello.process)
        for address, received, done in hello.positions:
            self.furthest = max(self.furthest, received)
            home = self.peers[self._routes[address].process]
            if address in peer.batches:
                self._acknowledge(address, done, now)
            elif home is peer or not home.present:
                self._unassign(address)
                self.server[address], self._roster_due = peer, True
                peer.batches.add(address)
                self._catch_up(peer, address, received, done)
                self._progress = now

    def _catch_up(self, peer: Peer, address: int, received: Key, done: Key) -> None:
        self.pending[address].clear()
        process = self.peers.index(peer)
        for key, frame in self._backlog:
            if key > done and self._assign(address, key) and key > received:
                peer.queue(((address,), self._part(frame, process), None))

    def _assign(self, address: int, key: Key) -> bool:
        """Mark the tick as pending if the batch steps at it. Returns whether the batch needs the frame."""
        route = self._routes[address]
        own = key[1] % route.stride == 0
        if own:
            self.pending[address].append(key)
        return own or route.sampled

    def _acknowledge(self, address: int, done: Key, now: float) -> None:
        pending = self.pending[address]
        while pending and pending[0] <= done:
            pending.popleft()
            self._progress = now

    def _unassign(self, address: int) -> None:
        if server := self.server[address]:
            server.batches.discard(address)
        self.server[address] = None
        self.pending[address].clear()

    def _roster(self) -> Roster:
        absent = {
            address for address, route in enumerate(self._routes) if not self.peers[route.process].present
        }
        uncovered = {address for address in absent if self._routes[address].coverable}
        covered = {address for address in uncovered if self._routes[address].parent not in absent}
        return Roster(sorted(absent - covered), sorted(uncovered))
