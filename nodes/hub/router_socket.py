"""Connects a `Router` to the ZeroMQ socket that the observers' processes dial."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import zmq

from ..bus.link import FORECASTER_MARK
from ..bus.sockets import open_socket, readable
from ..core.messages import Estimates
from .network import Network
from .router import Router

# Messages read from one socket at a time: enough to spread the cost of a poll, and few enough that a flood on
# one socket cannot starve the others.
BATCH = 200
LAUNCHER_MARK = b"l"
"""The start of a launcher's identity. The name of its host follows."""
_LARGEST = 2**29  # Bytes. It bounds what a wrong length can allocate, and holds a covariance of 8,000 states.
_NOW, _MORE_NOW = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


def link_socket(context: zmq.Context) -> zmq.Socket:
    socket = open_socket(context, zmq.ROUTER, queue=5000)
    socket.router_mandatory = 1  # a dead process then shows at the next send
    socket.router_handover = 1
    socket.maxmsgsize = _LARGEST
    return socket


class RouterSocket:
    """Bind the `link_socket`, then call `receive` whenever it is readable."""

    def __init__(self, socket: zmq.Socket, network: Network, epoch: str) -> None:
        self.socket = socket
        self.router = Router(network, epoch, self.send)
        self.on_forecaster: Callable[[bytes, bytes], None] | None = None
        """Takes that process's identity and each of its messages."""
        self.admits: Callable[[zmq.Frame], bool] | None = None
        """On a bus with keys, it is given the first frame of each message."""
        self.on_launcher: Callable[[bytes, bytes], None] | None = None
        """Likewise for the launchers."""
        self.foreign_messages = 0

    def receive(self, now: float) -> Iterator[Estimates]:
        socket = self.socket
        for _ in range(BATCH):
            if self.admits:
                first = socket.recv(_NOW, copy=False)
                identity, admitted = first.bytes, self.admits(first)
            else:
                identity, admitted = socket.recv(_NOW), True
            envelope = socket.recv(_NOW)
            try:
                if not admitted:
                    while socket.rcvmore:
                        socket.recv(_NOW)
                elif self.on_forecaster and identity.startswith(FORECASTER_MARK):
                    self.on_forecaster(identity, envelope)
                elif self.on_launcher and identity.startswith(LAUNCHER_MARK):
                    self.on_launcher(identity, envelope)
                else:
                    yield from self.router.receive(identity, envelope, now)
            except (ValueError, TypeError, LookupError):
                # Some other program has dialled this port. Its further frames must not pass for a message.
                self.foreign_messages += 1
                while socket.rcvmore:
                    socket.recv(_NOW)
            if not readable(socket):
                return

    def send(self, identity: bytes, envelope: bytes) -> bool:
        try:
            self.socket.send(identity, _MORE_NOW)
            self.socket.send(envelope, _NOW)
        except zmq.ZMQError:
            return False
        return True
