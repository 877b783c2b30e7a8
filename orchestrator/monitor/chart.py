"""A state's chart: its recent estimates, then its forecast and its limits."""

from __future__ import annotations

import numpy as np

from ...nodes.intake.scores import BAND
from ..alarm_text import describe_crossing
from . import formats, limits
from .forecasts import StateForecast
from .history import Series
from .lines import ACCENT, BAD, MUTED, STRONG, WARN, Line, heading, length, spread
from .model import StateView
from .plot import Colours, joined, plot

PAST, FUTURE = Colours("bright_cyan", "#24445c"), Colours("bright_magenta", "#43345a")
_LEAST_SHARE = 1 / 3  # Of the width, for each of past and future. Between that, they have one time scale.


def chart(
    state: StateView, width: int, height: int, forecast: StateForecast | None = None, *, stale: bool = False
) -> list[Line]:
    value, spread_now = state.latest()
    title = [
        (state.name, f"{STRONG} {ACCENT}"),
        (f"  {formats.quantity(value, spread_now)} {formats.band(spread_now)} {state.unit}", ""),
        ("  stale" if stale else "", WARN),
    ]
    lines = [heading(title, f"{state.observer.name} · mean and 95 % band", width)]
    past = state.observer.history.series(state.column)
    if len(past[0]) < 2 or height < 4:
        return [*lines, [(" The chart begins with the second estimate.", MUTED)]]
    future = _after(forecast.series, past[0][-1]) if forecast else None
    notes = _notes(forecast)[: height - 4] if forecast and future else []
    rows = height - 2 - len(notes)

    low, high = _range([past, future] if future else [past])
    step = (high - low) / rows
    marked = range(0, rows, max(1, (rows - 1) // 4))
    labels = {row: (formats.quantity(low + (row + 0.5) * step, step), MUTED) for row in marked}
    levels = [one.number("limit") for one in forecast.limits] if forecast else []
    ruled = {int((one - low) / step): one for one in levels if one is not None and low <= one < high}
    labels |= {row: (formats.quantity(level, step), BAD) for row, level in ruled.items()}
    margin = max(len(label) for label, _ in labels.values()) + 1
    columns = max(3, width - margin - 3)

    def draw(series: Series, room: int, colours: Colours) -> list[Line]:
        times, mean, std = series
        return plot(times, (mean - low) / step, BAND * std / step, (room, rows), colours, gaps=series is past)

    ahead = _columns_ahead(past[0], future[0], columns) if future else 0
    cells = draw(past, columns - ahead, PAST)
    if future:
        cells = [left + right for left, right in zip(cells, draw(future, ahead, FUTURE), strict=True)]
    for row in reversed(range(rows)):
        label, style = labels.get(row, ("", MUTED))
        axis = label.rjust(margin) + (" ┤" if label else " │")
        lines.append([(axis, style), *joined(_with_rule(cells[row]) if row in ruled else cells[row])])
    return [*lines, _time_axis(past[0], future[0] if future else None, margin + 2, ahead, width), *notes]


def _after(series: Series, now: float) -> Series | None:
    """The part of a forecast that estimates have not yet replaced."""
    times, mean, std = series
    if times[-1] <= now:
        return None
    at: np.ndarray = np.r_[max(now, times[0]), times[times > max(now, times[0])]]
    return at, np.interp(at, times, mean), np.interp(at, times, std)


def _notes(forecast: StateForecast) -> list[Line]:
    notes = [
        [(f" {describe_crossing(one.raw, forecast.horizon)}", limits.style(one))] for one in forecast.limits
    ]
    if forecast.status != "ok":
        notes.append([(f" The forecast starts from estimates that are not ok: {forecast.status}.", WARN)])
    return notes


def _range(parts: list[Series]) -> tuple[float, float]:
    """Room for the band, except where it was far wider than usual, as it is at the start of a run."""
    mean = np.concatenate([mean for _, mean, _ in parts])
    reach = BAND * np.concatenate([np.minimum(std, max(3 * np.median(std), std[-1])) for *_, std in parts])
    low, high = float((mean - reach).min()), float((mean + reach).max())
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) or 1.0
    return low - margin, high + margin


def _columns_ahead(past: np.ndarray, future: np.ndarray, columns: int) -> int:
    share = np.ptp(future) / (np.ptp(past) + np.ptp(future))
    return round(columns * min(max(_LEAST_SHARE, float(share)), 1 - _LEAST_SHARE))


def _with_rule(cells: Line) -> Line:
    """A row with a limit's line, which passes behind the mean and over the band."""
    return [
        (text, style) if text >= "\u2800" else ("╌", f"{BAD} {style}" if style.startswith("on ") else BAD)
        for text, style in cells
    ]


def _time_axis(past: np.ndarray, future: np.ndarray | None, indent: int, ahead: int, width: int) -> Line:
    left: Line = [(" " * indent + formats.timestamp(past[0]), MUTED)]
    now = formats.timestamp(past[-1])
    if future is None:
        return spread(left, [(now + " ", MUTED)], width)
    end: Line = [(formats.timestamp(future[-1]) + " ", FUTURE.mean)]
    word: Line = [("▏forecast", FUTURE.mean)]
    right = spread(word if length(word + end) < ahead else [], end, ahead + 1)
    return spread(left, [(now, MUTED), *right], width)
