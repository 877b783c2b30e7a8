"""Turns the alarms that observers hold at each tick into messages about those raised, revised and cleared.

Observers repeat all their active alarms, so a lost message or a restart cannot leave one uncleared.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from ..core.messages import Estimates
from ..diagnosis.base import Alarm
from .network import Network

MOST_RESIZES = 3  # Each revision at least halves the size's std, so later ones would add little.
_RESIZE = 0.1  # A size that moved by less than this share is not worth another message.
Body = dict[str, Any]


class Alarms:
    """An alarm is republished as `revised` if its kind or suspects change, and a few times for its size."""

    def __init__(self, network: Network, seconds: Callable[[int], float]) -> None:
        self.cleared: deque[Body] = deque(maxlen=50)
        self._names, self._seconds = [list(route.members) for route in network.routes], seconds
        self._active: dict[int, dict[str, Body]] = {}
        self._published: dict[str, tuple[Body, int]] = {}

    def active(self) -> list[Body]:
        """The active alarms with their latest sizes, oldest first."""
        bodies = (body for bodies in self._active.values() for body in bodies.values())
        return sorted(bodies, key=lambda body: body["raised"])

    def take(self, estimates: Estimates) -> list[Body]:
        if not estimates.alarms and estimates.origin not in self._active:
            return []
        t, before = self._seconds(estimates.tick), self._active.pop(estimates.origin, {})
        now, news = {}, []
        for member, fields in estimates.alarms:
            body = self._body(self._names[estimates.origin][member], Alarm(*fields), t, estimates.run)
            name = body["id"]
            now[name] = body
            if name not in before:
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
            del self._published[name]
            self.cleared.append(body | {"t": t, "run": estimates.run, "state": "cleared", "revised": False})
            news.append(self.cleared[-1])
        if now:
            self._active[estimates.origin] = now
        return news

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
