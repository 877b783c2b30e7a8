"""Sends rows to a live network at a chosen speed, and loses none."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from ...nodes import BusError, SensorPublisher
from ...nodes.bus import wire
from ...nodes.bus.listener import Listener

_FIND, _DELIVER = 5.0, 30.0
_QUEUE = 200  # short, so that a slow network holds the rows back, and the last ones are soon delivered


class Feeder:
    """`channels` and `clock` are the network's."""

    def __init__(self, source: str, bus: str, keys: str | Path | None = None) -> None:
        self.sent = 0
        self._bus = bus
        with Listener(bus, [wire.NETWORK], keys=keys) as listener:
            if not (answer := listener.receive(_FIND)):
                raise listener.handshake.no_network()
        self.channels: list[str] = list(answer[1]["channels"])
        self.clock: str = answer[1]["clock"]
        self._publisher = SensorPublisher(source, bus, timeout=_DELIVER, keys=keys, queue=_QUEUE)

    def send(
        self, rows: Iterable[tuple[float | None, Mapping[str, Any]]], speed: float, *, stamps: bool = True
    ) -> Iterator[None]:
        """Yields after each row, and during long pauses."""
        origin: tuple[float, float] | None = None
        for t, values in rows:
            if t is not None:
                if origin is None or t < origin[0]:
                    origin = t, time.monotonic()
                while (early := origin[1] + (t - origin[0]) / speed - time.monotonic()) > 0:
                    time.sleep(min(early, 0.2))
                    yield
            if not self._publisher.publish(values, t if stamps else None, block=True):
                raise self._gone()
            self.sent += 1
            yield

    def _gone(self) -> BusError:
        return BusError(
            f"The network at {self._bus} has taken nothing for {_DELIVER:.0f} s. Is it still running?"
        )

    def __enter__(self) -> Self:
        self._publisher.__enter__()
        return self

    def __exit__(self, kind: object, *error: object) -> None:
        if not self._publisher.close(timeout=0.5 if kind else None) and not kind:
            raise self._gone()
