"""Turns the alarms that observers hold at each tick into messages about those raised, revised and cleared.

Observers repeat all their active alarms, so a lost message or a restart cannot leave one uncleared.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ..core.messages import Estimates
from ..diagnosis.base import Alarm
from .alarm_log import AlarmLog, Body
from .network import Network

MOST_RESIZES = 3  # Each revision at least halves the size's std, so later ones would add little.
_RESIZE = 0.1  # A size that moved by less than this share is not worth another message.
_NEVER = -1, 0.0


class Alarms:
    """An alarm is republished as `revised` if its kind or suspects change, and a few times for its size."""

    def __init__(
        self, network: Network, seconds: Callable[[int], float], log: AlarmLog | None = None
    ) -> None:
        """The alarms that stand in the `log` are raised again, or cleared, at their observer's next tick."""
        self.log = log = log or AlarmLog()
        self._names, self._seconds = [list(route.members) for route in network.routes], seconds
        self._active: dict[int, dict[str, Body]] = {}
        self._published: dict[str, tuple[Body, int]] = {}
        self._reached = [max(log.reached.get(name, _NEVER) for name in names) for names in self._names]
        addresses = {name: address for address, names in enumerate(self._names) for name in names}
        for name, body in list(log.standing.items()):
            if "horizon" not in body and body["observer"] in addresses:
                self._active.setdefault(addresses[body["observer"]], {})[name] = body
            elif "horizon" not in body or not network.forecast:
                log.withdraw(body)

    def active(self) -> list[Body]:
        """The active alarms with their latest sizes, oldest first."""
        bodies = (body for bodies in self._active.values() for body in bodies.values())
        return sorted(bodies, key=lambda body: body["raised"])

    def take(self, estimates: Estimates) -> list[Body]:
        """The messages to publish. A tick that has been taken before, from a stand-in say, gives none."""
        t = self._seconds(estimates.tick)
        if (estimates.run, t) <= self._reached[estimates.origin]:
            return []
        self._reached[estimates.origin] = estimates.run, t
        if not estimates.alarms and estimates.origin not in self._active:
            return []
        before = self._active.pop(estimates.origin, {})
        now, news = {}, []
        for member, fields in estimates.alarms:
            body = self._body(self._names[estimates.origin][member], Alarm(*fields), t, estimates.run)
            name = body["id"]
            now[name] = body
            if name not in self._published:
                body["raised"] = before.pop(name, body)["raised"]
                self._published[name] = body, 0
                news.append(body)
                continue
            body["raised"], body["revised"] = before.pop(name)["raised"], True
            published, resizes = self._published[name]
            renamed = (published["kind"], set(published["suspects"])) != (body["kind"], set(body["suspects"]))
            if renamed or (resizes < MOST_RESIZES and _resized(published, body)):
                self._published[name] = body, 0 if renamed else resizes + 1
                news.append(body)
        for name, body in before.items():
            self._published.pop(name, None)
            news.append(body | {"t": t, "run": estimates.run, "state": "cleared", "revised": False})
        if now:
            self._active[estimates.origin] = now
        return self.log.add(news)

    def _body(self, observer: str, alarm: Alarm, t: float, run: int) -> Body:
        return {
            "t": t,
            "state": "raised",
            "kind": alarm.kind,
            "suspects": list(alarm.suspects),
            "size": _finite(alarm.size),
            "size_std": _finite(alarm.size_std),
            "unit": alarm.unit,
            "since": t - float(alarm.age),
            "raised": t,
            "revised": False,
            "observer": observer,
            "id": f"{observer}/{alarm.key}",
            "run": run,
        }


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _resized(published: Body, body: Body) -> bool:
    """Whether the size is now known much better, and differs from the published one."""
    if None in (published["size"], body["size"], published["size_std"], body["size_std"]):
        return published["size"] is None and body["size"] is not None
    moved = abs(body["size"] - published["size"]) > _RESIZE * abs(published["size"])
    return bool(moved and body["size_std"] < published["size_std"] / 2)
