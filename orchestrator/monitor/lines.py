"""Lines of styled text. Nothing here is markup, so a name from the bus can only ever be text."""

from __future__ import annotations

import textwrap

from rich.cells import cell_len, set_cell_size

from ...graphs.errors import printable

Line = list[tuple[str, str]]
"""Pieces of text, each with a Rich style."""

GOOD, WARN, BAD, ACCENT, MUTED, STRONG = "green", "yellow", "red", "cyan", "dim", "bold"
LONGEST = 1000  # Characters. It exceeds a terminal's width, and bounds the cost of drawing a huge name.


def safe(line: Line) -> Line:
    return [(printable(text, LONGEST), style) for text, style in line]


def length(line: Line) -> int:
    return sum(cell_len(text) for text, _ in line)


def fit(line: Line, width: int, *, right: bool = False) -> Line:
    """Exactly `width` cells of a safe line: padded, or cut with an ellipsis."""
    spare = width - length(line)
    if spare >= 0:
        padding = [(" " * spare, "")] if spare else []
        return padding + line if right else line + padding
    cut: Line = []
    for text, style in line:
        room = width - length(cut)
        if cell_len(text) >= room:
            return [*cut, (set_cell_size(text, room - 1) + "…", style)] if room > 0 else cut
        cut.append((text, style))
    return cut


def abridge(line: Line, width: int) -> Line:
    """Like `fit`, but keeps the end too, which is often all that tells two names apart."""
    if length(line) <= width or width < 8:
        return fit(line, width)
    text, style = line[-1]
    tail = text[-(width // 2) :]
    while cell_len(tail) > width // 2:
        tail = tail[1:]
    return [*fit(line, width - cell_len(tail)), (tail, style)]


def spread(left: Line, right: Line, width: int, filler: str = " ") -> Line:
    """One line with `right` at its end. `left` gives way when there is too little room."""
    left, right = safe(left), safe(right)
    room = width - length(right)
    if length(left) < room:
        return [*left, (filler * (room - length(left)), MUTED), *right]
    return [*fit(left, room - 1), (" ", ""), *right]


def heading(title: Line, remark: str, width: int) -> Line:
    return spread([(" ", ""), *title, (" ", "")], [(f" {remark} " if remark else " ", MUTED)], width, "─")


def paragraph(text: str, width: int, style: str = "") -> list[Line]:
    return [[(" " + part, style)] for part in textwrap.wrap(printable(text, LONGEST), max(1, width - 2))]
