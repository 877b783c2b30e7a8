"""The hub's part in forecasts: it hands work to the forecaster's process, and publishes what comes back.

Observers send their states at every tick that is due. The hub keeps only the newest complete set, and sends
it when the forecaster is free. So nothing queues, and the hub reads neither states nor forecasts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..bus import link, wire
from ..bus.link import LinkError
from ..core.messages import NEVER, Key
from ..forecast.record import InputRecord
from .alarm_log import AlarmLog
from .limit_alarms import LimitAlarms
from .network import Network
from .router import MOST_LAG, Router

MOST_LISTED = 1000  # limits in a status, which is built twice a second


class ForecastRelay:
    """`send` hands an envelope to a peer, and returns whether it could."""

    def __init__(
        self,
        network: Network,
        router: Router,
        send: Callable[[bytes, bytes], bool],
        alarms: AlarmLog,
    ) -> None:
        assert network.forecast
        self.record = InputRecord(network.forecast.inputs, network.forecast.horizon)
        self.alarms = LimitAlarms(network, alarms)
        self.latest: list[tuple[bytes, bytes]] = []
        """The topics and payloads of the last forecast."""
        self.outbox: list[tuple[bytes, bytes]] = []
        """For the caller to publish."""
        self.status: dict[str, Any] = {"t": None, "limits": []}
        self._fingerprint, self._router, self._send = network.fingerprint, router, send
        self._primaries = {address for address, route in enumerate(network.routes) if route.primary}
        self._partial: dict[Key, dict[int, bytes]] = {}
        self._last: dict[int, tuple[Key, bytes]] = {}
        self._key, self._states = NEVER, list[bytes]()
        self._free, self._given = b"", (b"", NEVER)

    def take_state(self, payload: bytes) -> None:
        address, run, tick, state = link.unpack(payload)
        if (key := (run, tick)) <= self._key:
            return
        self._last[address] = key, state
        (states := self._partial.setdefault(key, {}))[address] = state
        if len(self._partial) > 2 * MOST_LAG:
            del self._partial[min(self._partial)]
        for other in (missing := self._primaries - states.keys()):
            # A batch that nobody runs is forecast from the last state that it sent.
            last, _ = self._last.get(other, (NEVER, b""))
            if self._router.server[other] or last[0] != run or last > key:
                return
        self._key, self._states = key, [*states.values(), *(self._last[other][1] for other in missing)]
        self._partial = {later: some for later, some in self._partial.items() if later > key}

    def take_answer(self, identity: bytes, envelope: bytes) -> None:
        """From the forecaster, which is then free. It has no result if it has only been waiting."""
        fingerprint, result = link.unpack(envelope)
        if fingerprint != self._fingerprint:
            raise LinkError("the forecaster runs a different plan")
        if result:
            t, run, messages, limits = result
            self.latest, self.status = list(messages), {"t": t, "limits": limits[:MOST_LISTED]}
            self.outbox += messages
            for alarm in self.alarms.take(t, run, limits):
                self.outbox.append((wire.topic(wire.ALARMS, alarm["observer"]), wire.pack(alarm)))
        self._free = identity

    def offer(self) -> None:
        """Send the forecaster new work, if it is free."""
        if self._free and self._states and self._given != (self._free, self._key):
            if self._send(self._free, link.pack((self._states, self.record.seen()))):
                self._given = self._free, self._key
            self._free = b""
