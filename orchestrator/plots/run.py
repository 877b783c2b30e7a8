"""What is kept of a run in order to draw it, and which of its states deserve a panel."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.expressions.syntax import channels_of
from ...nodes.intake.scores import BAND
from ...nodes.intake.settings import Channel
from ..alarm_text import describe
from ..forecasting import Crossing
from ..launchfile import LaunchFile
from ..studies.replay import Rows
from .bins import Bins
from .statuses import StatusShading

USUAL_PANELS = 4  # One each for an alarmed, a validated, an uncertain and a measured state.


@dataclass
class Span:
    """One alarm, in the run's seconds."""

    label: str
    since: float
    raised: float
    cleared: float
    states: list[str]


class RunData:
    """Times count from the first estimate. Only what lies in `window` is kept.

    Give it the estimates first. Without a launch file there are no units and no sensors.
    """

    def __init__(
        self, launch: LaunchFile | None, names: Iterable[str], window: tuple[float, float] = (0.0, math.inf)
    ) -> None:
        self.launch, self.window = launch, window
        self.units = dict(launch.names) if launch else {}
        self.channels = dict(launch.channels) if launch else {}
        self._width = launch.period if launch else 1e-6
        self.estimates = Bins(names, self._width)
        self.readings = self.truth = Bins((), self._width)
        self.statuses = StatusShading(window)
        self.origin = math.nan
        self.length = 0.0
        self.forecast_from = math.inf
        """The estimates after this time are forecasts."""
        self.crossings: list[Crossing] = []
        """The forecast's warning limits, with the soonest reached first."""
        self._stds: dict[str, float] = {}
        self._alarms: dict[tuple[str, float], dict[str, Any]] = {}

    @property
    def limits(self) -> tuple[float, float]:
        return max(self.window[0], 0.0), min(self.window[1], self.length)

    def include(self, launch: LaunchFile) -> None:
        """Know the states and the sensors that a later launch file adds."""
        self.units, self.channels = launch.names | self.units, launch.channels | self.channels

    def estimate(self, t: float, names: Sequence[str], mean: Floats, std: Floats) -> None:
        self.origin = t if math.isnan(self.origin) else self.origin
        self.length = max(self.length, t := t - self.origin)
        if self.window[0] <= t <= self.window[1]:
            self.estimates.add(t, names, mean, BAND * std)
            self._stds.update(zip(names, std.tolist(), strict=True))

    def alarm(self, alarm: Mapping[str, Any]) -> None:
        """A message as on the bus. An alarm's last revision before it clears gives its label."""
        alarm = {**alarm, "suspects": [str(name) for name in alarm["suspects"]]}
        known = self._alarms.setdefault((str(alarm["id"]), float(alarm["raised"])), dict(alarm))
        if alarm["state"] == "cleared":
            known["cleared"] = float(alarm["t"])
        else:
            known.update(alarm)

    def sensors(self, state: str) -> dict[str, Channel]:
        channels = self.channels.items()
        return {name: one for name, one in channels if one.measures in (state, f"{state} + {name}.offset")}

    def read(self, rows: Rows, states: Iterable[str]) -> None:
        channels = {name: one for state in states for name, one in self.sensors(state).items()}
        self.readings = self._binned(rows, channels)

    def read_truth(self, rows: Rows, states: Iterable[str]) -> None:
        self.truth = self._binned(rows, {name: Channel("validation") for name in states})

    def spans(self) -> list[Span]:
        (start, end), spans = self.limits, []
        for (_, raised), alarm in self._alarms.items():
            since = alarm["since"] if isinstance(alarm.get("since"), int | float) else raised
            since, raised, cleared = (
                t - self.origin for t in (since, raised, alarm.get("cleared", math.inf))
            )
            states = [state for name in alarm["suspects"] for state in self._affected(name)]
            spans.append(Span(describe(alarm), since, raised, cleared, states))
        return [span for span in spans if span.raised <= end and span.cleared >= start]

    def notable(self) -> list[str]:
        """Those that may reach a limit, and the alarmed, the validated and the least known states, in turn. A
        measured one is always there."""
        stds = {name: self._stds.get(name, math.nan) for name in self.estimates.index}
        stds = {name: std for name, std in stds.items() if math.isfinite(std)}
        channels = self.channels.values()
        alarmed = [state for span in self.spans() for state in span.states[:1]]
        validated = [one.measures for one in channels if one.role == "validation"]
        fused = [one.measures for one in channels if one.role == "sensor"]
        # Stds compare only within a unit, and what follows from the vertices tells less than they do.
        plant = self.launch.plant if self.launch else None
        by_unit: dict[str, list[str]] = {}
        for name in sorted(stds, key=lambda name: -stds[name]):
            if not (plant and (name in plant.quantities or name in plant.hosts)):
                by_unit.setdefault(self.units.get(name, ""), []).append(name)
        uncertain = _in_turn(*sorted(by_unit.values(), key=len, reverse=True))
        limited = [one.state for one in self.crossings if one.earliest is not None]
        first = [name for name in _in_turn(limited, alarmed, validated, uncertain[:1]) if name in stds][
            :USUAL_PANELS
        ]
        if not set(first) & set(fused):
            first = first[: USUAL_PANELS - 1] + [name for name in fused if name in stds][:1]
        return list(dict.fromkeys(first + uncertain + list(stds)))[:USUAL_PANELS]

    def _affected(self, suspect: str) -> list[str]:
        """Where a fault of a sensor, a state or an input shows."""
        if not self.launch or suspect in self.units:
            return [suspect]
        plant, channel = self.launch.plant, self.channels.get(suspect)
        if channel and channel.measures:
            return [channel.measures.removesuffix(f" + {suspect}.offset")]
        powers = plant.graph.nodes(data="powers", default=())
        driven = [name for name, terms in powers if any(suspect in channels_of(term) for term in terms)]
        # An actuator's lag is a state named after its edge, and follows the command whatever the fault.
        return [name.rpartition(".")[0] if name in plant.hosts else name for name in driven] + [
            edge["name"] or target
            for _, target, edge in plant.graph.edges(data=True)
            if suspect in (*channels_of(edge["law"].command()), *channels_of(edge["gains"][0]))
        ]

    def _binned(self, rows: Rows, channels: Mapping[str, Channel]) -> Bins:
        bins, (start, end) = Bins(channels, self._width / 16), self.limits
        for t, row in rows:
            if start <= t - self.origin <= end:
                values = {
                    name: raw * one.scale + one.offset
                    for name, one in channels.items()
                    if isinstance(raw := row.get(name), int | float)
                }
                bins.add(t - self.origin, list(values), np.array(list(values.values())))
        return bins


def _in_turn(*lists: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(chain(*zip_longest(*lists))) if name is not None]
