"""Writes the public maps: estimates, alarms, the description and the status. See docs/wire.md."""

from __future__ import annotations

import math
import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..bus import wire
from ..core.messages import NEVER, Estimates, Key
from ..core.status import WORDS
from ..intake.live import LiveSynchronizer
from .alarms import Alarms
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
        self, network: Network, hosts: Sequence[str], synchronizer: LiveSynchronizer, router: Router
    ) -> None:
        self.failed: set[int] = set()
        """The processes that the launcher has given up on."""
        self.events: deque[dict[str, Any]] = deque(maxlen=50)
        self.of_launcher: dict[str, Any] = {}
        """Keys of the status that only the launcher knows."""
        self.published: list[Key] = [NEVER] * len(network.routes)
        self._network, self._hosts, self._synchronizer, self._router = network, hosts, synchronizer, router
        self._statistics = EstimateStatistics(network, synchronizer)
        self._alarms = Alarms(network, synchronizer.grid.seconds)
        self._parameters = LearntParameters(network)
        self._forecasts: ForecastRelay | None = None
        self._unrecorded: list[Estimates] = []
        self._boot = secrets.randbits(31)
        self._latest: dict[str, dict[str, Any]] = {}
        self._times: list[deque[float]] = [deque(maxlen=50) for _ in network.routes]
        self._restarted = [0] * len(network.routes)
        self._topics = {name: wire.topic(wire.ESTIMATES, name) for name in network.description["observers"]}

    def relay_forecasts(self, send: Callable[[bytes, bytes], bool]) -> ForecastRelay:
        """From now on, the status has the forecasts' limits and alarms."""
        self._forecasts = ForecastRelay(self._network, self._router, send, self._alarms.cleared)
        return self._forecasts

    def mark_restart(self, process: int) -> None:
        for address, route in enumerate(self._network.routes):
            if route.process == process:
                self._restarted[address] = RESTART_SHOWN if route.sampled else 1

    def post(self, estimates: Estimates, now: float) -> Iterator[tuple[bytes, dict[str, Any]]]:
        """Each member's topic and map. Nothing for a tick that has been published, by a stand-in say."""
        address, key = estimates.origin, (estimates.run, estimates.tick)
        if key <= self.published[address] or estimates.mean is None or estimates.std is None:
            return
        self.published[address] = key
        self._times[address].append(now)
        route, overlay = self._network.routes[address], ""
        if self._router.covered(address):
            overlay = "covered"
        elif self._restarted[address]:
            self._restarted[address] -= 1
            overlay = "restarted"
        t, sequence = self._synchronizer.grid.seconds(estimates.tick), estimates.tick // route.stride
        # zip stops at the end of each member's names, and leaves the iterator at the next member's values.
        means, stds = iter(estimates.mean.tolist()), iter(estimates.std.tolist())
        for (name, states), status in zip(route.members.items(), estimates.statuses, strict=True):
            self._latest[name] = body = {
                "t": t,
                "mean": dict(zip(states, means, strict=False)),
                "std": dict(zip(states, stds, strict=False)),
                "status": overlay or WORDS[status],
                "run": estimates.run,
                "seq": sequence,
            }
            yield self._topics[name], body
        for alarm in self._alarms.take(estimates):
            yield wire.topic(wire.ALARMS, alarm["observer"]), alarm
        self._unrecorded.append(estimates)

    def record_statistics(self) -> None:
        """Count and score what was posted. This is deferred, so that it does not delay the estimates."""
        for estimates in self._unrecorded:
            self._statistics.record(estimates)
            self._parameters.record(estimates)
        self._unrecorded.clear()

    def description(self) -> dict[str, Any]:
        return self._network.description | {"boot": self._boot, "latest": self._latest}

    def status(self, now: float) -> dict[str, Any]:
        self.record_statistics()
        synchronizer = self._synchronizer
        started = synchronizer.buffer and any(key[0] == synchronizer.run for key in self.published)
        t = synchronizer.grid.seconds(synchronizer.buffer.closed) if synchronizer.buffer and started else None
        alarms = self._alarms.active() + (self._forecasts.alarms.active() if self._forecasts else [])
        return {
            "name": self._network.description["name"],
            "run": synchronizer.run,
            "t": t,
            "observers": dict(self._observers(now)),
            "channels": self._channels(now),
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
            "cleared": list(self._alarms.cleared),
            "events": list(self.events),
            "forecast": self._forecasts and self._forecasts.status,
            **self._parameters.status(),
            **self.of_launcher,
        }

    def _observers(self, now: float) -> Iterator[tuple[str, dict[str, Any]]]:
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
            for name in route.members:
                latest = self._latest.get(name, {})
                status = latest.get("status", "waiting")
                own = {
                    "level": self._network.description["observers"][name]["level"],
                    "status": overlay or status,
                    "t": latest.get("t"),
                    "repairs": self._statistics.repairs[name],
                }
                yield name, shared | own

    def _channels(self, now: float) -> dict[str, dict[str, Any]]:
        synchronizer = self._synchronizer
        drops = synchronizer.counters.drops_by_channel()
        sources = {source.number: name for name, source in synchronizer.sources.by_name.items()}
        columns = (
            synchronizer.counters.received,
            synchronizer.last_value,
            synchronizer.last_stamp,
            now - synchronizer.last_arrival,
            synchronizer.last_source,
        )
        table = {}
        for (name, channel), received, value, t, age, source in zip(
            self._network.channels.items(), *(column.tolist() for column in columns), strict=True
        ):
            heard = not math.isnan(age)
            table[name] = {
                "role": channel.role,
                "received": received,
                "dropped": drops.get(name, {}),
                "value": value if heard else None,
                "t": None if math.isnan(t) else t,
                "age": age if heard else None,
                "source": sources.get(source) if heard else None,
            }
        blank = dict.fromkeys(("value", "t", "age", "source"))
        for name, count in synchronizer.counters.unknown.items():
            table.setdefault(name, {"role": "unknown", "received": count, "dropped": drops[name], **blank})
        return table


def _rate(times: deque[float], now: float) -> float | None:
    """Ticks per second. It falls once the next tick is overdue."""
    if len(times) < 2:
        return None
    usual = (times[-1] - times[0]) / (len(times) - 1)
    silent = now - times[-1]
    interval = usual if silent < 2 * usual + 0.5 else silent
    return 1 / interval if interval else None
