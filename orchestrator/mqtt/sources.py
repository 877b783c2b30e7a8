"""One publisher on the bus for each source heard over MQTT, up to a limit."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq

from ...nodes.bus.publisher import SensorPublisher
from ..logs.losses import Losses
from .topics import SHARED_SOURCE, MqttSample

MOST_SOURCES = 64  # each takes two threads and several descriptors
PATIENCE = 2.0  # seconds for a new publisher to connect, and for a closing one to deliver


class SourcePublishers:
    """Sources past the limit share one name, so the monitor shows them as one, but no reading is lost."""

    def __init__(self, bus: str, keys: str | Path | None, losses: Losses) -> None:
        self._bus, self._keys, self._losses = bus, keys, losses
        self._publishers: dict[str, SensorPublisher] = {}

    def open(self) -> None:
        self._add(SHARED_SOURCE).__enter__()

    def publish(self, sample: MqttSample) -> bool:
        """Whether it was queued. Raises BusError if the source is new and the bus is away."""
        publisher = self._publishers.get(sample.source)
        if not publisher and len(self._publishers) <= MOST_SOURCES:
            try:
                publisher = self._add(sample.source)
            except zmq.ZMQError:  # out of descriptors
                publisher = None
        if not publisher:
            self._losses.add(f"samples sent as '{SHARED_SOURCE}', for too many sources", 1, sample.source)
            publisher = self._publishers[SHARED_SOURCE]
        return publisher.publish(sample.values, sample.t)  # type: ignore[arg-type]  # the bus counts text

    def close(self) -> None:
        # In parallel, since each waits for `PATIENCE` when the bus is away.
        with ThreadPoolExecutor(MOST_SOURCES + 1) as pool:
            list(pool.map(SensorPublisher.close, self._publishers.values()))

    def _add(self, source: str) -> SensorPublisher:
        self._publishers[source] = SensorPublisher(source, self._bus, timeout=PATIENCE, keys=self._keys)
        return self._publishers[source]
