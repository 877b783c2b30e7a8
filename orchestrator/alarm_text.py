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
    if not with_time:
        return text
    state = "revised" if alarm.get("revised") else fields.text("state")
    return f"alarm {state} at t = {fields.number('t'):.10g} by {fields.text('observer')}, {text}"


def suspects_text(alarm: Fields) -> str:
    return listing(map(str, alarm.sequence("suspects")), 4).replace(", ", " or ")


def size_text(alarm: Fields) -> str:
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
