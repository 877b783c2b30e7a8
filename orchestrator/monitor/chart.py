"""A state's recent history in text: a sparkline, and a chart of the mean within its band."""

from __future__ import annotations

import numpy as np

from ...nodes.intake.scores import BAND
from . import formats
from .lines import ACCENT, MUTED, STRONG, WARN, Line, heading, spread
from .model import StateView

BLOCKS = " ▁▂▃▄▅▆▇█"
SHADE = "#24445c"
DOTS = ((0x40, 0x04, 0x02, 0x01), (0x80, 0x20, 0x10, 0x08))  # braille, by column and then from below


def sparkline(state: StateView, width: int) -> str:
    """The whole history, newest at the right."""
    _, mean, std = state.observer.history.series(state.column)
    if not len(mean) or width < 1:
        return ""
    starts = np.linspace(0, len(mean), min(width, len(mean)) + 1).astype(int)
    points = np.add.reduceat(mean, starts[:-1]) / np.diff(starts)
    low, high = points.min(), points.max()
    # The scale is never finer than the band, so that noise looks as flat as it is.
    span = max(high - low, 2 * BAND * std[-1], abs(high) * 1e-9, 1e-300)
    levels = np.clip(4 + 7 * (points - (low + high) / 2) / span + 0.5, 1, 7).astype(int)
    return "".join(BLOCKS[level] for level in levels).rjust(width)


def chart(state: StateView, width: int, height: int, *, stale: bool = False) -> list[Line]:
    value, spread_now = state.latest()
    title = [
        (state.name, f"{STRONG} {ACCENT}"),
        (f"  {formats.quantity(value, spread_now)} {formats.band(spread_now)} {state.unit}", ""),
        ("  stale" if stale else "", WARN),
    ]
    lines = [heading(title, f"{state.observer.name} · mean and 95 % band", width)]
    times, mean, std = state.observer.history.series(state.column)
    rows = height - 2
    if len(times) < 2 or rows < 2:
        return [*lines, [(" The chart begins with the second estimate.", MUTED)]]

    low, high = _limits(mean, std)
    step = (high - low) / rows
    marked = range(0, rows, max(1, (rows - 1) // 4))
    labels = {row: formats.quantity(low + (row + 0.5) * step, step) for row in marked}
    margin = max(len(label) for label in labels.values()) + 1
    columns = max(1, width - margin - 3)
    plot = _plot(times, (mean - low) / step, BAND * std / step, columns, rows)
    for row in reversed(range(rows)):
        axis = labels.get(row, "").rjust(margin) + (" ┤" if row in labels else " │")
        lines.append([(axis, MUTED), *plot[row]])
    first, last = formats.timestamp(times[0]), formats.timestamp(times[-1])
    return [*lines, spread([(" " * (margin + 2) + first, MUTED)], [(last + " ", MUTED)], width)]


def _limits(mean: np.ndarray, std: np.ndarray) -> tuple[float, float]:
    """Room for the band, except where it was far wider than usual, as it is at the start of a run."""
    reach = BAND * np.minimum(std, max(3 * np.median(std), std[-1]))
    low, high = float((mean - reach).min()), float((mean + reach).max())
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) or 1.0
    return low - margin, high + margin


def _plot(times: np.ndarray, mean: np.ndarray, reach: np.ndarray, columns: int, rows: int) -> list[Line]:
    """The cells, bottom row first. `mean` and `reach` are in rows."""
    at = np.linspace(times[0], times[-1], 2 * columns)
    steps = np.diff(times)
    # Leave a gap where estimates are missing, rather than draw a line that nobody estimated.
    longest = max(5 * np.median(steps), 2 * (at[1] - at[0]))
    known = steps[np.clip(np.searchsorted(times, at) - 1, 0, len(steps) - 1)] <= longest
    known[-1] = True
    middle, half = np.interp(at, times, mean), np.interp(at, times, reach)

    heights = np.clip(4 * middle, 0, 4 * rows - 1).astype(int).tolist()
    dots = [[0] * columns for _ in range(rows)]
    for x in np.flatnonzero(known).tolist():
        now, before = heights[x], heights[x - 1 if x and known[x - 1] else x]
        for y in range(min(now, before + 1), max(now, before - 1) + 1):
            dots[y // 4][x // 2] |= DOTS[x % 2][y % 4]

    bottoms, tops = (np.where(known, edge, -1)[1::2].tolist() for edge in (middle - half, middle + half))
    return [
        _joined([_cell(dots[row][x], bottoms[x] - row, tops[x] - row) for x in range(columns)])
        for row in range(rows)
    ]


def _cell(dots: int, bottom: float, top: float) -> tuple[str, str]:
    """One cell, which spans 0 to 1, of a band from `bottom` to `top`."""
    covered = min(top, 1) - max(bottom, 0)
    if dots:
        return chr(0x2800 + dots), f"bright_cyan on {SHADE}" if covered > 0.5 else "bright_cyan"
    if covered < 1 / 16:
        return " ", ""
    if covered > 15 / 16:
        return " ", f"on {SHADE}"
    if bottom <= 1 - top:
        return BLOCKS[round(8 * min(top, 1))], SHADE
    return BLOCKS[round(8 * bottom)], f"{SHADE} reverse"


def _joined(cells: Line) -> Line:
    line: Line = []
    for text, style in cells:
        if line and line[-1][1] == style:
            text = line.pop()[0] + text
        line.append((text, style))
    return line
