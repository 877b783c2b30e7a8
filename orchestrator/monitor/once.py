"""One look at a network: as data, and as plain tables."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.text import Text

from ...nodes.bus import wire
from ...nodes.bus.fields import Fields
from ...nodes.bus.listener import Listener
from . import alarms, formats, limits, parameters, summary, table_specs
from .columns import Column, ColumnLayout
from .lines import BAD, MUTED, STRONG, WARN, Line, safe
from .model import NetworkView, StateView


def snapshot(bus: str, timeout: float = 3.0, *, keys: str | Path | None = None) -> dict[str, Any]:
    """The network's status, with its tree and its latest estimates. It is valid JSON: unknown is None."""
    description, status = _fetch(bus, timeout, keys)
    observers, states = {}, {}
    for name in dict.fromkeys(description["observers"].names() + status["observers"].names()):
        described, latest = description["observers"][name], description["latest"][name]
        place = {key: described.raw.get(key) for key in ("parent", "level", "primary", "period", "order")}
        observers[name] = place | status["observers"][name].raw
        old = {"old": True} if status["observers"][name].text("status") in formats.AWAY else {}
        states[name] = {
            state: {
                "mean": latest["mean"].number(state),
                "std": latest["std"].number(state),
                "unit": described["states"].raw[state],
                **old,
            }
            for state in described["states"].names()
        }
    taken = status.raw | {"observers": observers, "states": states}
    if status["forecast"]:
        settings = {key: description["forecast"].number(key) for key in ("horizon", "every")}
        taken["forecast"] = status["forecast"].raw | settings
    return _as_json(taken)


def render_snapshot(snapshot: dict[str, Any]) -> RenderableType:
    """A snapshot as plain tables, for a Rich console."""
    return _Report(_restore(Fields(snapshot)))


def _fetch(bus: str, timeout: float, keys: str | Path | None) -> tuple[Fields, Fields]:
    deadline = time.monotonic() + timeout
    heard: dict[bytes, Fields] = {}
    with Listener(bus, [wire.NETWORK, wire.STATUS], keys=keys) as listener:
        while not (heard.get(wire.NETWORK) and heard.get(wire.STATUS)):
            left = deadline - time.monotonic()
            if left <= 0 or not listener.handshake.wait(left):
                raise listener.handshake.no_network()
            frames = listener.socket.recv_multipart()
            heard[frames[0]] = Fields.decode(frames[-1])
    return heard[wire.NETWORK], heard[wire.STATUS]


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items() if isinstance(key, str)}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else None


def _restore(taken: Fields) -> NetworkView:
    """The model that a snapshot came from, as far as the snapshot tells."""
    observers, latest = {}, {}
    for name in taken["observers"].names():
        states = taken["states"][name]
        mean, std, units = (
            {state: states[state].raw.get(key) for state in states.names()} for key in ("mean", "std", "unit")
        )
        observers[name] = taken["observers"][name].raw | {"states": units}
        latest[name] = {"t": 0, "mean": mean, "std": std}
    network = NetworkView()
    described = {"name": taken.text("name"), "forecast": taken["forecast"].raw}
    network.describe(Fields(described | {"observers": observers, "latest": latest}))
    network.take_status(taken)
    return network


def _age(network: NetworkView, state: StateView) -> Line:
    if not table_specs.is_stale(network, state):
        return []
    return [(f"old, from {formats.timestamp(network.report(state.observer).number('t'))}", BAD)]


# A snapshot has no history, and does not say which state a sensor is on.
_STATES = table_specs.STATES.without("", "trend", "sensor")
_SHEETS = (
    table_specs.OBSERVERS,
    alarms.ALARMS,
    limits.LIMITS,
    replace(_STATES, columns=(*_STATES.columns, Column("", _age))),
    table_specs.CHANNELS.without("measures"),
    table_specs.SOURCES,
    table_specs.DROPPED,
    table_specs.VALIDATION,
    parameters.PARAMETERS,
    table_specs.EVENTS,
)


@dataclass(frozen=True)
class _Report:
    network: NetworkView

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for line in self._lines(options.max_width):
            text = Text.assemble(*safe(line))
            text.rstrip()
            yield text

    def _lines(self, width: int) -> Iterator[Line]:
        network, gap = self.network, ("   ", "")
        yield [
            *summary.identity(network),
            gap,
            *summary.clock(network, date=True),
            gap,
            *summary.health(network),
        ]
        if stall_reason := summary.stall_reason(network):
            yield [(stall_reason, WARN)]
        if (recorder := summary.recorder(network))[0]:
            yield [recorder]
        for spec in _SHEETS:
            if rows := spec.rows(network):
                yield from ([], [(spec.title, STRONG)])
                yield from ColumnLayout(spec.columns, cut=False).draw(network, rows, width)
                if spec is parameters.PARAMETERS:
                    yield [(parameters.legend(network), MUTED)]
                elif spec is limits.LIMITS:
                    yield [limits.legend(network)]
