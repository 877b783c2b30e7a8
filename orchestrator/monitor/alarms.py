"""Alarms in words, and as a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...graphs.errors import listing
from ...nodes.intake.scores import BAND
from . import formats
from .fields import Fields
from .grid import Column, Sheet
from .lines import BAD, MUTED, STRONG, Line
from .model import Network
from .sheets import Cell


def standing(network: Network) -> list[Fields]:
    """Newest first."""
    return [Fields(alarm) for alarm in reversed(network.status.sequence("alarms"))]


def describe(alarm: Mapping[str, Any], *, with_time: bool = False) -> str:
    fields = Fields(alarm)
    text = f"{_suspects(fields)}: {fields.text('kind')} {_size(fields)}".rstrip()
    if not with_time:
        return text
    state = "revised" if alarm.get("revised") else fields.text("state")
    return f"alarm {state} at t = {fields.number('t'):.10g} by {fields.text('observer')}, {text}"


def _suspects(alarm: Fields) -> str:
    return listing(map(str, alarm.sequence("suspects")), 4).replace(", ", " or ")


def _size(alarm: Fields) -> str:
    size, std = alarm.number("size"), alarm.number("size_std")
    if size is None:
        return ""
    text = f"{size:+.3g}"
    if std and 1e-6 < BAND * std < 1e3 and abs(size) < 1e6:
        # Two digits of the band, and the size to the same place.
        places = max(0, 1 - math.floor(math.log10(BAND * std)))
        text = f"{size:+.{places}f} ±{BAND * std:.{places}f}"
    elif std:
        text += f" ±{BAND * std:.2g}"
    return f"{text} {alarm.text('unit')}".rstrip()


def _state(_: Network, alarm: Fields) -> Line:
    state = alarm.text("state")
    return [(state, BAD if state == "raised" else MUTED)]


def _when(key: str) -> Cell:
    return lambda _, alarm: [(formats.moment(alarm.number(key)), MUTED)]


ALARMS = Sheet(
    "Alarms",
    lambda network: standing(network) + [Fields(one) for one in reversed(network.status.sequence("cleared"))],
    (
        Column("state", _state),
        Column("suspects", lambda _, alarm: [(_suspects(alarm), STRONG)], 10, elastic=True),
        Column("kind", lambda _, alarm: [(alarm.text("kind"), "")]),
        Column("size", lambda _, alarm: [(_size(alarm), "")]),
        Column("began", _when("since"), right=True, optional=2),
        Column("raised", _when("raised"), right=True),
        Column("observer", lambda _, alarm: [(alarm.text("observer"), MUTED)], optional=1),
    ),
    lambda _, alarm: f"{describe(alarm.raw)} {alarm.text('observer')}",
    "No alarms. With `diagnosis: true` in the launch file, the faults that are found appear here.",
)
