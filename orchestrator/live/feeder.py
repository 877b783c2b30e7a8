"""Sends rows to a live network at a chosen speed, and loses none."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from ...nodes import BusError, SensorPublisher
from ...nodes.bus import wire
from ...nodes.bus.listener import Listener
from ...nodes.intake.tick_buffer import LONGEST_GAP

# Seconds. A wrong address should fail soon, but a network that is catching up is waited for.
_FIND_TIMEOUT, _DELIVERY_TIMEOUT = 5.0, 30.0
_LONG_PAUSE = 10.0  # Seconds. A longer pause would look like a hang, so it is reported.
_QUEUE = 200  # short, so that a slow network holds the rows back, and the last ones are soon delivered


def described(listener: Listener) -> dict[str, Any]:
    """The first message of a listener to `network/`. Once that has come, it misses nothing."""
    if not (answer := listener.receive(_FIND_TIMEOUT)):
        raise listener.handshake.no_network()
    return answer[1]


class Feeder:
    """`channels` and `clock` are the network's. `note` is told of long pauses and of a restart of the bus.

    A channel in `elsewhere` is sent by the source named there, over a socket of its own.
    """

    def __init__(
        self,
        source: str,
        bus: str,
        keys: str | Path | None = None,
        note: Callable[[str], None] = lambda text: None,
        elsewhere: Mapping[str, str] | None = None,
    ) -> None:
        self.sent = 0
        self._bus, self._keys, self._note = bus, keys, note
        self._source, self._elsewhere = source, elsewhere or {}
        network = self._describe()
        self.channels: list[str] = list(network["channels"])
        self.clock: str = network["clock"]
        self._boot = network["boot"]
        self._period = min(observer["period"] for observer in network["observers"].values())
        self._publishers = {
            name: SensorPublisher(name, bus, timeout=_DELIVERY_TIMEOUT, keys=keys, queue=_QUEUE)
            for name in dict.fromkeys([source, *self._elsewhere.values()])
        }

    def send(
        self, rows: Iterable[tuple[float | None, Mapping[str, Any]]], speed: float, *, stamps: bool = True
    ) -> Iterator[None]:
        """Yields after each row, and during long pauses."""
        origin: tuple[float, float] | None = None
        last = longest = 0.0
        for t, values in rows:
            if t is not None:
                if origin is None or t < origin[0]:
                    origin = t, time.monotonic()
                elif t - last > LONGEST_GAP * self._period and speed < math.inf:
                    self._note(f"the stamps leap from {last:.10g} to {t:.10g}; that gap is not waited out")
                    origin = t, time.monotonic()
                elif (pause := (t - last) / speed) > max(_LONG_PAUSE, 2 * longest):
                    self._note(f"the next row, stamped {t:.10g}, is due in {pause:.0f} s")
                    longest = pause
                last = t
                while (early := origin[1] + (t - origin[0]) / speed - time.monotonic()) > 0:
                    time.sleep(min(early, 0.2))
                    yield
            for source, part in self._by_source(values).items():
                if not self._publishers[source].publish(part, t if stamps else None, block=True):
                    raise self._gone()
            self.sent += 1
            yield

    def _by_source(self, values: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
        if not (self._elsewhere and values):
            return {self._source: values}
        parts: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in values.items():
            parts[self._elsewhere.get(name, self._source)][name] = value
        return parts

    def _describe(self) -> dict[str, Any]:
        with Listener(self._bus, [wire.NETWORK], keys=self._keys) as listener:
            return described(listener)

    def _gone(self) -> BusError:
        return BusError(
            f"The network at {self._bus} has taken nothing for {_DELIVERY_TIMEOUT:.0f} s. "
            "Is it still running?"
        )

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            for publisher in self._publishers.values():
                opened.enter_context(publisher)
            opened.pop_all()
        return self

    def __exit__(self, kind: object, *error: object) -> None:
        delivered = [one.close(timeout=0.5 if kind else None) for one in self._publishers.values()]
        if kind:
            return
        if not all(delivered):
            raise self._gone()
        if self._describe()["boot"] != self._boot:
            self._note("the bus restarted meanwhile, and lost the samples inside it; the monitor counts them")
