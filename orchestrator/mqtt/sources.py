"""One publisher on the bus for each source heard over MQTT, up to a limit."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq

from ...nodes.bus.publisher import QUEUE
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sender import Sender
from ...nodes.bus.sockets import Address
from ..logs.losses import Losses
from .topics import SHARED_SOURCE, MqttSample

MOST_SOURCES = 64  # each takes three threads and 13 descriptors, of which a process usually has 1,024
PATIENCE = 2.0  # seconds for a new publisher to connect, and for a closing one to deliver


class SourcePublishers:
    """Sources past the limit share one name, so the monitor shows them as one, but no reading is lost."""

    def __init__(
        self, bus: str, keys: str | Path | None, losses: Losses, report: Callable[[str], None]
    ) -> None:
        self._bus, self._keys, self._losses, self._report = bus, keys, losses, report
        self._senders: dict[str, Sender] = {}
        self._reported: set[str] = set()

    @property
    def acknowledged(self) -> int:
        return sum(sender.acknowledged for sender in list(self._senders.values()))

    def open(self) -> None:
        self._connect(self._add(SHARED_SOURCE))

    def publish(self, sample: MqttSample) -> bool:
        """Whether it was queued. Raises BusError if the source is new and the bus is away."""
        sender = self._senders.get(sample.source)
        if not sender and len(self._senders) <= MOST_SOURCES:
            try:
                sender = self._add(sample.source)
            except zmq.ZMQError:  # out of descriptors
                sender = None
        if not sender:
            self._losses.add(f"samples sent as '{SHARED_SOURCE}', for too many sources", 1, sample.source)
            sender = self._senders[SHARED_SOURCE]
        self._connect(sender)
        queued = sender.send(sample.values, sample.t, 0.0)
        self._pass_on_warnings(sender)
        return queued

    def close(self) -> None:
        # In parallel, since each waits for `PATIENCE` when the bus is away.
        with ThreadPoolExecutor(MOST_SOURCES + 1) as pool:
            list(pool.map(lambda sender: sender.close(PATIENCE), self._senders.values()))
        for name, sender in self._senders.items():
            self._pass_on_warnings(sender)
            self._losses.add(
                "samples that the bus did not acknowledge", sender.queued - sender.acknowledged, name
            )

    def _add(self, source: str) -> Sender:
        self._senders[source] = Sender(source, Address.parse(self._bus), CurveKeys.load(self._keys), QUEUE)
        return self._senders[source]

    def _connect(self, sender: Sender) -> None:
        if not sender.connected:
            sender.connect(PATIENCE)

    def _pass_on_warnings(self, sender: Sender) -> None:
        while sender.warnings:
            if (text := sender.warnings.popleft()) not in self._reported:
                self._reported.add(text)
                self._report(text)
