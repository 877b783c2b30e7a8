"""Sends readings to a network from a user's program."""

from __future__ import annotations

import asyncio
import secrets
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, SupportsFloat

import zmq

from . import wire
from .handshake import Handshake
from .security import CurveKeys
from .sockets import DEFAULT_BUS, Address, open_socket

QUEUE = 10_000  # Samples: ten seconds' worth at 1 kHz, to outlast a restart of the bus.


class SensorPublisher:
    """Publishes readings and inputs under one source name.

    `with` or `async with` waits up to `timeout` seconds for the network, so the first reading is not
    lost. Without either, the first `publish` waits. Use a publisher from one thread. `keys` is this
    machine's key folder, for a bus that has keys; by default, the one that TIERSENSE_KEYS names.
    Up to `queue` samples are kept while the network is away or behind.

        with SensorPublisher("bench") as bench:
            bench.publish({"T_tank": 21.4, "heater": 500}, t=0.0)
    """

    def __init__(
        self,
        source: str = "sensors",
        bus: str = DEFAULT_BUS,
        *,
        timeout: float = 10.0,
        keys: str | Path | None = None,
        queue: int = QUEUE,
    ) -> None:
        if not source or "/" in source:
            raise ValueError(f"A source needs a name without '/', not {source!r}.")
        self.dropped = 0
        """Samples that found the queue full, because the network was away or behind."""
        self._address = Address.parse(bus)
        identity = CurveKeys.load(keys)
        self._topic = wire.topic(wire.SAMPLES, source)
        self._timeout = timeout
        self._boot = secrets.randbits(31)
        self._sequence = 0
        self._connected = False
        self._context = zmq.Context()
        # XPUB shows the bus's subscription, which proves the path, and can report a full queue.
        self._socket = open_socket(self._context, zmq.XPUB, queue=queue)
        self._socket.xpub_nodrop = 1
        self._handshake = Handshake(self._socket, self._address, self._address, identity)

    def publish(
        self, values: Mapping[str, SupportsFloat], t: SupportsFloat | None = None, *, block: bool = False
    ) -> bool:
        """Send any subset of channels, stamped `t` seconds, or with their time of arrival.

        Returns whether the sample was queued. With `block`, a full queue is waited on for up to
        `timeout`; otherwise the call never waits once connected, so it is safe in asyncio.
        """
        self._connect()
        body: dict[str, Any] = {"values": dict(values), "seq": self._sequence, "boot": self._boot}
        if t is not None:
            body["t"] = float(t)
        payload = wire.pack(body)
        self._sequence += 1
        try:
            self._socket.send_multipart([self._topic, payload], 0 if block else zmq.NOBLOCK)
        except zmq.Again:
            if not self.dropped:
                warnings.warn(f"The network at {self._address} takes no samples; dropping.", stacklevel=2)
            self.dropped += 1
            return False
        return True

    def close(self, timeout: float | None = None) -> bool:
        """Deliver what is queued, for up to `timeout` seconds (or the publisher's), and disconnect.

        Returns whether all was delivered, and warns if not.
        """
        timeout = self._timeout if timeout is None else timeout
        if not self._socket.closed:
            self._handshake.close()
            self._socket.close(linger=int(timeout * 1000) if self._connected else 0)
            start = time.monotonic()
            self._context.term()
            if self._connected and time.monotonic() - start >= timeout - 0.002 > 0:
                warnings.warn(f"The network at {self._address} did not take the last samples.", stacklevel=2)
                return False
        return True

    def _connect(self) -> None:
        if self._connected:
            return
        if not self._handshake.wait(self._timeout):
            raise self._handshake.no_network()
        self._handshake.close()
        self._socket.recv()
        self._socket.sndtimeo = int(self._timeout * 1000)
        self._connected = True

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __del__(self) -> None:
        # A script that ends without `close` still delivers its last samples.
        if hasattr(self, "_handshake"):
            self.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *error: object) -> None:
        await asyncio.to_thread(self.close)
