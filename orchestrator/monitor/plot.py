"""Draws series in character cells: a sparkline, and a mean within its band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...nodes.intake.scores import BAND
from .lines import Line
from .model import StateView

BLOCKS = " ▁▂▃▄▅▆▇█"
DOTS = ((0x40, 0x04, 0x02, 0x01), (0x80, 0x20, 0x10, 0x08))  # braille, by column and then from below


class Colours(NamedTuple):
    mean: str
    band: str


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


def plot(
    times: np.ndarray,
    mean: np.ndarray,
    reach: np.ndarray,
    size: tuple[int, int],
    colours: Colours,
    *,
    gaps: bool,
) -> list[Line]:
    """The cells, one piece each and the bottom row first. `mean` and `reach` are in rows."""
    columns, rows = size
    at = np.linspace(times[0], times[-1], 2 * columns)
    steps = np.diff(times)
    # Leave a gap where estimates are missing, rather than draw a line that nobody estimated.
    longest = max(5 * np.median(steps), 2 * (at[1] - at[0])) if gaps else np.inf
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
        [_cell(dots[row][x], bottoms[x] - row, tops[x] - row, colours) for x in range(columns)]
        for row in range(rows)
    ]


def _cell(dots: int, bottom: float, top: float, colours: Colours) -> tuple[str, str]:
    """One cell, which spans 0 to 1, of a band from `bottom` to `top`."""
    covered = min(top, 1) - max(bottom, 0)
    if dots:
        return chr(0x2800 + dots), f"{colours.mean} on {colours.band}" if covered > 0.5 else colours.mean
    if covered < 1 / 16:
        return " ", ""
    if covered > 15 / 16:
        return " ", f"on {colours.band}"
    if bottom <= 1 - top:
        return BLOCKS[round(8 * min(top, 1))], colours.band
    return BLOCKS[round(8 * bottom)], f"{colours.band} reverse"


def joined(cells: Line) -> Line:
    line: Line = []
    for text, style in cells:
        if line and line[-1][1] == style:
            text = line.pop()[0] + text
        line.append((text, style))
    return line
