"""Sends rows to a live network at a chosen speed, and loses none."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from ...nodes import BusError
from ...nodes.bus import wire
from ...nodes.bus.listener import Listener
from ...nodes.bus.roles import MissingRole
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sender import Sender
from ...nodes.bus.sockets import Address
from ...nodes.intake.tick_buffer import LONGEST_GAP

# Seconds. A wrong address should fail soon, but a network that is catching up is waited for.
_FIND_TIMEOUT, _DELIVERY_TIMEOUT = 5.0, 30.0
_LONG_PAUSE = 10.0  # Seconds. A longer pause would look like a hang, so it is reported.
_QUEUE = 500  # short, so that a slow network holds the rows back, and the last ones are soon delivered
_GONE = f"It has taken none for {_DELIVERY_TIMEOUT:.0f} s. Is it still running?"


def described(listener: Listener) -> dict[str, Any]:
    """The first message of a listener to `network/`. Once that has come, it misses nothing."""
    if not (answer := listener.receive(_FIND_TIMEOUT)):
        raise listener.handshake.no_network()
    return answer[1]


class Feeder:
    """`channels` and `clock` are the network's, if our key may read it. `note` is told of pauses and trouble.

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
        self.channels: list[str] | None = list(network["channels"]) if network else None
        self.clock: str | None = network["clock"] if network else None
        self._period = min(one["period"] for one in network["observers"].values()) if network else math.inf
        self._senders = {
            name: Sender(name, Address.parse(bus), CurveKeys.load(keys), _QUEUE)
            for name in dict.fromkeys([source, *self._elsewhere.values()])
        }

    @property
    def acknowledged(self) -> int:
        return sum(sender.acknowledged for sender in self._senders.values())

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
                sender = self._senders[source]
                queued = sender.send(part, t if stamps else None, _DELIVERY_TIMEOUT)
                self._pass_on_warnings(sender)
                if not queued:
                    raise self._shortfall(_GONE)
            self.sent += 1
            yield

    def _by_source(self, values: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
        if not (self._elsewhere and values):
            return {self._source: values}
        parts: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, value in values.items():
            parts[self._elsewhere.get(name, self._source)][name] = value
        return parts

    def _describe(self) -> dict[str, Any] | None:
        try:
            with Listener(self._bus, [wire.NETWORK], keys=self._keys) as listener:
                return described(listener)
        except MissingRole:
            self._note("this key may not read the network, so the channels' names are not checked")
            return None

    def _pass_on_warnings(self, sender: Sender) -> None:
        while sender.warnings:
            self._note(sender.warnings.popleft())

    def _shortfall(self, cause: str) -> BusError:
        acknowledged, queued = self.acknowledged, sum(one.queued for one in self._senders.values())
        return BusError(
            f"The network at {self._bus} has acknowledged {acknowledged} of the {queued} samples. {cause}"
        )

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            for sender in self._senders.values():
                opened.callback(sender.close, 0.0)
            for sender in self._senders.values():
                sender.connect(_DELIVERY_TIMEOUT)
            opened.pop_all()
        return self

    def __exit__(self, kind: object, *error: object) -> None:
        """Raises unless the bus has acknowledged every sample."""
        senders = self._senders.values()
        try:
            for sender in () if kind else senders:
                sender.drain(_DELIVERY_TIMEOUT)
        finally:
            for sender in senders:
                sender.close(0.5 if kind or sender.pending else _DELIVERY_TIMEOUT)
                self._pass_on_warnings(sender)
        if kind:
            return
        if any(one.pending for one in senders):
            raise self._shortfall(_GONE)
        if any(one.unconfirmed for one in senders):
            raise self._shortfall("The others may have arrived; `tiersense monitor` shows how many did.")
        if reason := max(one.refused for one in senders):
            raise BusError(
                f"The network at {self._bus} dropped samples as `{reason}`; `tiersense monitor` counts them."
            )
