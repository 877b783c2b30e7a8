"""What the monitor knows of a network. It owns no socket and reads no clock."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from ...nodes.bus.fields import Fields
from .forecasts import ForecastMessage, StateForecast
from .history import EstimateHistory


@dataclass(eq=False)
class ObserverView:
    name: str
    described: Fields
    guide: str
    """The branches drawn before its name in the tree."""
    history: EstimateHistory
    children: list[ObserverView] = field(default_factory=list)

    def subtree(self) -> set[ObserverView]:
        members = [self]
        for member in members:
            members.extend(member.children)
        return set(members)


@dataclass(eq=False)
class StateView:
    name: str
    unit: str
    observer: ObserverView
    column: int
    sensors: list[str] = field(default_factory=list)
    validators: list[str] = field(default_factory=list)

    def latest(self) -> tuple[float | None, float | None]:
        return self.observer.history.latest(self.column)


class NetworkView:
    """The description, the last status, the recent estimates and the last forecasts."""

    def __init__(self) -> None:
        self.description = Fields()
        self.status = Fields()
        self.stale = False
        """True while the network is silent, so that what is held here may be out of date."""
        self.observers: dict[str, ObserverView] = {}
        """In the order of the drawn tree."""
        self.states: list[StateView] = []
        """The launch file's own states first, then the others, level by level."""
        self._named: dict[str, StateView] = {}
        self._journal = ""
        """It changes when the network starts afresh."""
        self._forecasts: dict[str, ForecastMessage] = {}
        """By observer. The bus may send them before its description."""

    @property
    def name(self) -> str:
        return self.description.text("name")

    def state(self, name: str) -> StateView | None:
        return self._named.get(name)

    def report(self, observer: ObserverView) -> Fields:
        return self.status["observers"][observer.name]

    def condition(self, observer: ObserverView) -> str:
        return self.report(observer).text("status") or "unknown"

    def forecast(self, state: StateView) -> StateForecast | None:
        message = self._forecasts.get(state.observer.name)
        return message.of(state.name, state.observer.history.run) if message else None

    def describe(self, message: Fields) -> bool:
        """Take a `network/` message, and say whether it is of a network that has run on since the last one.

        Trends survive by name if so, and also if it describes the network already known.
        """
        journal, self._journal = self._journal, message.text("journal")
        ran_on = bool(journal) and journal == self._journal
        description = Fields(
            {key: value for key, value in message.raw.items() if key not in ("boot", "journal", "latest")}
        )
        if description.raw != self.description.raw:
            if self.description:
                self._forecasts.clear()
            before = self._named if ran_on else {}
            self.description = description
            self.status = Fields()
            self.observers = _tree(description["observers"])
            self._list_states()
            for observer in self.observers.values():
                known = (before[name] for name in observer.described["states"].names() if name in before)
                if state := next(known, None):
                    observer.history.take_over(state.observer.history)
        for name, observer in self.observers.items():
            if latest := message["latest"][name]:
                observer.history.add(latest)
            elif not ran_on:
                observer.history.clear()
        return ran_on

    def take_status(self, status: Fields) -> bool:
        """Take a `status/` message, and say whether it begins a new run."""
        before, run = self.status.number("run"), status.number("run")
        self.status = status
        if status["forecast"].number("t") is None:  # any that are held are from an earlier launch
            self._forecasts.clear()
        if before is None or run is None or run == before:
            return False
        for observer in self.observers.values():
            if observer.history.run != run:
                observer.history.clear()
        return True

    def take_estimate(self, name: str, estimate: Fields) -> None:
        if observer := self.observers.get(name):
            observer.history.add(estimate)

    def take_forecast(self, name: str, payload: bytes) -> None:
        self._forecasts[name] = ForecastMessage(payload)

    def _list_states(self) -> None:
        self.states = []
        for observer in sorted(self.observers.values(), key=_rank):
            units = observer.described["states"]
            self.states += [
                StateView(name, units.text(name), observer, column)
                for column, name in enumerate(units.names())
            ]
        # A super-state of one vertex may share its name; sensors belong to the vertex.
        self._named = {state.name: state for state in reversed(self.states)}
        channels = self.description["channels"]
        for name in channels.names():
            if state := self.state(channels[name].text("measures")):
                fused = channels[name].text("role") != "validation"
                (state.sensors if fused else state.validators).append(name)


def _rank(observer: ObserverView) -> tuple[bool, float]:
    return not observer.described.raw.get("primary"), observer.described.number("level") or 1


def _tree(described: Fields) -> dict[str, ObserverView]:
    """The observers depth first. One whose parent is unknown is a root."""
    below = defaultdict(list)
    for name in described.names():
        below[described[name].text("parent")].append(name)
    roots = [name for name in described.names() if described[name].text("parent") not in described.raw]
    observers: dict[str, ObserverView] = {}
    stack: list[tuple[str, ObserverView | None, str, str]]
    stack = [(name, None, "", "") for name in reversed(roots + described.names())]
    while stack:
        name, parent, guide, indent = stack.pop()
        if name in observers:
            continue
        history = EstimateHistory(described[name]["states"].names())
        observer = observers[name] = ObserverView(name, described[name], guide, history)
        if parent:
            parent.children.append(observer)
        for from_last, child in enumerate(reversed(below[name])):
            branch, trunk = ("├ ", "│ ") if from_last else ("└ ", "  ")
            stack.append((child, observer, indent + branch, indent + trunk))
    return observers
