"""The table of alarms."""

from __future__ import annotations

from ...nodes.bus.fields import Fields
from ..alarm_text import describe, size_text, suspects_text
from . import formats
from .columns import Column, TableSpec
from .lines import BAD, MUTED, STRONG, Line
from .model import NetworkView
from .table_specs import Cell


def standing(network: NetworkView) -> list[Fields]:
    """Newest first."""
    return [Fields(alarm) for alarm in reversed(network.status.sequence("alarms"))]


def _state(_: NetworkView, alarm: Fields) -> Line:
    state = alarm.text("state")
    return [(state, BAD if state == "raised" else MUTED)]


def _when(key: str) -> Cell:
    return lambda _, alarm: [(formats.timestamp(alarm.number(key)), MUTED)]


ALARMS = TableSpec(
    "Alarms",
    lambda network: standing(network) + [Fields(one) for one in reversed(network.status.sequence("cleared"))],
    (
        Column("state", _state),
        Column("suspects", lambda _, alarm: [(suspects_text(alarm), STRONG)], 10, elastic=True),
        Column("kind", lambda _, alarm: [(alarm.text("kind"), "")]),
        Column("size", lambda _, alarm: [(size_text(alarm), "")]),
        Column("began", _when("since"), right=True, optional=2),
        Column("raised", _when("raised"), right=True),
        Column("observer", lambda _, alarm: [(alarm.text("observer"), MUTED)], optional=1),
    ),
    lambda _, alarm: f"{describe(alarm.raw)} {alarm.text('observer')}",
    "No alarms. With `diagnosis: true` in the launch file, the faults that are found appear here.",
)
