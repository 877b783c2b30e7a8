"""How numbers, times and statuses are written."""

from __future__ import annotations

import math
import time

from ...nodes.intake.scores import BAND
from .lines import BAD, GOOD, WARN

MISSING = "–"
UNIX = (1e9, 1e10)  # stamps in this range, the years 2001 to 2286, are shown as dates

MEANINGS = {
    "ok": "all is well",
    "starting": "its process is starting",
    "waiting": "it has had no tick yet",
    "missing-sensor": "a sensor is silent",
    "alarm": "it has found a fault",
    "misfit": "its readings contradict it",
    "predicting": "its sensors are silent",
    "stale-input": "an input is out of date",
    "isolated": "a neighbour or parent is away",
    "bad-input": "an input is impossible",
    "failing": "its model or estimator erred",
    "partial": "a child is away or degraded",
    "covering": "it stands in for a leaf",
    "covered": "its parent stands in for it",
    "restarted": "its process was restarted",
    "recovering": "after a repair or a long silence",
    "down": "it is not answering",
    "failed": "it kept dying, and was given up",
}
AWAY = ("down", "failed")


def status_style(status: str) -> str:
    return GOOD if status == "ok" else BAD if status in AWAY else WARN


def quantity(value: float | None, std: float | None = None, *, sign: str = "") -> str:
    """Three decimals, so that a column lines up; more if `std` is finer, and fewer for large values."""
    if value is None:
        return MISSING
    size = abs(value)
    if size >= 1e8:
        return f"{value:{sign}.3e}"
    finest = std if std and std > 0 else size / 10
    decimals = 1 if size >= 1e4 else 3
    if finest:
        decimals = max(decimals, -math.floor(math.log10(max(finest, 1e-300))))
    if decimals > 6 and 0 < size < 1e-3:
        return f"{value:{sign}.3e}"
    return f"{value:{sign}.{min(decimals, 6)}f}"


def band(std: float | None) -> str:
    return MISSING if std is None else "±" + quantity(BAND * std, std)


def count(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:,.0f}" if abs(value) < 1e12 else f"{value:.1e}"


def brief(value: float | None) -> str:
    """About four characters, for the narrow columns of the tree."""
    if value is None:
        return MISSING
    if value >= 1e6 or value < 0:
        return f"{value:.0e}"
    if value >= 9999.5:
        return f"{value / 1000:.0f}k"
    return f"{value:.{0 if value >= 9.95 or not value else 1 if value >= 0.095 else 2}f}"


def share(value: float | None) -> str:
    return MISSING if value is None else f"{count(100 * value)} %"


def duration(seconds: float | None, *, sign: str = "") -> str:
    if seconds is None:
        return MISSING
    size = abs(seconds)
    for unit, span in (("y", 31_557_600), ("d", 86_400), ("h", 3600), ("min", 60)):
        if size >= 2 * span:
            return f"{seconds / span:{sign}.3g} {unit}"
    return f"{seconds:{sign}.{1 if size < 10 else 0}f} s"


def period(seconds: float | None) -> str:
    return MISSING if seconds is None else f"{seconds:g} s"


def timestamp(t: float | None, *, date: bool = False) -> str:
    """Local time for a Unix stamp, and seconds for any other."""
    if t is None:
        return MISSING
    if UNIX[0] <= t < UNIX[1]:
        return time.strftime("%Y-%m-%d %H:%M:%S" if date else "%H:%M:%S", time.localtime(t))
    return f"{round(t, 3):,.12g} s"


def identifier(value: float | None) -> str:
    return MISSING if value is None else f"{value:.0f}"
