"""Lays rows out in columns: as many columns as fit, and only the rows that are asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .lines import MUTED, Line, abridge, fit, length, safe
from .model import NetworkView

WIDEST_TREND = 60  # Cells. A wider sparkline would push a row's numbers far apart.


@dataclass(frozen=True)
class Column:
    title: str
    cell: Callable[[NetworkView, Any], Line] | None = None
    least: int = 0
    """The width that it always has."""
    right: bool = False
    optional: int = 0
    """Above 0, the column is left out when room is short, the highest first."""
    elastic: bool = False
    """Whether its text may be cut, down to `least`."""
    paint: Callable[[NetworkView, Any, int], Line] | None = None
    """In place of `cell`: draws in whatever room is left."""


@dataclass(frozen=True)
class TableSpec:
    """A table: which rows it has, and how each is written."""

    title: str
    rows: Callable[[NetworkView], Sequence[Any]]
    columns: tuple[Column, ...]
    words: Callable[[NetworkView, Any], str]
    """The text that a filter searches."""
    empty: str

    def without(self, *titles: str) -> TableSpec:
        return replace(self, columns=tuple(column for column in self.columns if column.title not in titles))


class ColumnLayout:
    """Columns widen to hold what they have shown and never narrow, so that a live table keeps still."""

    def __init__(self, columns: Sequence[Column], *, cut: bool = True) -> None:
        self._columns = columns
        self._cut = cut
        self._wanted = [max(column.least, len(column.title)) for column in columns]

    def draw(self, network: NetworkView, rows: Sequence[Any], width: int) -> list[Line]:
        """The titles, and then a line for each row."""
        cells = [
            [safe(column.cell(network, row)) if column.cell else [] for column in self._columns]
            for row in rows
        ]
        for row_cells in cells:
            self._wanted = [max(pair) for pair in zip(self._wanted, map(length, row_cells), strict=True)]
        widths, gap = self._share(width)
        titles = [[(column.title, MUTED)] for column in self._columns]
        for row, row_cells in zip(rows, cells, strict=True):
            for index, room in widths.items():
                if paint := self._columns[index].paint:
                    row_cells[index] = paint(network, row, room)
        return [self._join(row_cells, widths, gap) for row_cells in (titles, *cells)]

    def _join(self, cells: list[Line], widths: dict[int, int], gap: int) -> Line:
        line: Line = []
        for index, room in widths.items():
            column, cell = self._columns[index], cells[index]
            line += abridge(cell, room) if column.elastic else fit(cell, room, right=column.right)
            line.append((" " * gap, ""))
        return line[:-1]

    def _share(self, width: int) -> tuple[dict[int, int], int]:
        """The width of each column that is shown, and the gap between them."""
        columns = self._columns
        widths = dict(enumerate(self._wanted))

        def spare(gap: int) -> int:
            return width - sum(widths.values()) - gap * (len(widths) - 1)

        for index in sorted(widths, key=lambda index: -columns[index].optional):
            if columns[index].optional and spare(2 if columns[index].optional > 1 else 1) < 0:
                del widths[index]
        gap = 2 if spare(2) >= 0 else 1
        for index in sorted(widths, key=lambda index: -widths[index]):
            if columns[index].elastic and self._cut and spare(gap) < 0:
                widths[index] = max(columns[index].least, widths[index] + spare(gap))
        for index in widths:
            if columns[index].paint:
                widths[index] = min(WIDEST_TREND, widths[index] + max(0, spare(gap)))
        return widths, gap
