"""Finding the header and the delimiter among the first lines of a table.

Every early line is tried with every delimiter. The header is the reading that names the most channels;
failing that, the one as wide as the data, with a time column, and with the most names.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .clock import is_time
from .names import Channels, fold, time_rank, time_unit
from .options import LogOptions
from .rows import Report
from .source import Line, TextSource

_DELIMITERS = ",;\t| "
# How far the search looks: past a logger's preamble, but not so far that a wide file is slow to open.
_MOST_LINES = 500
_MOST_CHARACTERS = 2_000_000
_CELLS_JUDGED = 40  # Enough to tell names from numbers, at a cost that does not grow with the width.
_UNIT = re.compile(
    r"\[.*\]|\(.*\)|.*[°%].*|\w+/\w+|-|deg ?[CFK]?|[CFK]|[mkM]?(?:[VAWJ]|Pa|bar|[AW]h|Hz|Nm)|rpm|units?",
)


@dataclass(frozen=True)
class Header:
    line: int
    last_line: int  # a quoted name may hold line breaks
    delimiter: str
    names: list[str]
    sample: list[str]  # a row of data as wide as the names, if one has been seen


class _HeaderRank(NamedTuple):
    """How well a line serves as the header. The fields are compared in order."""

    channels: int
    fits_data: bool
    has_time: bool
    distinct_names: int


def split(text: str, delimiter: str, more: Iterator[Line] | None = None) -> tuple[list[str], int]:
    """A line's cells, and how many lines from `more` a quoted cell ran on into.

    Raises csv.Error for a quote that is not closed.
    """
    if '"' not in text:
        return (text.split() if delimiter == " " else text.rstrip("\n").split(delimiter)), 0

    def lines() -> Iterator[str]:
        yield text.strip(" \n") + "\n"
        for _, line in more or ():
            yield line
        raise csv.Error

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    return next(reader), reader.line_num - 1


def filled_width(cells: list[str]) -> int:
    """The number of cells up to the last one that holds something."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or time_unit(cell))


def count_kinds(cells: list[str]) -> tuple[int, int]:
    """How many of a row's first cells are numbers or times, and how many are words."""
    filled = [text for cell in cells if (text := cell.strip())][:_CELLS_JUDGED]
    data = sum(is_time(text) or text.lower() in ("nan", "inf", "-inf") for text in filled)
    return data, len(filled) - data


def find_header(source: TextSource, options: LogOptions, channels: Channels, report: Report) -> Header:
    search = _HeaderSearch(options, channels)
    head: list[Line] = []
    size = 0
    for line in source.lines():
        head.append(line)
        size += len(line[1])
        if len(head) >= _MOST_LINES or (size > _MOST_CHARACTERS and len(head) > 10):
            break
        if report.live and search.settled(head):
            break
    source.unread(head)
    best = search.best(head)
    if best is None:
        raise report.error(
            "the log has no header", "Add a first line that names the columns, or check --delimiter.", 1
        )
    return best[1]


class _HeaderSearch:
    def __init__(self, options: LogOptions, channels: Channels) -> None:
        self._delimiters = options.delimiter or _DELIMITERS
        self._time_column = fold(options.time_column or "")
        self._channels = channels

    def settled(self, head: list[Line]) -> bool:
        """Whether a live stream has shown its header, so that no row is kept waiting."""
        best = self.best(head[-10:])
        if best is None:
            return False
        (channels, fits, timed, _), header = best
        if not fits and (count_kinds(header.names)[0] or header.delimiter == " "):
            return False  # it may yet be a title
        return bool(channels or fits or (timed and len(header.names) > 1))

    def best(self, head: list[Line]) -> tuple[_HeaderRank, Header] | None:
        found = (candidate for each in self._delimiters for candidate in self._candidates(head, each))
        return max(found, key=lambda candidate: (candidate[0], -candidate[1].line), default=None)

    def _candidates(self, head: list[Line], delimiter: str) -> Iterator[tuple[_HeaderRank, Header]]:
        rows = list(_rows(head, delimiter))
        kinds = [count_kinds(cells) for _, _, cells in rows]
        data = [row for row, (numbers, _) in zip(rows, kinds, strict=True) if numbers]
        for (line, last_line, cells), (numbers, words) in zip(rows, kinds, strict=True):
            if not words or (numbers and not self._is_time(_names(cells[:1])[0]) and numbers >= words):
                continue
            names = _names(cells)
            if len(self._delimiters) > 1 and _has_stronger_delimiter(names, delimiter):
                continue
            width = filled_width(names)
            below = [row for start, _, row in data[-2:] if start > line]  # the very last may be torn
            fitting = [row for row in below if filled_width(row) <= width <= len(row)]
            fits = bool(fitting)
            if numbers and width <= 2 and not (fits and self._channels.candidates(names[-1])):
                continue  # export details such as `Date,2024-03-01`
            first = [name for name in names[:_CELLS_JUDGED] + names[-2:] if name]
            channels = sum(bool(self._channels.candidates(name)) for name in set(names))
            timed = any(map(self._is_time, first))
            if numbers and not timed and any(is_time(name) and not name.isdigit() for name in first):
                continue  # a row of data with many words in it; only whole numbers serve as names
            distinct = len({name for name in first if not is_unit(name)})
            header = Header(line, last_line, delimiter, names, fitting[0] if fits else [])
            yield _HeaderRank(channels, fits, timed, distinct), header

    def _is_time(self, name: str) -> bool:
        return bool(name) and (fold(name) == self._time_column or time_rank(name) > 0)


def _rows(head: list[Line], delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    index = 0
    while index < len(head):
        line, text = head[index]
        if text.startswith(("# ", "% ")):  # as NumPy and MATLAB write a header
            text = text[2:]
        try:
            cells, extra = split(text, delimiter, iter(head[index + 1 : index + 100]))
        except csv.Error:
            cells, extra = [], 0
        yield line, line + extra, cells
        index += 1 + extra


def _names(cells: list[str]) -> list[str]:
    """Trimmed, and without the apostrophe that keeps a spreadsheet from reading a formula."""
    names = [re.sub(r"^'(?=\s*[-=+@])", "", cell.strip()) for cell in cells]
    if names and names[0].startswith("#") and time_rank(names[0][1:]):
        names[0] = names[0][1:]
    return names


def _has_stronger_delimiter(names: list[str], delimiter: str) -> bool:
    """A line that holds a real delimiter is neither one name, nor a row of names between spaces."""
    return (len(names) == 1 or delimiter == " ") and any(
        mark in name for name in names for mark in _DELIMITERS.strip(" ")
    )
