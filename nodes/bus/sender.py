"""A publisher's two connections, and the thread that resends what the bus has not acknowledged.

The protocol is go-back-N with negative acknowledgements; see docs/delivery.md. Nothing is resent on a timer,
which would only fill the queues of a bus that hangs. A heartbeat lets the bus see a loss at the very end.
"""

from __future__ import annotations

import math
import os
import secrets
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple, SupportsFloat

import msgpack
import zmq

from . import wire
from .handshake import Handshake
from .security import CurveKeys
from .sockets import Address, open_socket, readable

HEARTBEAT_EVERY = 0.5  # Seconds. It bounds how long the loss of the very last sample goes unnoticed.
# Messages on their way. It is below the bus's own queue, so that TCP never holds a connection back for so
# long that it times out.
WINDOW = 1000
# Bytes. ZeroMQ closes the connection of a larger frame, unread. It is far above the bus's limit for a
# message, so that most oversize messages are counted and their publisher stays connected.
CUT_OFF = 2**27
_SOON = 0.01  # Seconds to the first heartbeat on a new connection. They then slow down.
_OLD_BUS = 0.5  # Seconds within which a bus that acknowledges has said so.
# Seconds for which only the first port must be reachable, before we go on without acknowledgements. Once one
# has come, the wait must outlast TCP's timeouts, which notice a partition on each port at another time.
_BLOCKED, _BLOCKED_LATER = 3.0, 20.0
_GOODBYE = 1.0  # Seconds that closing waits for its own message, once all samples are acknowledged.
_NOW, _MORE_NOW = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class _Message(NamedTuple):
    seq: int
    head: bytes
    """The packed map, less the value of its last key, which is filled in at each attempt."""
    made: float
    is_sample: bool


class Sender:
    """`connect` comes first. After that any thread may call any method."""

    def __init__(self, source: str, address: Address, keys: CurveKeys | None, queue: int) -> None:
        self.connected = False
        self.queued = 0
        self.pending = 0
        """The samples that are kept."""
        self.unconfirmed = 0
        """The samples that were let go without an acknowledgement."""
        self.refused = ""
        """Why the bus has dropped a whole sample, if it has."""
        self.warnings: deque[str] = deque()
        """For the user's thread to issue."""
        self._address, self._queue, self._topic = address, queue, wire.topic(wire.SAMPLES, source)
        self._boot, self._next, self._attempt = secrets.randbits(31), 0, 0
        self._unsent: deque[_Message] = deque()
        self._sent: deque[_Message] = deque()
        self._changed = threading.Condition()
        self._pid, self._thread = os.getpid(), threading.Thread(target=self._run, name="acks", daemon=True)
        self._up_since = self._end_at = self._linger_until = math.inf
        self._acknowledges = self._heard = self._blind = self._closing = False
        self._heartbeat_at, self._interval, self._second_port_seen = 0.0, _SOON, 0.0
        self._told: set[str] = set()

        self._context = zmq.Context()
        # XPUB shows the bus's subscriptions, and with `immediate` their end, and can report a full queue.
        self._socket = open_socket(self._context, zmq.XPUB, queue=2 * WINDOW)
        self._socket.xpub_nodrop = self._socket.immediate = 1
        self._acks = open_socket(self._context, zmq.SUB, queue=WINDOW)
        self._acks.subscribe(wire.topic(wire.ACKS, f"{source}/{self._boot}"))
        self._first = Handshake(self._socket, address, address, keys)
        self._second = Handshake(self._acks, address, address.subscribers, keys, role="publish")

    @property
    def acknowledged(self) -> int:
        return self.queued - self.pending - self.unconfirmed

    def connect(self, timeout: float) -> None:
        if not self._first.wait(timeout):
            raise self._first.no_network()
        self._first.settle()
        self._read_subscriptions(time.monotonic())
        self.connected = True
        self._thread.start()

    def send(self, values: Mapping[str, Any], t: SupportsFloat | None, timeout: float) -> bool:
        """Returns whether there was room for the sample within `timeout` seconds."""
        body = {"values": dict(values)} if t is None else {"values": dict(values), "t": float(t)}
        with self._changed:
            if timeout:
                self._changed.wait_for(lambda: self.pending < self._queue, timeout)
            message = self._message(body, is_sample=True)
            if self.pending >= self._queue:
                return False
            self.pending, self.queued = self.pending + 1, self.queued + 1
            self._unsent.append(message)
            self._transmit(message.made)
        return True

    def drain(self, patience: float) -> None:
        """Wait until nothing is pending, or nothing has been acknowledged for `patience` seconds."""
        with self._changed:
            while (before := self.pending) and self._changed.wait_for(
                lambda: self.pending < before, patience
            ):
                pass

    def close(self, timeout: float) -> bool:
        """Wait for up to `timeout` seconds until nothing is pending, and disconnect.

        Returns False where it cannot wait: after a fork, or in its own thread, where the garbage collector
        may call it.
        """
        if os.getpid() != self._pid:
            return False
        with self._changed:
            self._closing, now = True, time.monotonic()
            self._end_at = self._linger_until = now + timeout
            if self._thread.is_alive():
                self._unsent.append(self._message({"closed": True}, is_sample=False))
                self._transmit(now)
        if not self.connected:
            self._disconnect()
        elif threading.current_thread() is self._thread:
            return False
        else:
            self._thread.join()
        return True

    def _message(self, body: dict[str, Any], *, is_sample: bool) -> _Message:
        head = self._head(body, self._next)
        if len(head) > CUT_OFF - 100:
            raise ValueError(f"A sample of {len(head):,} bytes is too large for any bus. Send it in parts.")
        self._next += 1
        return _Message(self._next - 1, head, time.monotonic(), is_sample)

    def _head(self, body: dict[str, Any], seq: int) -> bytes:
        return wire.pack(body | {"seq": seq, "boot": self._boot, "ack": None})[:-1]

    def _run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._acks, zmq.POLLIN)
        # Its descriptor, since the socket itself may be used only with the lock.
        with self._changed:
            poller.register(self._socket.fileno(), zmq.POLLIN)
        try:
            while (pause := self._turn()) is not None:
                poller.poll(math.ceil(1000 * pause))
        finally:
            with self._changed:
                self._disconnect()

    def _turn(self) -> float | None:
        """Returns the seconds until the next, or None at the end."""
        with self._changed:
            now = time.monotonic()
            self._read_subscriptions(now)
            self._read_acknowledgements(now)
            self._review(now)
            self._transmit(now)
            if now >= self._heartbeat_at:
                self._heartbeat(now)
            self._changed.notify_all()
            if self._closing and not self.pending:
                self._end_at = min(self._end_at, now + _GOODBYE if self._sent or self._unsent else now)
            if now >= self._end_at:
                return None
            stalled = self._unsent and self._up_since < math.inf and len(self._sent) < WINDOW
            return _SOON if stalled else max(min(self._heartbeat_at, self._end_at) - now, 0.0)

    def _read_subscriptions(self, now: float) -> None:
        while readable(self._socket):
            notice = self._socket.recv()
            if notice == b"\1" + wire.ACKS:
                self._acknowledges = True
            elif notice[:1] == b"\0":
                self._up_since, self._acknowledges, self._blind = math.inf, False, False
            elif self._up_since == math.inf:
                self._up_since, self._heartbeat_at, self._interval = now, now + _SOON, _SOON
                self._rewind()

    def _read_acknowledgements(self, now: float) -> None:
        while readable(self._acks):
            answer = wire.unpack(self._acks.recv_multipart()[1])
            self._heard = True
            for messages in (self._sent, self._unsent):
                while messages and messages[0].seq <= answer["seq"]:
                    self.pending -= messages.popleft().is_sample
            if answer.get("resend") == self._attempt:
                self._rewind()
                self._heartbeat_at = now
            elif answer.get("poll"):
                self._heartbeat_at = now
            if reason := answer.get("refused"):
                self.refused = reason
                self._warn(f"refused a whole sample, as `{reason}`")
            if answer.get("stored") is False:
                self._warn("cannot write its journal, so a crash would lose samples that it has acknowledged")

    def _review(self, now: float) -> None:
        """Decide whether an acknowledgement can come at all."""
        refusal = self._first.refusal()
        self._second.refusal()
        lasting = self._first.key_refused or (self._up_since == math.inf and "hung up" not in refusal)
        if refusal and lasting and refusal not in self._told:
            self._told.add(refusal)
            self.warnings.append(refusal)
        if (
            self._second.admitted or now - self._heartbeat_at > 2 * HEARTBEAT_EVERY
        ):  # the latter: we were suspended
            self._second_port_seen = now
        alone = now - max(self._up_since, self._second_port_seen)
        if not self._acknowledges and now - self._up_since > _OLD_BUS:
            self._blind = True
            self._warn("is an older release, which acknowledges nothing; samples are sent once")
        elif alone > (_BLOCKED_LATER if self._heard else _BLOCKED):
            self._blind = True
            self._warn(
                f"acknowledges on port {self._address.port + 1}, which is out of reach; samples are sent once"
            )
        else:
            self._blind = False

    def _rewind(self) -> None:
        self._attempt += 1
        self._unsent.extendleft(reversed(self._sent))
        self._sent.clear()

    def _transmit(self, now: float) -> None:
        while True:
            while self._blind and self._sent:
                if self._sent.popleft().is_sample:
                    self.pending -= 1
                    self.unconfirmed += 1
            if not self._unsent or len(self._sent) >= WINDOW:
                return
            if not (self._unsent[0].is_sample or self._acknowledges):  # an older bus would count it as bad
                if self._blind:
                    self._unsent.clear()
                return
            if not self._put(self._unsent[0].head, now - self._unsent[0].made):
                return
            self._sent.append(self._unsent.popleft())

    def _heartbeat(self, now: float) -> None:
        """Its `seq` is the last that the bus should have, so it also tells of samples that were dropped."""
        self._interval = min(2 * self._interval, HEARTBEAT_EVERY)
        self._heartbeat_at = now + self._interval
        if self._acknowledges and not self._unsent:
            self._put(
                self._head({"listening": self._second.admitted and not self._closing}, self._next - 1), 0.0
            )
        elif self._acknowledges and self._sent:
            self._put(self._head({"more": True}, self._sent[-1].seq), 0.0)

    def _put(self, head: bytes, age: float) -> bool:
        if self._up_since == math.inf:
            return False
        after = self._sent[-1].seq if self._sent else -1
        try:
            self._socket.send(self._topic, _MORE_NOW)
            self._socket.send(head + msgpack.packb((after, self._attempt, max(age, 0.0))), _NOW)
        except zmq.Again:
            return False
        return True

    def _warn(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self.warnings.append(f"The network at {self._address} {text}.")

    def _disconnect(self) -> None:
        self._first.close()
        self._second.close()
        self._acks.close()
        left = min(max(self._linger_until - time.monotonic(), 0.0), 1e6)
        self._socket.close(linger=int(1000 * left) if self._blind else 0)
        self._context.term()
