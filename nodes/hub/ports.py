"""The bus's three sockets. They stay bound for as long as the hub's process lives."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from ..bus import wire
from ..bus.authorizer import KeyAuthorizer, ListedKey
from ..bus.roles import OBSERVE, PUBLISH, READ, RELOAD, role_to_send
from ..bus.security import CurveKeys, serving
from ..bus.sockets import Address, bind, open_socket, readable
from .connections import Connections, LinkGuard
from .decoder import CUT_OFF
from .router_socket import BATCH, link_socket
from .subscriptions import Subscriptions

_NOW, _MORE, _HAS_MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), zmq.RCVMORE
_LIST_EVERY = 0.5  # Seconds between two looks at the list of keys.


class Ports:
    """`samples` is for publishers, `public` for subscribers, and `link` for the observers' processes."""

    def __init__(self, context: zmq.Context) -> None:
        self.samples = open_socket(context, zmq.SUB, queue=2000)
        self.samples.maxmsgsize = CUT_OFF
        self.samples.subscribe(b"")  # so that a wrong topic is counted, and not just unseen
        self.samples.subscribe(wire.ACKS)  # which tells a publisher that this bus acknowledges
        self.public = open_socket(context, zmq.XPUB, queue=20_000)
        self.public.maxmsgsize = 10_000
        self.link = link_socket(context)
        self.link_port = 0
        self.link_guard: LinkGuard | None = None
        """With keys, whoever reads `link` must ask it about each message."""
        self._context, self._subscriptions = context, Subscriptions(self.public)
        self._authorizer: KeyAuthorizer | None = None
        self._publishers: Connections | None = None
        self._connections: list[Connections] = []
        self._listed: dict[bytes, ListedKey] = {}
        self._review_at = 0.0

    @contextmanager
    def listening(self, bus: Address, link: Address, keys: CurveKeys | None) -> Iterator[None]:
        sockets = [self.samples, self.public, self.link]
        try:
            with serving(self._context, keys, sockets) as self._authorizer:
                if keys:
                    self.samples.zap_domain = f"{PUBLISH} {RELOAD}".encode()
                    self.public.zap_domain = f"{READ} {PUBLISH} {RELOAD}".encode()
                    self.link.zap_domain = OBSERVE.encode()
                bind(self.samples, bus)
                bind(self.public, bus.subscribers)
                self.link_port = bind(self.link, link)
                if keys and (authorizer := self._authorizer):
                    numbers = bus.port, bus.subscribers.port, self.link_port
                    self._connections = [Connections(authorizer, port) for port in numbers]
                    self._publishers, self._subscriptions.connections, observers = self._connections
                    self.link_guard = LinkGuard(observers, authorizer, keys.public)
                    self._listed = authorizer.keys.read()
                yield
        finally:
            for socket in sockets:
                socket.close()

    def read_samples(self) -> Iterator[list[bytes]]:
        """The frames of each message that its sender may send. Call it when `samples` is readable."""
        socket, publishers = self.samples, self._publishers
        for _ in range(BATCH):
            if publishers:
                first = socket.recv(_NOW, copy=False)
                frames = [first.bytes]
            else:
                frames = [socket.recv(_NOW)]
            while socket.get(_HAS_MORE):
                frames.append(socket.recv(_NOW))
            if not publishers or publishers.permits(publishers.sender(first), role_to_send(frames[0])):
                yield frames
            if not readable(socket):
                return

    def read_subscriptions(self) -> Iterator[tuple[bool, bytes]]:
        """Each prefix that somebody has subscribed to (true), or that nobody wants any longer (false).

        Call it when `public` is readable: a subscription takes effect only here.
        """
        return iter(self._subscriptions.read())

    def wanted(self, topic: bytes) -> bool:
        """Whether anybody subscribes to the topic, or to any that begins with it."""
        return self._subscriptions.wanted(topic)

    def publish(self, topic: bytes, payload: bytes) -> None:
        self.public.send(topic, _MORE)
        self.public.send(payload)

    def review(self, now: float) -> dict[str, int]:
        """Call it now and then. Returns how many connections or messages were refused, by reason."""
        counts = {"not-a-subscription": self._subscriptions.stray_messages}
        if not self._authorizer:
            return counts
        if now >= self._review_at:
            self._review_at = now + _LIST_EVERY
            listed = self._authorizer.keys.read()
            self._authorizer.events.extend(_changes(self._listed, listed))
            self._listed = listed
            for connections in self._connections:
                connections.review(listed)
        return counts | self._authorizer.counts()

    def events(self) -> Iterator[str]:
        """What has happened to keys since the last call."""
        while self._authorizer and self._authorizer.events:
            yield self._authorizer.events.popleft()


def _changes(old: dict[bytes, ListedKey], new: dict[bytes, ListedKey]) -> Iterator[str]:
    for public, key in old.items():
        if public not in new:
            yield f"the key '{key.name}' is no longer listed, and its connections were ended"
        elif new[public].rights != key.rights:
            yield f"the key '{key.name}' now has these roles: {new[public].rights}"
