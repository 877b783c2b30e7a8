"""The table of warning limits, with the time until the forecast reaches each."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...nodes.bus.fields import Fields
from . import formats
from .columns import Column, TableSpec
from .lines import BAD, MUTED, STRONG, WARN, Line
from .model import NetworkView
from .table_specs import Cell, estimate_cell

_OVERDUE = 3  # Intervals between forecasts. One or two pass while a forecast is computed and reported.


@dataclass(frozen=True)
class LimitRow:
    """Equal to the same limit's row in a later forecast, so that the cursor stays on it."""

    state: str
    side: str
    entry: Fields = field(compare=False)


def _rows(network: NetworkView) -> list[LimitRow]:
    """The soonest first. Until the first forecast they are the launch file's, which have no times."""
    entries = network.status["forecast"].sequence("limits") or declared(network)
    return [LimitRow(one.text("state"), one.text("side"), one) for one in map(Fields, entries)]


def declared(network: NetworkView) -> list[object]:
    return network.description["forecast"].sequence("limits")


def style(entry: Fields) -> str:
    """Red if the mean reaches the limit, and yellow if only the band does."""
    if entry.number("expected") is not None:
        return BAD
    return MUTED if entry.number("earliest") is None else WARN


def _value(network: NetworkView, row: LimitRow) -> Line:
    state = network.state(row.state)
    return estimate_cell(network, state) if state else []


def _limit(_: NetworkView, row: LimitRow) -> Line:
    limit = row.entry.number("limit")
    return [(f"{row.side} ", MUTED), (formats.MISSING if limit is None else f"{limit:g}", "")]


def _unit(network: NetworkView, row: LimitRow) -> Line:
    state = network.state(row.state)
    return [(state.unit if state else "", MUTED)]


def _time(key: str, weight: str = "") -> Cell:
    def cell(network: NetworkView, row: LimitRow) -> Line:
        if key not in row.entry.raw:
            return [(formats.MISSING, MUTED)]
        if (seconds := row.entry.number(key)) is None:
            return [(f"> {formats.duration(network.description['forecast'].number('horizon'))}", MUTED)]
        return [(formats.duration(seconds) if seconds else "now", f"{weight} {style(row.entry)}")]

    return cell


def legend(network: NetworkView) -> tuple[str, str]:
    """What the times count from, and the style in which to say so."""
    if not network.description["forecast"]:
        return "", ""
    made, now = network.status["forecast"].number("t"), network.status.number("t")
    if made is None or now is None:
        return "Waiting for the first forecast.", MUTED
    text = f"Times count from {formats.timestamp(made)}, if the inputs hold."
    if now < made:
        return f"{text} That forecast is from the run before.", WARN
    if now - made > _OVERDUE * (network.description["forecast"].number("every") or 0):
        return f"{text} That forecast is {formats.duration(now - made)} old.", WARN
    if (omitted := len(declared(network)) - len(network.status["forecast"].sequence("limits"))) > 0:
        return f"{text} {formats.count(omitted)} later ones are not listed.", MUTED
    return f"{text} The range is the 95 % band's.", MUTED


LIMITS = TableSpec(
    "Limits",
    _rows,
    (
        Column("state", lambda _, row: [(row.state, "")], 8, elastic=True),
        Column("value", _value, 7, right=True),
        Column("limit", _limit),
        Column("unit", _unit, optional=1),
        Column("reached in", _time("expected", STRONG), right=True),
        Column("earliest", _time("earliest"), right=True),
        Column("latest", _time("latest"), 8, right=True),
        Column("observer", lambda _, row: [(row.entry.text("observer"), MUTED)], optional=2),
    ),
    lambda _, row: f"{row.state} {row.side} {row.entry.text('observer')}",
    "No limits. With `forecast: {horizon: 600, limits: {winding: {max: 120}}}` in the launch file, "
    "the time until each is reached appears here.",
)
