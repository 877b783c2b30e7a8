"""Sends readings to a network from a user's program."""

from __future__ import annotations

import asyncio
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Self, SupportsFloat

from .security import CurveKeys
from .sender import Sender
from .sockets import DEFAULT_BUS, Address

QUEUE = 10_000  # Samples: ten seconds' worth at 1 kHz, to outlast a restart of the bus.


class SensorPublisher:
    """Publishes readings and inputs under one source name.

    `with` or `async with` waits up to `timeout` seconds for the network, so the first reading is not
    lost. Without either, the first `publish` waits. Use a publisher from one thread. `keys` is this
    machine's key folder, for a bus that has keys; by default, the one that TIERSENSE_KEYS names.

    Each sample is kept until the bus acknowledges it, and a thread resends it if need be. The bus takes
    each once, and in order. Up to `queue` samples are kept while the network is away or behind.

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
        self._timeout = timeout
        self._sender = Sender(source, self._address, CurveKeys.load(keys), queue if queue > 0 else 2**62)
        # A script that ends without `close` still delivers its last samples.
        self._finalizer = weakref.finalize(self, _close, self._sender, self._address, timeout)

    @property
    def pending(self) -> int:
        """Samples that are kept, because the bus has yet to acknowledge them. They are the latest ones."""
        return self._sender.pending

    def publish(
        self, values: Mapping[str, SupportsFloat], t: SupportsFloat | None = None, *, block: bool = False
    ) -> bool:
        """Send any subset of channels, stamped `t` seconds, or with the time of this call on the bus's clock.

        Returns whether the sample was queued. With `block`, a full queue is waited on for up to
        `timeout`; otherwise the call never waits once connected, so it is safe in asyncio.
        """
        self._connect()
        if not (queued := self._sender.send(values, t, self._timeout if block else 0.0)):
            if not self.dropped:
                self._sender.warnings.append(f"The network at {self._address} takes no samples; dropping.")
            self.dropped += 1
        _warn(self._sender, 3)
        return queued

    def close(self, timeout: float | None = None) -> bool:
        """Wait for the last acknowledgements, for up to `timeout` seconds (or the publisher's), and
        disconnect.

        Returns whether the bus has acknowledged every sample that `publish` was given, and warns if not.
        """
        sender = self._sender
        if self._finalizer.detach():
            _close(sender, self._address, self._timeout if timeout is None else timeout)
        return not (sender.pending or sender.unconfirmed or sender.refused or self.dropped)

    def _connect(self) -> None:
        if not self._finalizer.alive:
            raise ValueError("This publisher has been closed.")
        if not self._sender.connected:
            self._sender.connect(self._timeout)

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *error: object) -> None:
        await asyncio.to_thread(self.close)


def _close(sender: Sender, address: Address, timeout: float) -> None:
    if sender.close(timeout) and sender.pending:
        sender.warnings.append(
            f"The network at {address} did not take the last samples: {sender.pending} are not acknowledged."
        )
    _warn(sender, 4)


def _warn(sender: Sender, level: int) -> None:
    while sender.warnings:
        warnings.warn(sender.warnings.popleft(), stacklevel=level)
