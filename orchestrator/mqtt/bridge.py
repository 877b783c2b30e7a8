"""Carries readings from a broker to a bus, and estimates and alarms back.

Three threads, so that trouble on one side never holds up the other: the MQTT client's fills the inbox,
one empties it onto the bus, and the caller's sends the results to the broker.
"""

from __future__ import annotations

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...graphs.errors import printable
from ...nodes.bus import wire
from ...nodes.bus.alarm_feed import FIRST_REQUEST, AlarmFeed
from ...nodes.bus.listener import Listener
from ...nodes.bus.sockets import BusError
from ..logs.losses import Gaps, Losses
from ..logs.messages import to_json
from .broker import Broker, Connection
from .sources import SourcePublishers
from .topics import BadMessage, MqttSample, Topics

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

# Bytes: a quarter of the bus's limit, since a number can grow when it is repacked.
LARGEST_PAYLOAD = 256 * 1024
# What is kept while one side is away. These bound the bridge's memory in a long outage.
INBOX_MESSAGES = 10_000
INBOX_BYTES = 32 * 1024 * 1024
WAITING_ALARMS = 1000
SILENCE = 3.0  # seconds without the bus's status, which comes twice a second, before it counts as away
_POLL_EVERY = 0.1  # Seconds between checks of whether to stop, and so the delay after Ctrl-C.


class Bridge:
    """Entering returns once both sides are subscribed; `run` then carries messages until `stop`."""

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        *,
        bus: str,
        report: Callable[[str], None],
        keys: str | Path | None = None,
        retained: bool = False,
        timeout: float = 10.0,
    ) -> None:
        self.estimates = self.alarms = 0
        self.losses = Losses(report)
        self._topics, self._report, self._retained = topics, report, retained
        self._bus, self._keys, self._timeout = bus, keys, timeout
        self._connection = Connection(broker, topics.subscriptions, self._admit, report)
        self._sources = SourcePublishers(bus, keys, self.losses, report)
        self._inbox: queue.Queue[tuple[str, bytes, float]] = queue.Queue(INBOX_MESSAGES)
        self._bytes_in = self._bytes_out = 0  # apart, so that each has one writer
        self._gaps = Gaps()
        self._waiting_alarms: deque[tuple[str, bytes]] = deque()
        self._bus_up = threading.Event()
        self._stopping = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._listener = stack.enter_context(
                Listener(
                    self._bus, [wire.ALARMS, wire.ESTIMATES, FIRST_REQUEST, wire.STATUS], keys=self._keys
                )
            )
            if not self._listener.handshake.wait(self._timeout):
                raise self._listener.handshake.no_network()
            stack.enter_context(closing(self._sources)).open()
            stack.enter_context(closing(self._connection)).open(self._timeout)
            self._bus_up.set()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()
        self.losses.add("messages still waiting at the end", self._inbox.qsize())
        self.losses.add("alarms still waiting at the end", len(self._waiting_alarms))

    def run(self) -> None:
        with ThreadPoolExecutor(1, "mqtt-samples") as pool:
            inward = pool.submit(self._carry_samples)
            inward.add_done_callback(lambda _: self.stop())
            try:
                self._carry_results()
            finally:
                self.stop()
            inward.result()

    def stop(self) -> None:
        """Takes no lock, so a signal handler may call it."""
        self._stopping = True

    def summary(self) -> str:
        carried = (
            f"samples to the bus: {self._sources.acknowledged}; estimates to the broker: {self.estimates}; "
            f"alarms to the broker: {self.alarms}"
        )
        return "\n  ".join([carried, *(f"{reason}: {count}" for reason, count in self.losses.counts.items())])

    def _admit(self, message: MQTTMessage) -> None:
        try:
            topic, payload = message.topic, bytes(message.payload)
        except UnicodeDecodeError:
            self.losses.add("dropped topics that are not UTF-8")
            return
        size = len(topic) + len(payload)
        if message.retain and not self._retained:
            reason = "skipped retained messages, of unknown age (--retained takes them)"
        elif len(payload) > LARGEST_PAYLOAD:
            reason = f"dropped payloads over {LARGEST_PAYLOAD // 1024} KiB"
        elif self._inbox.full() or self._bytes_in - self._bytes_out + size > INBOX_BYTES:
            reason = "dropped messages that found the bridge's queue full"
        else:
            self._bytes_in += size
            self._inbox.put((topic, payload, time.time()))
            return
        self.losses.add(reason, 1, printable(topic))

    def _carry_samples(self) -> None:
        while not self._stopping:
            if self._bus_up.wait(_POLL_EVERY):
                self._carry_one(_POLL_EVERY)
        deadline = time.monotonic() + SILENCE
        for _ in range(self._inbox.qsize()):
            if self._bus_up.is_set() and time.monotonic() < deadline:
                self._carry_one(0)

    def _carry_one(self, timeout: float) -> None:
        try:
            topic, payload, arrived = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return
        self._bytes_out += len(topic) + len(payload)
        try:
            sample = self._topics.read(topic, payload)
        except BadMessage as error:
            self.losses.add(f"dropped {error}", 1, printable(topic))
            return
        # Stamped here, or a reading that waited out an outage of the bus would pass for a fresh one.
        if not self._deliver(sample._replace(t=arrived) if sample.t is None else sample):
            self.losses.add("dropped samples that the bus did not take", 1, printable(topic))

    def _deliver(self, sample: MqttSample) -> bool:
        while True:
            try:
                return self._sources.publish(sample)
            except BusError:
                if self._stopping:
                    return False

    def _carry_results(self) -> None:
        heard, alarms = time.monotonic(), AlarmFeed(self._listener.socket)
        while not self._stopping:
            message = self._receive()
            alarms.review()
            self.losses.tell()
            if message:
                heard = time.monotonic()
                if not self._bus_up.is_set():
                    self._bus_up.set()
                    self._report(f"the network at {self._listener.address} is back")
                if message[0].startswith(wire.ESTIMATES):
                    self._send_estimate(*message)
                elif message[0].startswith((wire.ALARMS, wire.MISSED)):
                    for alarm in alarms.take(*message):
                        self._queue_alarm(alarm)
                    self.losses.add("alarms missed on the bus", alarms.missed)
                    alarms.missed = 0
            elif self._bus_up.is_set() and time.monotonic() - heard > SILENCE:
                self._bus_up.clear()
                self._report(f"lost the network at {self._listener.address}; readings wait for it")
            while self._waiting_alarms and self._connection.publish(*self._waiting_alarms[0]):
                self._waiting_alarms.popleft()
                self.alarms += 1

    def _receive(self) -> tuple[bytes, dict[str, Any]] | None:
        """A bus that refuses our key counts as away, since the key may be listed again."""
        try:
            return self._listener.receive(_POLL_EVERY)
        except BusError as error:
            if self._bus_up.is_set():
                self._bus_up.clear()
                self._report(f"{error} Readings wait meanwhile.")
            return None

    def _queue_alarm(self, body: dict[str, Any]) -> None:
        """The next estimate replaces a lost one, but an alarm is sent once, so it waits for the broker."""
        observer = body["observer"]
        if len(self._waiting_alarms) < WAITING_ALARMS:
            self._waiting_alarms.append((self._topics.outgoing("alarms", observer), to_json(body)))
        else:
            self.losses.add("dropped alarms that found the bridge's queue full", 1, printable(observer))

    def _send_estimate(self, topic: bytes, body: dict[str, Any]) -> None:
        observer = wire.name_in(topic)
        shown = printable(observer)
        self.losses.add("estimates missed on the bus", self._gaps.estimate(topic, body["seq"]), shown)
        if self._connection.publish(self._topics.outgoing("estimates", observer), to_json(body)):
            self.estimates += 1
        else:
            self.losses.add("dropped estimates while the broker was away or behind", 1, shown)
