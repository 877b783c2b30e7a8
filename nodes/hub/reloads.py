"""The hub's part in a reload. It passes messages on, and does what its launcher orders.

The launcher orders `pause`, and gets `settled` once the observers have estimated every closed tick. After
`retire` the `Hub` ends, and the process serves the plan that it is sent next. See docs/changes.md.
"""

from __future__ import annotations

import re
import secrets
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import zmq

from ..bus import wire
from ..core.messages import Key
from ..supervisor_channel import SupervisorChannel
from .orders import HubOrders
from .ports import Ports
from .router_socket import LAUNCHER_MARK

REQUESTS, ANSWERS = b"reload/", b"reloads/"
_REQUEST = {"id": re.compile(r"[0-9A-Za-z_-]{1,64}"), "sha256": re.compile(r"[0-9a-f]{64}")}
_LARGEST_REQUEST = 1000  # bytes
_MOST_REQUESTS = 10  # that are passed on between two reviews, so that a flood cannot fill the launcher's pipe
_LOOK_EVERY = 0.005  # seconds, between two plans. No sample is read meanwhile.


def launcher_identity(host: str) -> bytes:
    """It has a random part, since whoever connects under an identity takes it from the one who has it."""
    return LAUNCHER_MARK + secrets.token_bytes(16) + host.encode()


class ReloadRelay:
    """One serves all the plans of the hub's process."""

    def __init__(self, orders: HubOrders, supervisor: SupervisorChannel, ports: Ports) -> None:
        self.paused = orders.paused
        """Whether ticks are to stay open."""
        self.retiring = False
        """Whether the `Hub` is to end."""
        self.refused = 0
        """The requests that were malformed, or too many."""
        self._supervisor, self._ports, self._coordinator = supervisor, ports, orders.coordinator
        self._awaited, self._requests = False, 0
        self._for_hub: deque[tuple[str, Any]] = deque()
        self._next: HubOrders | None = None
        self._launchers: dict[str, bytes] = {}

    def take_request(self, frames: Sequence[bytes]) -> None:
        """A message with the topic `reload/`."""
        body = None
        if len(frames) == 2 and len(frames[1]) <= _LARGEST_REQUEST and self._requests < _MOST_REQUESTS:
            with suppress(ValueError, TypeError):
                body = wire.unpack(frames[1])
        if isinstance(body, dict) and all(
            isinstance(body.get(key), str) and form.fullmatch(body[key]) for key, form in _REQUEST.items()
        ):
            self._requests += 1
            self._supervisor.send(reload={key: body[key] for key in _REQUEST})
        else:
            self.refused += 1

    def orders(self) -> Iterator[tuple[str, Any]]:
        """The launcher's orders, but for those that concern a reload."""
        self._take_orders()
        while self._for_hub:
            yield self._for_hub.popleft()

    def next_orders(self) -> HubOrders | None:
        """Call it when a `Hub` has ended. Waits for the plan to serve next; None if the process is to end."""
        if self.retiring:
            self._supervisor.send(retired=True)
        while not self._supervisor.disconnected:
            self._take_orders()
            if orders := self._next:
                self._next = None
                return orders
            self._supervisor.heartbeat()
            time.sleep(_LOOK_EVERY)
        return None

    def relay(self, identity: bytes, envelope: bytes) -> None:
        """Between the bus's launcher and those of the other hosts, which cannot reach each other."""
        if identity == self._coordinator:
            host, envelope = wire.unpack(envelope)
            receiver = self._launchers.get(host, b"")
        else:
            host, guard = identity[len(launcher_identity("")) :].decode(), self._ports.link_guard
            if guard and guard.refusal(host):
                return
            self._launchers[host] = identity
            receiver, envelope = self._coordinator, wire.pack({"host": host, "body": envelope})
        with suppress(zmq.ZMQError):  # launchers repeat what is not answered
            self._ports.link.send_multipart([receiver, envelope], zmq.NOBLOCK)

    def review(self, settled: Key | None) -> None:
        """Call it now and then, with the last closed tick if the observers have finished all before it."""
        self._requests = 0
        if self._awaited and settled is not None:
            self._awaited = False
            self._supervisor.send(settled=settled)

    def _take_orders(self) -> None:
        for kind, value in self._supervisor.orders():
            if kind == "answer":
                self._ports.publish(wire.topic(ANSWERS, value["id"]), wire.pack(value))
            elif kind == "pause":
                self.paused = self._awaited = value
            elif kind == "retire":
                self.retiring = True
            elif kind == "serve":
                self._next, self.paused, self.retiring, self._awaited = value, value.paused, False, False
            else:
                self._for_hub.append((kind, value))
