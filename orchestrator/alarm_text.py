"""Puts an alarm message into words, for the monitor, the plots and the commands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..graphs.errors import listing
from ..nodes.bus.fields import Fields
from ..nodes.intake.scores import BAND


def describe(alarm: Mapping[str, Any], *, with_time: bool = False) -> str:
    fields = Fields(alarm)
    text = f"{suspects_text(fields)}: {fields.text('kind')} {size_text(fields)}".rstrip()
    if fields.text("kind") == "limit" and "side" in alarm:
        text = describe_crossing({**alarm, "state": suspects_text(fields)}, fields.number("horizon") or 0)
    if not with_time:
        return text
    state = "revised" if alarm.get("revised") else fields.text("state")
    return f"alarm {state} at t = {fields.number('t'):.10g} by {fields.text('observer')}, {text}"


def describe_crossing(crossing: Mapping[str, Any], horizon: float) -> str:
    """One entry of a forecast's `limits`."""
    fields = Fields(crossing)
    state, limit = fields.text("state"), f"its {fields.text('side')} of {fields.number('limit') or 0:g}"
    earliest, expected, latest = map(fields.number, ("earliest", "expected", "latest"))
    if earliest is None:
        return f"{state} does not reach {limit} within {horizon:g} s"
    if expected is None:
        return f"{state} may reach {limit} in {_seconds(earliest)} s, but probably not within {horizon:g} s"
    if not expected:
        return f"{state} has reached {limit}"
    end = f"over {horizon:g}" if latest is None else _seconds(latest)
    return f"{state} reaches {limit} in {_seconds(expected)} s ({_seconds(earliest)} to {end} s)"


def _seconds(seconds: float) -> str:
    return f"{seconds:.0f}" if seconds >= 10 else f"{seconds:.2g}"


def suspects_text(alarm: Fields) -> str:
    return listing(map(str, alarm.sequence("suspects")), 4).replace(", ", " or ")


def size_text(alarm: Fields) -> str:
    size, std = alarm.number("size"), alarm.number("size_std")
    if alarm.text("kind") == "limit" and (limit := alarm.number("limit")) is not None:
        expected = alarm.number("expected")
        when = "" if expected is None else f" in {_seconds(expected)} s" if expected else " reached"
        return f"{alarm.text('side')} {limit:g}{when}"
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
