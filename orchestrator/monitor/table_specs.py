"""The monitor's tables. A new column is one entry here, for the live view and the plain one alike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...nodes.bus.fields import Fields
from . import formats
from .columns import Column, TableSpec
from .lines import ACCENT, BAD, GOOD, MUTED, STRONG, WARN, Line
from .model import NetworkView, ObserverView, StateView
from .plot import sparkline

Format = Callable[[float | None], str]
Cell = Callable[[NetworkView, Any], Line]

TREND = "#44739c"
QUIET = 5.0  # Seconds without a sample before an age is coloured. Less would flag ordinary jitter.
SCORED = 20  # Readings before a share in band is judged: a 95 % band is expected to miss one in twenty.


def _name(_: NetworkView, name: str) -> Line:
    return [(name, "")]


def _names(section: str) -> Callable[[NetworkView], list[str]]:
    return lambda network: network.status[section].names()


def _number(section: str, key: str, write: Format, *, alarming: bool = False) -> Cell:
    """A number from the status, for a row that is a name or an observer. `alarming` if it should be 0."""

    def cell(network: NetworkView, row: str | ObserverView) -> Line:
        value = network.status[section][row if isinstance(row, str) else row.name].number(key)
        return [(write(value), (WARN if value else MUTED) if alarming else "")]

    return cell


def _text(section: str, key: str, style: str = "") -> Cell:
    return lambda network, name: [(network.status[section][name].text(key), style)]


def quiet_after(network: NetworkView) -> float:
    """Real seconds without a sample that are worth remarking on: at least three ticks of the leaves."""
    leaf = network.states[0].observer.described.number("period") if network.states else None
    return max(QUIET, 3 * (leaf or 0))


def _age(section: str) -> Cell:
    def cell(network: NetworkView, name: str) -> Line:
        age = network.status[section][name].number("age")
        if age is None:
            return [("never", WARN)]
        return [(formats.duration(age), WARN if age > quiet_after(network) else "")]

    return cell


def _status(network: NetworkView, observer: ObserverView) -> Line:
    status = network.condition(observer)
    return [(status, formats.status_style(status))]


def _lag(network: NetworkView, observer: ObserverView) -> Line:
    lag = network.report(observer).number("lag")
    if lag is None or lag >= 10:
        return [(formats.brief(lag), WARN if lag else MUTED)]
    return [(formats.count(lag), "" if lag else MUTED)]


def _described(key: str, write: Format) -> Cell:
    return lambda _, observer: [(write(observer.described.number(key)), "")]


OBSERVERS = TableSpec(
    "Observers",
    lambda network: list(network.observers.values()),
    (
        Column("name", lambda _, one: [(one.guide, MUTED), (one.name, "")], 8, elastic=True),
        Column("status", _status, 11, elastic=True),
        Column("Hz", _number("observers", "rate", formats.brief), 4, right=True),
        Column("lag", _lag, right=True),
        Column("period", _described("period", formats.period), right=True, optional=2),
        Column("order", _described("order", formats.count), right=True, optional=3),
        Column(
            "restarts", _number("observers", "restarts", formats.count, alarming=True), right=True, optional=4
        ),
        Column("pid", _number("observers", "pid", formats.identifier), right=True, optional=5),
    ),
    lambda network, observer: f"{observer.name} {network.condition(observer)}",
    "This network has no observers.",
)


def is_stale(network: NetworkView, state: StateView) -> bool:
    return network.stale or network.condition(state.observer) in formats.AWAY


def _mark(_: NetworkView, state: StateView) -> Line:
    return [("●" if state.sensors else "○" if state.validators else " ", ACCENT)]


def estimate_cell(network: NetworkView, state: StateView) -> Line:
    status = network.condition(state.observer)
    return [(formats.quantity(*state.latest()), STRONG if status == "ok" else formats.status_style(status))]


def _trend(network: NetworkView, state: StateView, width: int) -> Line:
    if is_stale(network, state):
        return [("stale", WARN)]
    return [(sparkline(state, width), TREND)]


STATES = TableSpec(
    "States",
    lambda network: network.states,
    (
        Column("", _mark, 1),
        Column("name", lambda _, state: [(state.name, "")], 8, elastic=True),
        Column("value", estimate_cell, 7, right=True),
        Column("±95 %", lambda _, state: [(formats.band(state.latest()[1]), "")], 6, right=True),
        Column("unit", lambda _, state: [(state.unit, MUTED)], 4, elastic=True),
        Column("trend", least=7, paint=_trend),
        Column("observer", lambda _, state: [(state.observer.name, MUTED)], 14, optional=2),
        Column("sensor", lambda _, one: [(", ".join(one.sensors + one.validators), MUTED)], 14, optional=3),
    ),
    lambda _, state: " ".join([state.name, state.observer.name, *state.sensors, *state.validators]),
    "No states here.",
)


def _role(network: NetworkView, name: str) -> Line:
    role = network.status["channels"][name].text("role")
    return [(role, WARN if role == "unknown" else MUTED)]


def _reasons(network: NetworkView, name: str) -> str:
    dropped = network.status["channels"][name]["dropped"].counts()
    return ", ".join(f"{formats.count(count)} {reason}" for reason, count in dropped)


def _dropped(network: NetworkView, name: str) -> Line:
    reasons = _reasons(network, name)
    return [(reasons, WARN) if reasons else ("0", MUTED)]


def _measures(network: NetworkView, name: str) -> str:
    return network.description["channels"][name].text("measures")


def _channel_words(network: NetworkView, name: str) -> str:
    channel = network.status["channels"][name]
    parts = channel.text("role"), channel.text("source"), _measures(network, name), _reasons(network, name)
    return " ".join([name, *parts])


CHANNELS = TableSpec(
    "Channels",
    _names("channels"),
    (
        Column("name", _name, 10, elastic=True),
        Column("role", _role),
        Column("measures", lambda network, name: [(_measures(network, name), MUTED)], optional=3),
        Column("value", _number("channels", "value", formats.quantity), 8, right=True),
        Column("age", _age("channels"), 6, right=True),
        Column("received", _number("channels", "received", formats.count), right=True),
        Column("source", _text("channels", "source", MUTED), optional=2),
        Column("dropped", _dropped, 12, elastic=True),
    ),
    _channel_words,
    "This network has no channels.",
)


def _all_dropped(network: NetworkView, name: str) -> Line:
    total = sum(count for _, count in network.status["channels"][name]["dropped"].counts())
    return [(formats.count(total), WARN if total else MUTED)]


CHANNELS_IN_BRIEF = replace(
    CHANNELS,
    columns=(
        *CHANNELS.without("role", "measures", "source", "dropped").columns,
        Column("dropped", _all_dropped, right=True),
    ),
)

SOURCES = TableSpec(
    "Sources",
    _names("sources"),
    (
        Column("name", _name, 8, elastic=True),
        Column("received", _number("sources", "received", formats.count), right=True),
        Column("lost", _number("sources", "lost", formats.count, alarming=True), right=True),
        Column("skew", _number("sources", "skew", lambda s: formats.duration(s, sign="+")), 7, right=True),
        Column("age", _age("sources"), 6, right=True),
    ),
    lambda _, name: name,
    "No publisher has sent anything yet.",
)

DROPPED = TableSpec(
    "Dropped messages",
    lambda network: network.status["dropped"].counts(),
    (
        Column("reason", lambda _, entry: [(entry[0], "")], 8, elastic=True),
        Column("count", lambda _, entry: [(formats.count(entry[1]), WARN)], right=True),
    ),
    lambda _, entry: entry[0],
    "None.",
)


def _paired(key: str) -> Cell:
    def cell(network: NetworkView, name: str) -> Line:
        score = network.status["validation"][name]
        return [(formats.quantity(score.number(key), score.number("std")), "")]

    return cell


def _band(network: NetworkView, name: str) -> Line:
    return [(formats.band(network.status["validation"][name].number("std")), "")]


def _error(network: NetworkView, name: str) -> Line:
    score = network.status["validation"][name]
    reading, estimate = score.number("reading"), score.number("estimate")
    error = None if reading is None or estimate is None else estimate - reading
    return [(formats.quantity(error, score.number("std"), sign="+"), STRONG)]


def _inside(network: NetworkView, name: str) -> Line:
    score = network.status["validation"][name]
    inside, style = score.number("inside"), ""
    if inside is not None and (score.number("count") or 0) >= SCORED:
        style = GOOD if inside >= 0.9 else WARN if inside >= 0.7 else BAD
    return [(formats.share(inside), style)]


def _validators(network: NetworkView) -> list[str]:
    """Those that have no score yet are listed too."""
    channels = network.status["channels"]
    declared = [name for name in channels.names() if channels[name].text("role") == "validation"]
    return list(dict.fromkeys(declared + network.status["validation"].names()))


def measured(network: NetworkView, name: str) -> str:
    """The name of the state that a channel measures, if any."""
    return _measures(network, name) or network.status["validation"][name].text("state")


VALIDATION = TableSpec(
    "Validation",
    _validators,
    (
        Column("channel", _name, 8, elastic=True),
        Column("state", lambda network, name: [(measured(network, name), MUTED)], 8, elastic=True),
        Column("reading", _paired("reading"), right=True),
        Column("estimate", _paired("estimate"), right=True),
        Column("±95 %", _band, right=True, optional=1),
        Column("error", _error, right=True),
        Column("RMSE", _paired("rmse"), right=True),
        Column("in band", _inside, right=True),
        Column("readings", _number("validation", "count", formats.count), right=True, optional=2),
    ),
    lambda network, name: f"{name} {measured(network, name)}",
    "No validation sensors. Give a sensor `fuse: false` in the launch file: the observers then never use it, "
    "and its readings are scored against the estimate here.",
)

EVENTS = TableSpec(
    "Events",
    lambda network: [Fields(event) for event in reversed(network.status.sequence("events"))],
    (
        Column("time", lambda _, event: [(formats.timestamp(event.number("at")), MUTED)]),
        Column("event", lambda _, event: [(event.text("text"), "")], 10, elastic=True),
    ),
    lambda _, event: event.text("text"),
    "Nothing has happened yet. Restarts and new runs appear here, newest first.",
)
