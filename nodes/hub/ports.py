"""The bus's three sockets. They stay bound for as long as the hub's process lives."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from ..bus.security import CurveKeys, KeyAuthorizer, serving
from ..bus.sockets import Address, bind, open_socket, readable
from .decoder import CUT_OFF
from .router_socket import BATCH, link_socket

_NOW, _MORE, _HAS_MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), zmq.RCVMORE


class Ports:
    """`samples` is for publishers, `public` for subscribers, and `link` for the observers' processes."""

    def __init__(self, context: zmq.Context) -> None:
        self.samples = open_socket(context, zmq.SUB, queue=2000)
        self.samples.maxmsgsize = CUT_OFF
        self.samples.subscribe(b"")  # so that a wrong topic is counted, and not just unseen
        self.public = open_socket(context, zmq.XPUB, queue=20_000)
        self.public.xpub_verbose = 1
        self.public.maxmsgsize = 10_000
        self.link = link_socket(context)
        self.link_port = 0
        self._context, self._authorizer = context, KeyAuthorizer(None)

    @contextmanager
    def listening(self, bus: Address, link: Address, keys: CurveKeys | None) -> Iterator[None]:
        sockets = [self.samples, self.public, self.link]
        try:
            with serving(self._context, keys, sockets) as self._authorizer:
                bind(self.samples, bus)
                bind(self.public, bus.subscribers)
                self.link_port = bind(self.link, link)
                yield
        finally:
            for socket in sockets:
                socket.close()

    def read_samples(self) -> Iterator[list[bytes]]:
        """The frames of each message. Call it when `samples` is readable."""
        socket = self.samples
        for _ in range(BATCH):
            frames = [socket.recv(_NOW)]
            while socket.get(_HAS_MORE):
                frames.append(socket.recv(_NOW))
            yield frames
            if not readable(socket):
                return

    def read_subscriptions(self) -> Iterator[tuple[bool, bytes]]:
        """Each prefix that somebody has subscribed to (true), or that nobody wants any longer (false)."""
        for _ in range(BATCH):
            if not readable(self.public):
                return
            notice = self.public.recv()
            yield notice[:1] == b"\1", notice[1:]

    def publish(self, topic: bytes, payload: bytes) -> None:
        self.public.send(topic, _MORE)
        self.public.send(payload)

    def review(self, now: float) -> dict[str, int]:
        """Call it now and then. Returns how many connections or messages were refused, by reason."""
        return {"unlisted-key": self._authorizer.refused}
