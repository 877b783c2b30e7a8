"""What every log format shares: its rows, and how it tells the user about the lines that are not rows."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from ...graphs.errors import InputError

COMMENT_MARKS = ("#", "//", "```")

Values = dict[str, float | str]
Record = tuple[int, str | None, Any]  # line number, time as written, and the cells for `Format.values`


class Row(NamedTuple):
    """The readings of one time. Empty cells are absent; a cell that is not a number keeps its text."""

    t: float | None
    values: Values


class Format(Protocol):
    """A way to lay out readings in lines of text. A file's records can be read any number of times."""

    columns: list[str]
    unused: list[str]
    time_name: str
    time_unit: str

    def records(self) -> Iterator[Record]: ...

    def values(self, cells: Any) -> Values: ...

    def number(self, text: str) -> float | str: ...


class Report:
    """The notes about one log, and the rule for its bad lines: they end a file, but not a live stream."""

    def __init__(self, name: str, live: bool) -> None:
        self.name = name
        self.live = live
        self.notes: list[str] = []
        self._tallies: dict[str, tuple[int, int, int, int]] = {}

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def tally(self, what: str, line: int) -> int:
        """Count a line under one note. A line met again in a later pass is not counted again."""
        index, count, first, last = self._tallies.get(what, (len(self.notes), 0, line, 0))
        if line > last:
            count += 1
            self._tallies[what] = (index, count, first, line)
            where = f"line {first}" if count == 1 else f"{count} lines, from line {first}"
            self.notes[index : index + 1] = [f"{what} ({where})"]
        return count

    def error(self, problem: str, mend: str, line: int | None = None) -> InputError:
        return InputError(problem, mend, file=self.name, line=line)

    def bad_line(self, problem: str, mend: str, line: int) -> None:
        error = self.error(problem, mend, line)
        if not self.live:
            raise error from None
        count = self.tally("skipped as unreadable", line)
        if count <= 10 or count % 1000 == 0:  # a broken feed must not flood the terminal
            logging.getLogger(__name__).warning("%s (Line skipped; %d so far.)", error, count)


def quoted(text: str) -> str:
    """Text from a log, made short and printable for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
