"""Writes the public maps: estimates, alarms, the description and the status. See docs/wire.md."""

from __future__ import annotations

import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, repeat
from typing import Any

from ..bus import wire
from ..bus.templates import Packed
from ..core.messages import NEVER, Estimates, Key
from ..intake.live import LiveSynchronizer
from .alarm_log import AlarmLog
from .alarms import Alarms
from .channel_table import ChannelTable
from .estimates import BatchEstimates
from .forecasts import ForecastRelay
from .network import Network
from .parameters import LearntParameters
from .router import Router
from .statistics import EstimateStatistics

# Ticks for which a leaf's status is `restarted`, so that a reader who samples the estimates can see it. A
# parent's ticks are longer, and it shows that status for one.
RESTART_SHOWN = 5


class EstimatePublisher:
    def __init__(
        self,
        network: Network,
        hosts: Sequence[str],
        synchronizer: LiveSynchronizer,
        router: Router,
        alarms: AlarmLog | None = None,
        epoch: str = "",
    ) -> None:
        self.failed: set[int] = set()
        """The processes that the launcher has given up on."""
        self.events: deque[dict[str, Any]] = deque(maxlen=50)
        self.of_launcher: dict[str, Any] = {}
        """Keys of the status that only the launcher knows."""
        self.published: list[Key] = [NEVER] * len(network.routes)
        self._network, self._hosts, self._synchronizer, self._router = network, hosts, synchronizer, router
        self._statistics = EstimateStatistics(network, synchronizer)
        self._alarms = Alarms(network, synchronizer.grid.seconds, alarms)
        self._parameters = LearntParameters(network)
        self._forecasts: ForecastRelay | None = None
        self._unrecorded: list[Estimates] = []
        self._boot = secrets.randbits(31)
        self._batches = [BatchEstimates(route) for route in network.routes]
        self._wanted: list[Sequence[int]] = [range(len(route.members)) for route in network.routes]
        self._channels = ChannelTable(network.channels, synchronizer)
        self._description = {key: Packed(wire.pack(value)) for key, value in network.description.items()}
        self._description["journal"] = Packed(wire.pack(epoch))
        self._names = [[wire.pack(name) for name in route.members] for route in network.routes]
        observers = network.description["observers"]
        self._levels = [[observers[name]["level"] for name in route.members] for route in network.routes]
        self._times: list[deque[float]] = [deque(maxlen=50) for _ in network.routes]
        self._restarted = [0] * len(network.routes)

    def relay_forecasts(self, send: Callable[[bytes, bytes], bool]) -> ForecastRelay:
        """From now on, the status has the forecasts' limits and alarms."""
        self._forecasts = ForecastRelay(self._network, self._router, send, self._alarms.log)
        return self._forecasts

    def mark_restart(self, process: int) -> None:
        for address, route in enumerate(self._network.routes):
            if route.process == process:
                self._restarted[address] = RESTART_SHOWN if route.sampled else 1

    def select(self, wanted: Callable[[bytes], bool]) -> None:
        """From now on, `post` packs only the estimates whose topics are wanted."""
        self._wanted = [
            [member for member, topic in enumerate(batch.topics) if wanted(topic)] for batch in self._batches
        ]

    def post(self, estimates: Estimates, now: float) -> list[tuple[bytes, bytes]]:
        """Topics and payloads. Nothing for a tick that has been published, by a stand-in say."""
        address, key = estimates.origin, (estimates.run, estimates.tick)
        if estimates.mean is None or estimates.std is None:
            return []
        # A restarted hub may have missed the alarms of a tick that it does not publish.
        alarms = [
            (wire.topic(wire.ALARMS, one["observer"]), wire.pack(one)) for one in self._alarms.take(estimates)
        ]
        if key <= self.published[address]:
            return alarms
        self.published[address] = key
        self._times[address].append(now)
        batch, overlay = self._batches[address], ""
        if self._router.covered(address):
            overlay = "covered"
        elif self._restarted[address]:
            self._restarted[address] -= 1
            overlay = "restarted"
        batch.take(estimates, self._synchronizer.grid.seconds(estimates.tick), overlay)
        messages = batch.messages(wanted) if (wanted := self._wanted[address]) else []
        self._unrecorded.append(estimates)
        return messages + alarms

    def record_statistics(self) -> None:
        """Count and score what was posted. This is deferred, so that it does not delay the estimates."""
        for estimates in self._unrecorded:
            self._statistics.record(estimates)
            self._parameters.record(estimates)
        self._unrecorded.clear()

    def description(self) -> bytes:
        latest = [
            name + payload
            for names, batch in zip(self._names, self._batches, strict=True)
            for name, (_, payload) in zip(names, batch.messages(range(len(names))), strict=False)
        ]
        return wire.pack(self._description | {"boot": self._boot, "latest": Packed.map(len(latest), latest)})

    def status(self, now: float) -> bytes:
        self.record_statistics()
        synchronizer = self._synchronizer
        started = synchronizer.buffer and any(key[0] == synchronizer.run for key in self.published)
        t = synchronizer.grid.seconds(synchronizer.buffer.closed) if synchronizer.buffer and started else None
        alarms = self._alarms.active() + (self._forecasts.alarms.active() if self._forecasts else [])
        status = {
            "name": self._network.description["name"],
            "run": synchronizer.run,
            "t": t,
            "observers": Packed.map(sum(map(len, self._names)), self._observers(now)),
            "channels": self._channels.pack(now),
            "validation": synchronizer.scores.table(),
            "sources": {
                name: {
                    "received": source.received,
                    "lost": source.lost,
                    "skew": None if t is None or source.last_stamp is None else source.last_stamp - t,
                    "age": now - source.seen,
                }
                for name, source in synchronizer.sources.by_name.items()
            },
            "dropped": dict(synchronizer.counters.messages),
            "waiting_for": synchronizer.waiting_for,
            "alarms": sorted(alarms, key=lambda body: body["raised"]),
            "cleared": list(self._alarms.log.cleared),
            "events": list(self.events),
            "forecast": self._forecasts and self._forecasts.status,
            **self._parameters.status(),
            **self.of_launcher,
        }
        return wire.pack(status)

    def _observers(self, now: float) -> Iterator[bytes]:
        """The entries of a batch's members. Most differ only in their names."""
        for address, route in enumerate(self._network.routes):
            peer, times = self._router.peers[route.process], self._times[address]
            if self._router.covered(address):
                overlay = "covered"
            elif not peer.present:
                early = not peer.hello and not self._router.is_open
                overlay = "failed" if route.process in self.failed else "starting" if early else "down"
            else:
                overlay = "restarted" if self._restarted[address] else ""
            shared = {
                "pid": peer.hello.pid if peer.hello and peer.present else None,
                "host": self._hosts[route.process] or None,
                "rate": _rate(times, now),
                "lag": len(self._router.pending[address]),
                "restarts": peer.hello.restarts if peer.hello else 0,
            }
            batch, names = self._batches[address], self._names[address]
            statuses = batch.latest.statuses if batch.latest else bytes(len(names))
            repairs = self._statistics.repairs
            counts = map(repairs.get, route.members, repeat(0)) if repairs else repeat(0)
            first = 0
            for (level, status, count), alike in groupby(
                zip(self._levels[address], statuses, counts, strict=False)
            ):
                word = overlay or (batch.word(status) if batch.latest else "waiting")
                entry = wire.pack(shared | {"level": level, "status": word, "t": batch.t, "repairs": count})
                yield entry.join(names[first : (first := first + len(list(alike)))]) + entry


def _rate(times: deque[float], now: float) -> float | None:
    """Ticks per second. It falls once the next tick is overdue."""
    if len(times) < 2:
        return None
    usual = (times[-1] - times[0]) / (len(times) - 1)
    silent = now - times[-1]
    interval = usual if silent < 2 * usual + 0.5 else silent
    return 1 / interval if interval else None
