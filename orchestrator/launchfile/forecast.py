"""Reads the `forecast` section."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase

from ...graphs.errors import InputError, suggest
from .description import ForecastSettings, LaunchFile, Limit
from .node import YamlNode

MOST_TICKS = 1_000_000  # in a horizon. A named model takes minutes for these, and a table gigabytes.
_EXAMPLE = "forecast: {horizon: 600, limits: {winding: {max: 120}}}"


def horizon_ticks(seconds: float, launch: LaunchFile) -> int:
    """The whole ticks in a horizon, which must reach a tick of the estimates."""
    period, least = launch.period, launch.primary_period
    if not least * (1 - 1e-9) <= seconds <= MOST_TICKS * period:
        raise InputError(
            f"the horizon is {seconds:g} s, and the estimates tick every {least:g} s",
            f"Give from {least:g} to {MOST_TICKS * period:.10g} seconds.",
        )
    return math.floor(seconds / period + 1e-6)


def read_forecast(section: YamlNode, launch: LaunchFile) -> ForecastSettings:
    fields = section.fields(("horizon", "every", "limits", "alarm_on"), _EXAMPLE, needed=["horizon"])
    horizon = fields["horizon"].positive()
    try:
        horizon_ticks(horizon, launch)
    except InputError as error:
        raise fields["horizon"].error(error.problem, error.mend) from None
    every = fields["every"].positive() if "every" in fields else None
    if every and every > horizon:
        raise fields["every"].error(
            f"with a forecast of {horizon:g} s every {every:g} s, a limit could be reached between two",
            "Lower `every` to a small part of the horizon.",
        )
    return ForecastSettings(
        horizon,
        every,
        tuple(_limits(fields["limits"], launch.names)) if "limits" in fields else (),
        fields["alarm_on"].choice(("mean", "band")) if "alarm_on" in fields else "mean",
    )


def _limits(section: YamlNode, names: Collection[str]) -> Iterator[Limit]:
    """Where two entries give one state the same kind of limit, the later one holds."""
    found: dict[str, dict[str, float]] = {}
    for pattern, node in section.entries("limits: {winding: {max: 120}}").items():
        states = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
        if not states:
            raise node.error(f"there is a limit for '{pattern}', which is no state", suggest(pattern, names))
        if not (sides := node.fields(("min", "max"), f"{pattern}: {{max: 120}}")):
            raise node.error(f"'{pattern}' has no limit", "Give it a `max`, a `min` or both.")
        for state in states:
            found[state] = own = found.get(state, {}) | {side: one.number() for side, one in sides.items()}
            if own.get("min", -math.inf) >= own.get("max", math.inf):
                raise node.error(f"the `min` of '{state}' is not below its `max`", "Correct one of them.")
    return (Limit(state, side, value) for state, own in found.items() for side, value in own.items())
