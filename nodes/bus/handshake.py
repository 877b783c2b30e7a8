"""Connects a client's socket, and tells a bus that refuses it from one that is not there."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from . import wire
from .authorizer import NO_ROLE
from .roles import OBSERVE, PUBLISH, READ, MissingRole, roles_topic
from .security import VARIABLE, CurveKeys
from .sockets import Address, BusError, open_socket, readable

RETRY = 1.0  # Seconds between attempts on a bus that refused us. Each makes the bus read its list of keys.
_ANSWER_TIMEOUT = 2000  # Milliseconds. A bus of a release without roles never says which we have.

_UNLISTED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_MISMATCH = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_HUNG_UP = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_ADMITTED = zmq.EVENT_HANDSHAKE_SUCCEEDED
_NOBODY_THERE = zmq.EVENT_CLOSED
_USUAL_ROLE = {zmq.SUB: READ, zmq.DEALER: OBSERVE}


class Handshake:
    """Connects `socket` to `endpoint`, one of the ports of `bus`, and watches how that goes.

    The socket's events queue up until they are read, so call `wait` or `refusal` now and then, or `close`.
    `role` is the one that our key needs; by default, the usual one for that kind of socket.
    """

    def __init__(
        self,
        socket: zmq.Socket,
        bus: Address,
        endpoint: Address,
        keys: CurveKeys | None,
        role: str | None = None,
    ) -> None:
        self._socket, self._bus, self._endpoint, self._keys = socket, bus, str(endpoint), keys
        self._role = role or _USUAL_ROLE.get(zmq.SocketType(socket.get(zmq.TYPE)), PUBLISH)  # type: ignore[arg-type]
        self._outcome = 0
        self._lacks_role = self._settled = False
        self._question: zmq.Socket | None = None
        self._retry_at = math.inf
        path = f"inproc://handshake-{id(self)}"
        socket.monitor(path, _UNLISTED | _MISMATCH | _HUNG_UP | _ADMITTED | _NOBODY_THERE)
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
        while not readable(self._socket):
            left = max(0.0, deadline - time.monotonic())
            sockets = [self._socket, self._events, *filter(None, [self._question])]
            if self._socket in zmq.select(sockets, [], [], min(left, RETRY))[0]:
                break
            if self.refusal() and self._retry_at < math.inf:
                raise self.no_network()
            if not left:
                return False
        return True

    def settle(self) -> None:
        """Call it once the bus has answered. With keys the watch goes on, since ours may be removed."""
        if not self._keys:
            self.close()
        elif self._role == PUBLISH and not self._settled:
            # The publishers' port greets a key that may only reload just as it greets ours.
            self.refusal()
            if self._question:
                self._question.poll(_ANSWER_TIMEOUT)
            if self.refusal() and self._lacks_role:
                raise self.no_network()
            self._settled = True

    def refusal(self) -> str:
        """Why the bus refuses us, or nothing. Also reconnects, since libzmq gives up on a refusal."""
        while not self._events.closed and readable(self._events):
            event = recv_monitor_message(self._events)
            self._outcome = event["event"]
            self._retry_at = time.monotonic() + RETRY if self._outcome & (_UNLISTED | _MISMATCH) else math.inf
            self._drop_question()
            if self._outcome == _ADMITTED and self._keys and self._role != OBSERVE:
                self._ask_for_roles(self._keys)
            else:
                self._lacks_role = self._outcome == _UNLISTED and event["value"] == NO_ROLE
        if self._question and readable(self._question):
            self._lacks_role = self._role not in wire.unpack(self._question.recv_multipart()[1])["roles"]
            self._retry_at = time.monotonic() + RETRY if self._lacks_role else math.inf
            self._drop_question()
        if time.monotonic() > self._retry_at:
            self._retry_at = math.inf
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
        return self._explain()

    @property
    def admitted(self) -> bool:
        """Whether the last attempt to connect succeeded, as of the last call of `wait` or `refusal`."""
        return self._outcome == _ADMITTED

    @property
    def key_refused(self) -> bool:
        """Whether the last refusal was for our key or its roles. A bus that is stopping can cause others."""
        return self._lacks_role or self._outcome == _UNLISTED

    def no_network(self) -> BusError:
        absent = f"No network answers at {self._bus}. Start one with `tiersense launch FILE`, or pass --bus."
        refusal = self.refusal()
        return MissingRole(refusal, self._role) if self._lacks_role else BusError(refusal or absent)

    def close(self) -> None:
        """Stop watching. The socket stays connected."""
        if not self._events.closed:
            if not self._socket.closed:
                self._socket.disable_monitor()
            self._events.close()
            self._drop_question()
            self._outcome, self._retry_at, self._lacks_role = 0, math.inf, False

    def _ask_for_roles(self, keys: CurveKeys) -> None:
        """The public ports each serve several roles, so being admitted does not prove that we have ours."""
        self._question = open_socket(self._socket.context, zmq.SUB, queue=1)
        keys.as_client(self._question)
        self._question.subscribe(roles_topic())
        self._question.connect(str(self._bus.subscribers))

    def _drop_question(self) -> None:
        if self._question:
            self._question.close()
            self._question = None

    def _explain(self) -> str:
        bus, keys = self._bus, self._keys
        if self._lacks_role and keys:
            return (
                f"The bus at {bus} knows the key in {keys.folder}, but it lacks the role '{self._role}'. "
                f"On the bus's machine, `tiersense keys FOLDER NAME --add {self._role}` gives it that role."
            )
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
