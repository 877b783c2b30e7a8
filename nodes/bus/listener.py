"""Receives any public topic of a bus, as plain maps."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import zmq

from . import wire
from .handshake import Handshake
from .roles import role_to_receive
from .security import CurveKeys
from .sockets import Address, open_socket

QUEUE = 20_000  # Messages, as in the hub's own queue. More would only cost memory when a reader is too slow.


class Listener:
    """A subscription to some topic prefixes. It reconnects by itself when the bus comes back."""

    def __init__(self, bus: str, prefixes: Iterable[bytes], *, keys: str | Path | None = None) -> None:
        self.address = Address.parse(bus)
        identity = CurveKeys.load(keys)
        self._context = zmq.Context()
        self.socket = open_socket(self._context, zmq.SUB, queue=QUEUE)
        # ZeroMQ sends subscriptions in sorted order, and the bus answers one to `network/` or `status/`
        # at once. That answer therefore proves those to `alarms/`, `estimates/` and `forecasts/`.
        prefixes = sorted(prefixes)
        for prefix in prefixes:
            self.socket.subscribe(prefix)
        role = role_to_receive(prefixes[0]) if prefixes else None
        self.handshake = Handshake(self.socket, self.address, self.address.subscribers, identity, role)

    def receive(self, timeout: float | None) -> tuple[bytes, dict[str, Any]] | None:
        """The next topic and map, or None after `timeout` seconds. Raises if the bus refuses us."""
        if not self.handshake.wait(timeout):
            return None
        self.handshake.settle()
        topic, payload = self.socket.recv_multipart(zmq.NOBLOCK)
        return topic, wire.unpack(payload)

    def close(self) -> None:
        self.handshake.close()
        self.socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
