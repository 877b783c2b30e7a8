"""Bus addresses, and sockets with the options that every user of the bus needs."""

from __future__ import annotations

import errno
import ipaddress
import re
import socket as os_socket
from dataclasses import dataclass

import zmq

DEFAULT_BUS = "tcp://127.0.0.1:9871"
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)


class BusError(OSError):
    """The bus cannot be reached or started."""


class PortInUse(BusError):
    pass


@dataclass(frozen=True)
class Address:
    """Where a bus is. Publishers use `port`, and subscribers the next one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """Take `tcp://HOST:PORT`, `HOST:PORT` or `PORT`."""
        match = re.fullmatch(r"(?:(?:tcp://)?([\w.*-]+):)?([0-9]{1,5})", text.strip())
        if not match or not 0 < int(match[2]) < 65534:
            raise BusError(f"'{text}' is not a bus address. Write it like {DEFAULT_BUS}.")
        host = match[1] or "localhost"
        return cls({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(match[2]))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def subscribers(self) -> Address:
        return Address(self.host, self.port + 1)

    @property
    def observers(self) -> Address:
        """Where observers on other hosts connect."""
        return Address(self.host, self.port + 2)

    @property
    def reachable(self) -> Address:
        """Where a program on the bus's own machine connects."""
        return Address("127.0.0.1", self.port) if self.host == "0.0.0.0" else self

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def open_socket(context: zmq.Context, kind: int, *, queue: int) -> zmq.Socket:
    """A socket that queues at most `queue` messages each way and never holds up an exit."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = queue
    socket.reconnect_ivl = 50
    # TCP keepalive, because ZMTP heartbeats can abort a process that reads slowly (libzmq 4767).
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 5
    socket.tcp_keepalive_intvl = 2
    socket.tcp_keepalive_cnt = 3
    # Without these, TCP's own back-off would keep a link down long after a partition has healed.
    socket.tcp_maxrt = 10_000
    socket.connect_timeout = 2000
    return socket


def readable(socket: zmq.Socket) -> bool:
    """The cheapest way to ask: `poll` builds a poller, and a failed `recv` an exception."""
    return bool(socket.get(_EVENTS) & _READABLE)  # type: ignore[operator]


def bind(socket: zmq.Socket, address: Address) -> int:
    """Bind, and return the port. Port 0 takes any free one."""
    try:
        socket.bind(f"tcp://{os_socket.gethostbyname(address.host)}:{address.port or '*'}")
    except (zmq.ZMQError, OSError) as error:
        if error.errno == errno.EADDRINUSE:
            raise PortInUse(
                f"Port {address.port} on {address.host} is in use, perhaps by another network. "
                "Stop that one, or choose another port with --bus; a bus takes that port and the next."
            ) from None
        raise BusError(
            f"Cannot listen on {address}: {error}. Give --bus an address of this machine."
        ) from None
    return int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rsplit(":", 1)[1])
