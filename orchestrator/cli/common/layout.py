"""Paragraphs, tables and JSON for standard output. Names from files pass through as plain text."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from .terminal import plain

WIDTH = 80
_SHORT_NAME = 16  # a line of its own for such a name reads worse than a row that is a little too wide


def paragraph(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def table(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """`align` has < or > for each column. A name too long for the first gets a line of its own."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    excess = sum(widths) + 2 * (len(widths) - 1) - WIDTH
    widths[0] = max(cell_len(rows[0][0]), min(widths[0], _SHORT_NAME), widths[0] - max(excess, 0))
    lines = []
    for name, *cells in rows:
        if cell_len(name) > widths[0]:
            lines.append(name)
            name = ""
        padded = []
        for cell, width, side in zip([name, *cells], widths, align, strict=True):
            gap = " " * (width - cell_len(cell))
            padded.append(cell + gap if side == "<" else gap + cell)
        lines.append("  ".join(padded).rstrip())
    return lines


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".") if value else "0"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def show(lines: Iterable[str]) -> None:
    print(plain("\n".join(lines)))


def show_json(data: Any) -> None:
    """JSON has no infinity or NaN, so those become null."""
    print(json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=2))
