"""Connects a client's socket, and tells a bus that refuses it from one that is not there."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from .security import VARIABLE, CurveKeys
from .sockets import Address, BusError

RETRY = 1.0  # Seconds between attempts on a bus that refused us. Each makes the bus read its list of keys.

_UNLISTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_MISMATCH = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_HUNG_UP = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_NO_REFUSAL = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_CLOSED  # the latter: nobody listens there


class Handshake:
    """Connects `socket` to `endpoint`, one of the ports of `bus`, and watches how that goes.

    The socket's events queue up until they are read, so call `wait` or `refusal` now and then, or `close`.
    """

    def __init__(self, socket: zmq.Socket, bus: Address, endpoint: Address, keys: CurveKeys | None) -> None:
        self._socket, self._bus, self._endpoint, self._keys = socket, bus, str(endpoint), keys
        self._outcome = 0
        self._retry_at = math.inf
        path = f"inproc://handshake-{id(self)}"
        socket.monitor(path, _UNLISTED | _MISMATCH | _HUNG_UP | _NO_REFUSAL)
        self._events = socket.context.socket(zmq.PAIR)
        # No limit, since a full queue of events would block libzmq's only I/O thread.
        self._events.rcvhwm = self._events.linger = 0
        self._events.connect(path)
        if keys:
            keys.as_client(socket)
        socket.connect(self._endpoint)

    def wait(self, timeout: float | None) -> bool:
        """Whether a message came within `timeout` seconds. Raises as soon as the bus refuses us."""
        if self._events.closed:
            return bool(self._socket.poll(None if timeout is None else max(0, math.ceil(timeout * 1000))))
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            left = max(0.0, deadline - time.monotonic())
            if self._socket in zmq.select([self._socket, self._events], [], [], min(left, RETRY))[0]:
                return True
            if self.refusal() and self._retry_at < math.inf:
                raise self.no_network()
            if not left:
                return False

    def refusal(self) -> str:
        """Why the last handshake failed, or nothing. Also reconnects, since libzmq gives up on a refusal."""
        while not self._events.closed and self._events.poll(0):
            self._outcome = recv_monitor_message(self._events)["event"]
            self._retry_at = time.monotonic() + RETRY if self._outcome & (_UNLISTED | _MISMATCH) else math.inf
        if time.monotonic() > self._retry_at:
            self._retry_at = math.inf
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
        return self._explain()

    def no_network(self) -> BusError:
        absent = f"No network answers at {self._bus}. Start one with `tiersense launch FILE`, or pass --bus."
        return BusError(self.refusal() or absent)

    def close(self) -> None:
        """Stop watching. The socket stays connected."""
        if not self._events.closed:
            if not self._socket.closed:
                self._socket.disable_monitor()
            self._events.close()
            self._outcome, self._retry_at = 0, math.inf

    def _explain(self) -> str:
        bus, keys = self._bus, self._keys
        if not self._outcome & (_UNLISTED | _MISMATCH | _HUNG_UP):
            return ""
        if keys is None:
            mend = f"Give this machine's key folder with --keys, keys= or {VARIABLE}."
            if self._outcome == _HUNG_UP:
                return f"What listens at {bus} hung up: it is not a bus, or it wants keys. {mend}"
            return f"The bus at {bus} wants keys. {mend}"
        if self._outcome == _UNLISTED:
            return (
                f"The bus at {bus} refuses the key in {keys.folder}: it is not on the bus's list. "
                "Make a new one with `tiersense keys` on the bus's machine."
            )
        if self._outcome == _MISMATCH:
            return (
                f"The bus at {bus} uses no keys, but we were given those in {keys.folder}. "
                f"Launch it with --keys, or connect without keys and without {VARIABLE}."
            )
        return (
            f"What listens at {bus} hung up: the keys in {keys.folder} seem to be for another bus. "
            "Check the address, or copy the key folder again."
        )
