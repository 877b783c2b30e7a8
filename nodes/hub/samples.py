"""The hub's work on samples: it admits them, closes ticks into frames, and keeps what a restart needs."""

from __future__ import annotations

import secrets
import time
from collections.abc import Sequence

from ..bus import wire
from ..checkpoint import Checkpoint
from ..core.messages import NEVER, Frame, Key
from ..intake.live import LiveSynchronizer
from .decoder import SampleDecoder
from .orders import HubOrders
from .ports import Ports
from .router import Router

# A congested hub stops reading samples when this many values wait for their tick. It is far below the tick
# buffer's limit, so that fast publishers are slowed down before anything is dropped.
_BACKPRESSURE = 200_000


class SampleIntake:
    def __init__(self, orders: HubOrders, ports: Ports) -> None:
        network = orders.network
        self.synchronizer = LiveSynchronizer(
            network.channels, network.needed, network.period, network.lateness, network.timing
        )
        self._orders, self._ports = orders, ports
        self._tell = self.synchronizer.counters.events.append
        self._checkpoint = Checkpoint(orders.checkpoint, network.fingerprint, orders.durable, self._tell)
        self._saved = self._checkpoint.load() or {
            "epoch": secrets.token_hex(8),
            "key": NEVER,
            "held": None,
            "at": 0.0,
        }
        self._checkpoint.save(self._saved, wait=True)
        self.epoch: str = self._saved["epoch"]
        """It changes when the network starts afresh."""
        self._decoder = SampleDecoder(self.synchronizer)
        self._echoed = 0

    @property
    def full(self) -> bool:
        buffer = self.synchronizer.buffer
        return buffer is not None and buffer.waiting > _BACKPRESSURE

    def admit(self, frames: Sequence[bytes], now: float) -> None:
        self._decoder.admit(frames, now)

    def close(self, now: float) -> Frame | None:
        """The next frame, if its tick is complete."""
        return self.synchronizer.close(now)

    def repeat(self, wanted: bool) -> None:
        """Whether samples go out again on the subscribers' port."""
        self.synchronizer.echo = [] if wanted else None

    def flush(self, now: float) -> None:
        """Call it at each turn of the loop, when the frames have gone out."""
        if settled := self.synchronizer.echo:
            for source, body in settled:
                body["values"], body["seq"] = wire.plain_values(body["values"]), self._echoed
                self._echoed += 1
                self._ports.publish(wire.topic(wire.SAMPLES, source), wire.pack(body))
            settled.clear()

    def resume(self, router: Router, now: float) -> Key:
        """Call it once, before the router opens. Returns the last tick that need not be published."""
        key: Key = max(self._saved["key"], router.furthest)
        if key != NEVER:
            saved, synchronizer = self._saved, self.synchronizer
            synchronizer.resume(
                key, saved["held"], now, max(0.0, time.time() - saved["at"]), saved.get("inputs")
            )
            if self._orders.restarts and (
                held := synchronizer.sources.restore_counts(saved.get("sources", ()), now)
            ):
                self._tell(f"up to {held} samples were lost inside the bus")
        return key

    def save(self, wait: bool = False) -> None:
        buffer = self.synchronizer.buffer
        if buffer and ((buffer.run, buffer.closed) != self._saved["key"] or wait):
            saved = self._saved | {"key": (buffer.run, buffer.closed), "held": buffer.held, "at": time.time()}
            saved["sources"] = self.synchronizer.sources.counts(buffer.waiting_by_source())
            saved["inputs"] = buffer.timeouts.history(buffer.closed, same_run=True)
            if self._checkpoint.save(saved, wait=wait):
                self._saved = saved
