"""Decides what each subscriber gets. The socket is an XPUB in manual mode, which subscribes nobody itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import zmq

from ..bus import wire
from ..bus.roles import ROLES_TOPIC, covered_by, role_to_receive, roles_topic
from ..bus.sockets import readable
from .connections import Connections, Endpoints
from .router_socket import BATCH

_SUBSCRIBE, _CANCEL = b"\1", b"\0"


class Subscriptions:
    def __init__(self, socket: zmq.Socket) -> None:
        socket.xpub_manual = 1
        self.connections: Connections | None = None
        """None on a bus without keys."""
        self.stray_messages = 0
        self._socket = socket
        self._asked: dict[Endpoints, set[bytes]] = {}
        self._subscribers: Counter[bytes] = Counter()
        self._wanted: dict[bytes, bool] = {}
        self._out_of_step = False

    def wanted(self, topic: bytes) -> bool:
        if (answer := self._wanted.get(topic)) is None:
            answer = any(topic.startswith(one) or one.startswith(topic) for one in self._subscribers)
            self._wanted[topic] = answer
        return answer

    def read(self) -> list[tuple[bool, bytes]]:
        changes: list[tuple[bool, bytes]] = []
        somebody_left = False
        for _ in range(BATCH):
            if not readable(self._socket):
                break
            # An option applies to the sender of the last notice, so nothing else may use the socket between.
            frame = self._socket.recv(copy=False)
            notice, sender = frame.bytes, Endpoints.of(frame)
            if notice[:1] not in (_SUBSCRIBE, _CANCEL):
                # Only an XSUB can send this. libzmq then takes each waiting notice for the next sender's.
                self.stray_messages += 1
                self._out_of_step = True
            if not sender:
                somebody_left = True
            elif self._out_of_step:
                sender.end()  # it connects again, and subscribes anew
            elif notice[:1] == _SUBSCRIBE:
                changes += self._subscribe(frame, sender, notice[1:])
            else:
                changes += self._cancel(sender, notice[1:])
            if self._out_of_step and not readable(self._socket):
                self._out_of_step = False
        if somebody_left:
            for sender in [one for one in self._asked if not one.is_open]:
                changes += self._release(_covered(self._asked.pop(sender)))
        return changes

    def _subscribe(self, frame: zmq.Frame, sender: Endpoints, prefix: bytes) -> Iterator[tuple[bool, bytes]]:
        if prefix.startswith(ROLES_TOPIC):
            self._tell_roles(frame, prefix)
            return
        if self.connections and not self.connections.permits(
            self.connections.sender(frame), role_to_receive(prefix)
        ):
            return
        asked = self._asked.setdefault(sender, set())
        had = _covered(asked)
        asked.add(prefix)
        for one in covered_by(prefix):
            self._socket.set(zmq.SUBSCRIBE, one)
            if one not in had:
                self._subscribers[one] += 1
                self._wanted.clear()
            yield True, one

    def _cancel(self, sender: Endpoints, prefix: bytes) -> Iterator[tuple[bool, bytes]]:
        if prefix in (asked := self._asked.get(sender, set())):
            asked.remove(prefix)
            spent = set(covered_by(prefix)) - _covered(asked)
            for one in spent:
                self._socket.set(zmq.UNSUBSCRIBE, one)
            yield from self._release(spent)

    def _release(self, prefixes: set[bytes]) -> Iterator[tuple[bool, bytes]]:
        for one in sorted(prefixes):
            self._subscribers[one] -= 1
            if not self._subscribers[one]:
                del self._subscribers[one]
                self._wanted.clear()
                yield False, one

    def _tell_roles(self, frame: zmq.Frame, topic: bytes) -> None:
        """All such topics are of one length, so that none is a prefix of another client's."""
        if (
            len(topic) == len(roles_topic())
            and self.connections
            and (key := self.connections.sender(frame).key)
        ):
            self._socket.set(zmq.SUBSCRIBE, topic)
            self._socket.send_multipart([topic, wire.pack({"key": key.name, "roles": key.rights.roles})])


def _covered(asked: set[bytes]) -> set[bytes]:
    return {one for prefix in asked for one in covered_by(prefix)}
