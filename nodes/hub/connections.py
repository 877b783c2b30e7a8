"""The clients' connections to one port: whose each is, and how to end one.

libzmq tells which descriptor a message came from, but cannot close a single connection. So a connection is
ended by shutting its descriptor down, which libzmq takes for the peer's leaving.
"""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import zmq

from ..bus.authorizer import KeyAuthorizer, ListedKey, read_user_id
from ..bus.link import FORECASTER_MARK
from ..bus.roles import OBSERVE

_SRCFD = int(zmq.SRCFD)


@dataclass(frozen=True)
class Endpoints:
    """One TCP connection. Its descriptor alone would not do, since the next connection may get the same."""

    descriptor: int
    addresses: tuple[Any, Any]

    @classmethod
    def of(cls, frame: zmq.Frame) -> Endpoints | None:
        """Where a message came from. None if that connection has ended."""
        with suppress(OSError, zmq.ZMQError), _borrowed(descriptor := frame.get(_SRCFD)) as end:
            return cls(descriptor, _addresses(end))
        return None

    @property
    def is_open(self) -> bool:
        with suppress(OSError), _borrowed(self.descriptor) as end:
            return _addresses(end) == self.addresses
        return False

    def end(self) -> None:
        with suppress(OSError), socket.socket(fileno=socket.dup(self.descriptor)) as end:
            if _addresses(end) == self.addresses:  # on a copy, so that it cannot change meanwhile
                end.shutdown(socket.SHUT_RDWR)


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    end = socket.socket(fileno=descriptor)
    try:
        yield end
    finally:
        end.detach()


def _addresses(end: socket.socket) -> tuple[Any, Any]:
    return end.getsockname(), end.getpeername()


@dataclass(eq=False)
class Connection:
    serial: int
    public: bytes
    endpoints: Endpoints | None
    key: ListedKey | None
    """None if the key is no longer listed."""
    asked: set[str] = field(default_factory=set)
    """The roles that it has used, or tried to."""


class Connections:
    """Checks each message on a port of a bus with keys. A connection is known from its first message."""

    def __init__(self, authorizer: KeyAuthorizer, port: int) -> None:
        self._authorizer, self._port = authorizer, port
        self._by_user: dict[str, Connection] = {}
        self._by_descriptor: dict[int, Connection] = {}

    def sender(self, frame: zmq.Frame) -> Connection:
        user: str = frame.get("User-Id")  # type: ignore[assignment]
        return self._by_user.get(user) or self._add(user, frame)

    def permits(self, connection: Connection, role: str) -> bool:
        """Whether the connection's key has the role. If not, that is counted."""
        connection.asked.add(role)
        if not (key := connection.key):
            self._authorizer.deny_unlisted()
            return False
        if role not in key.rights.roles:
            self._authorizer.deny(key, role)
            return False
        return True

    def review(self, keys: dict[bytes, ListedKey]) -> None:
        """End the connections that a change of the list affects. Those that gain a role thus ask again."""
        for user, connection in list(self._by_user.items()):
            old, connection.key = connection.key, keys.get(connection.public)
            if not (connection.endpoints and connection.endpoints.is_open):
                del self._by_user[user]
            elif not connection.key or _used(old, connection) != _used(connection.key, connection):
                connection.endpoints.end()

    def _add(self, user: str, frame: zmq.Frame) -> Connection:
        serial, public = read_user_id(user)
        connection = Connection(serial, public, Endpoints.of(frame), self._authorizer.keys.find(public))
        self._by_user[user] = connection
        if endpoints := connection.endpoints:
            # A message may be read after its connection has ended and another has taken the descriptor.
            rival = self._by_descriptor.get(endpoints.descriptor)
            if endpoints.addresses[0][1] != self._port or (rival and rival.serial > serial):
                connection.endpoints = None
            else:
                self._by_descriptor[endpoints.descriptor] = connection
                if rival and rival.serial < serial:
                    rival.endpoints = None
                if not connection.key:
                    endpoints.end()
        return connection


def _used(key: ListedKey | None, connection: Connection) -> object:
    """The part of a key's rights that matters to a connection."""
    if not key:
        return None
    return connection.asked.intersection(key.rights.roles), OBSERVE in connection.asked and key.rights.hosts


class LinkGuard:
    """Checks the messages on the observers' port. `own` is the public key of the bus's own processes."""

    def __init__(self, connections: Connections, authorizer: KeyAuthorizer, own: bytes) -> None:
        self._connections, self._authorizer, self._own = connections, authorizer, own
        self._key: ListedKey | None = None

    def admits(self, identity: zmq.Frame) -> bool:
        """Give it the first frame of each message."""
        sender = self._connections.sender(identity)
        self._key = key = sender.key
        if not (self._connections.permits(sender, OBSERVE) and key):
            return False
        if sender.public != self._own and identity.bytes.startswith(FORECASTER_MARK):
            self._authorizer.deny_host(key, "the forecaster")
            return False
        return True

    def refusal(self, host: str) -> str:
        """Why the sender of the last message may not run the observers of `host`, or nothing."""
        if not (key := self._key) or key.rights.may_run(host):
            return ""
        self._authorizer.deny_host(key, f"the host '{host}'")
        return (
            f"the key '{key.name}' has the role 'observe' only for {', '.join(map(repr, key.rights.hosts))}, "
            f"and not for '{host}'"
        )
