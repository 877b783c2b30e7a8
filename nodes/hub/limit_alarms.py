"""Raises an alarm when a forecast reaches a warning limit, and clears it when forecasts no longer do."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .alarm_log import AlarmLog, Body
from .network import Network

CLEAR_AFTER = 3  # forecasts in a row, so that a state that settles near its limit does not alarm at each one


class LimitAlarms:
    """An alarm is republished as `revised` once, when its limit is reached."""

    def __init__(self, network: Network, log: AlarmLog) -> None:
        assert network.forecast
        self._trigger = "expected" if network.forecast.alarm_on == "mean" else "earliest"
        self._description, self._log = network.description, log
        self._active: dict[str, Body] = {}
        self._misses: dict[str, int] = {}
        limits = set(map(_name, network.description["forecast"]["limits"])) if log.standing else set()
        for name, body in list(log.standing.items()):
            if name in limits:
                self._active[name], self._misses[name] = body, 0
            elif "horizon" in body:
                log.withdraw(body)
        self._restored = set(self._active)
        """They are raised again at the first forecast that bears them out."""

    def active(self) -> list[Body]:
        return list(self._active.values())

    def take(self, t: float, run: int, limits: Iterable[dict[str, Any]]) -> list[Body]:
        """`limits` are those of one forecast. Returns the messages to publish."""
        news = []
        for limit in limits:
            name = _name(limit)
            before, due = self._active.get(name), limit[self._trigger] is not None
            if not (before or due):
                continue
            self._active[name] = body = self._body(name, t, run, limit)
            self._misses[name] = 0 if due else self._misses[name] + 1
            if not before:
                news.append(body)
                continue
            body["since"], body["raised"], body["revised"] = (
                before["since"],
                before["raised"],
                before["revised"],
            )
            if due and name in self._restored:
                self._restored.remove(name)
                news.append(body | {"revised": False})
            elif limit["expected"] == 0 and before["expected"] != 0 and not before["revised"]:
                body["revised"] = True
                news.append(body)
            elif self._misses[name] == CLEAR_AFTER:
                del self._active[name], self._misses[name]
                self._restored.discard(name)
                news.append(body | {"state": "cleared", "revised": False})
        return self._log.add(news)

    def _body(self, name: str, t: float, run: int, limit: dict[str, Any]) -> Body:
        return limit | {
            "t": t,
            "state": "raised",
            "kind": "limit",
            "suspects": [limit["state"]],
            "size": None,
            "size_std": None,
            "unit": self._description["observers"][limit["observer"]]["states"][limit["state"]],
            "since": t,
            "raised": t,
            "revised": False,
            "id": name,
            "run": run,
            "horizon": self._description["forecast"]["horizon"],
        }


def _name(limit: dict[str, Any]) -> str:
    return f"{limit['observer']}/limit:{limit['state']}:{limit['side']}"
