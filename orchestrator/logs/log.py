"""Opening a log, and reading its rows in time order.

A file is checked from end to end when it is opened, so that a bad one fails before any work is done on it,
and is then read again row by row. Standard input is read once, as it arrives.
"""

from __future__ import annotations

import io
import math
import os
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

from ...graphs.errors import InputError
from .clock import Clock, is_time
from .jsonlines import JsonLines
from .mcap_reader import MAGIC
from .names import Channels
from .options import LogOptions
from .ordering import SortedRows
from .parts import RecordingFiles, is_recording
from .recording import LaunchSpan, Recording
from .rows import COMMENT_MARKS, Format, Report, Row, Values, quoted
from .source import Line, TextSource, open_bytes
from .table import TableFormat

_DETECT = LogOptions()


class Log(Protocol):
    """An open log. Iterate it for its rows.

    `columns` are the names that rows can hold, and `unused` the columns left unread.
    `notes` is what the user should be told; it is complete once the last row has been read.
    `launches` are the launch files that a recording was made with, in order. Other logs have none.
    """

    columns: list[str]
    unused: list[str]
    notes: list[str]
    launches: list[LaunchSpan]

    @property
    def fraction(self) -> float | None:
        """How much has been read, from 0 to 1. None for standard input."""

    def __iter__(self) -> Iterator[Row]: ...


@contextmanager
def open_log(
    path: str | Path,
    options: LogOptions = _DETECT,
    *,
    channels: Collection[str] | None = None,
    required: Collection[str] = (),
) -> Iterator[Log]:
    """Open a log, or standard input for `-`. Whatever is wrong with it is raised as an InputError.

    Rows hold the `channels`, under those names; with None, every column. The `required` ones must be there.
    """
    live = str(path) == "-"
    report = Report("standard input" if live else str(path), live)
    with ExitStack() as stack:
        sorter, wanted = stack.enter_context(closing(SortedRows(report))), Channels(channels, required)
        in_parts = not live and os.path.isdir(path) and is_recording(path)
        file = None if in_parts else stack.enter_context(open_bytes(str(path), report))
        if not file or _is_recording(file):
            if live:
                raise report.error("a recording cannot be read as a stream", "Give its name in place of -.")
            files = stack.enter_context(closing(RecordingFiles(path, report, file)))
            yield Recording(files, sorter, options, wanted, report)
            return
        if options.run is not None:
            raise report.error("--run is for recordings, but this is a text log", "Leave out --run.")
        source = TextSource(file, options.encoding, report)
        form = _choose_format(source, report)(source, options, wanted, report)
        yield TextLog(form, sorter, options, report)


def _is_recording(file: io.BufferedReader) -> bool:
    with suppress(OSError):  # reading it as text meets the same error, and explains it
        return file.peek(len(MAGIC)).startswith(MAGIC)
    return False


def _choose_format(source: TextSource, report: Report) -> type[TableFormat] | type[JsonLines]:
    """A log's content, never its name, decides how it is read."""
    head: list[Line] = []
    text = ""
    for line in source.lines():
        head.append(line)
        text = line[1].strip() or text
        if len(head) > 500 or (text and not text.startswith(COMMENT_MARKS)):
            break
    source.unread(head)
    if not text:
        raise report.error("the log is empty", "Check the export or the command that made it.")
    if re.match(r"\[\s*(?:[\[{]|$)|<[?!a-z].*>$", text):
        raise report.error(
            "the log is a JSON array" if text[0] == "[" else "the log is HTML or XML",
            "Save it as CSV, or as one JSON object a line.",
            head[-1][0],
        )
    joined_midway = report.live and text.endswith("}")
    return JsonLines if re.match(r'\{\s*(?:["\'}]|\w+\s*:|$)', text) or joined_midway else TableFormat


class TextLog:
    """A Log that is a table or JSON lines."""

    def __init__(self, form: Format, sorter: SortedRows, options: LogOptions, report: Report) -> None:
        self.columns = form.columns
        self.unused = form.unused
        self.notes = report.notes
        self.launches: list[LaunchSpan] = []
        self._form = form
        self._options = options
        self._report = report
        self._clock: Clock | None = None
        self._sorted: SortedRows | None = None
        self._last_line = math.inf
        self._progress = 0.0
        if not report.live:
            self._check(sorter)

    @property
    def fraction(self) -> float | None:
        if self._report.live:
            return None
        return self._sorted.fraction if self._sorted else self._progress / self._last_line

    def __iter__(self) -> Iterator[Row]:
        if self._sorted:
            yield from self._sorted
            return
        for line, t, values in self._rows():
            self._progress = line
            yield Row(t, values)

    def _check(self, sorter: SortedRows) -> None:
        report = self._report
        first = next(self._form.records(), None)
        if first is None:
            raise report.error("the log has a header but no rows", "Check the export that made it.")
        if first[1] is not None:
            stamps = ((line, stamp or "") for line, stamp, _ in self._form.records())
            self._clock = Clock(stamps, self._form, self._options, report)
        line, previous, back = 0, -math.inf, 0
        for line, t, _ in self._timed():
            if t <= previous:
                if t == previous:
                    report.tally("rows have the same time as the row above", line)
                else:
                    back = back or line
            previous = t
        self._last_line = line  # a logger may still be appending rows, which have not been checked
        if back and self._clock and self._clock.midnights:
            raise report.error(
                "the times of day are out of order, so it is not clear which day each is on",
                "Sort the rows, or add a date column.",
                back,
            )
        if back:
            sorter.load(self._rows())
            self._sorted = sorter
            report.note(
                f"rows were sorted by time, which first goes back at line {back} "
                "(if a second run starts there, split the file)"
            )

    def _rows(self) -> Iterator[tuple[int, Any, Values]]:
        read = self._form.values
        for line, t, cells in self._timed():
            try:
                values = read(cells)
            except InputError as error:
                self._report.bad_line(error.problem, error.mend, line)
                continue
            yield line, t, values

    def _timed(self) -> Iterator[tuple[int, Any, Any]]:
        """Each record's line, time and cells. The time is None only on a live stream."""
        # As a ratio, so that the fourth row at --dt 0.1 is at 0.3 and not at 0.30000000000000004.
        ticks, per = Fraction(str(self._options.dt or 0)).as_integer_ratio()
        if self._clock and not self._report.live:
            self._clock.rewind()
        for count, (line, stamp, cells) in enumerate(self._form.records()):
            t: float | None
            if stamp is None:
                t = count * ticks / per if ticks else None
            elif not self._clock and not self._start_live_clock(line, stamp):
                continue
            else:
                assert self._clock
                try:
                    t = self._clock.seconds(stamp)
                except InputError as error:
                    self._report.bad_line(error.problem, error.mend, line)
                    continue
            yield line, t, cells
            if line >= self._last_line:
                return

    def _start_live_clock(self, line: int, stamp: str) -> bool:
        if not is_time(stamp) and not self._options.date_format:
            problem = f"cannot read {quoted(stamp)} as a time"
            self._report.bad_line(problem, "Send seconds or ISO dates, or give --date-format.", line)
            return False
        self._clock = Clock(iter([(line, stamp)]), self._form, self._options, self._report)
        return True
