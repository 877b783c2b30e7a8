"""Logs that are tables: CSV and its relatives."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter

from ...graphs.errors import InputError
from .dates import is_clock, is_date
from .header import count_kinds, filled_width, find_header, is_unit, split
from .names import Channels, TimeColumn, find_time, no_time
from .numbers import Numbers, is_number
from .options import LogOptions
from .rows import COMMENT_MARKS, Record, Report, Values, quoted
from .source import TextSource

_SUMMARY = re.compile(r"(?:grand )?totals?|sum|summe|average|avg|mean|min(?:imum)?|max(?:imum)?|count", re.I)


class TableFormat:
    """The rows below a header, without the lines around and between them that are not data."""

    def __init__(self, source: TextSource, options: LogOptions, channels: Channels, report: Report) -> None:
        self._source = source
        self._options = options
        self._report = report
        self._header = header = find_header(source, options, channels, report)
        try:
            self._time = time = self._find_time(channels)
            times = [index for index in (time.index, time.date_index) if index is not None] if time else []
            found = channels.match(header.names, times)
            used = {*times, *found.values()}
            self.columns = list(found)
            self.unused = [
                name or f"column {index + 1}"
                for index, name in enumerate(header.names[: filled_width(header.names)])
                if index not in used
            ]
            channels.check(found, self.unused)
            if not time and options.dt is None and not report.live:
                raise no_time()
        except InputError as error:
            hint = " The log is not UTF-8: give --encoding if its names look wrong."
            mend = error.mend + (hint if source.guessed_encoding else "")
            raise report.error(error.problem, mend, header.line) from None
        self.time_name = header.names[time.index] if time else ""
        self.time_unit = time.unit if time else ""
        self._pick = _picker(list(found.values()))
        self._headings: set[str] = set()
        self._numbers = Numbers(header.delimiter, options.decimal)
        if not report.live:
            self._settle_numbers()

    def number(self, text: str) -> float | str:
        return self._numbers.read(text)

    def values(self, cells: list[str]) -> Values:
        return self._numbers.row(self.columns, self._pick(cells))

    def records(self) -> Iterator[Record]:
        header, report, time = self._header, self._report, self._time
        delimiter, width = header.delimiter, len(header.names)
        key = time.index if time else 0
        date = time.date_index if time else None
        started, gap, above = False, 0, ""
        lines = self._source.lines()
        for line, text in lines:
            if line <= header.last_line:
                self._pass_heading(line, text)
                continue
            try:
                cells, extra = split(text, delimiter, None if report.live else lines)
            except csv.Error:
                self._bad_row("a quote is opened and never closed", "Close or remove it.", line, text)
                continue
            if extra:
                report.tally("a quoted cell runs over several lines", line)
            if len(cells) != width or not cells[key][:1].isdigit() or not started:
                if not filled_width(cells):
                    gap = gap or (line if started else 0)
                    continue
                if not self._is_data(cells, line, text, started):
                    continue
                cells += [""] * (width - len(cells))
                started = True
            if gap and not time:
                report.tally("empty rows were skipped, and take up no time", gap)
                gap = 0
            if text[-1] != "\n" and len(cells[-1]) < len(above):
                report.tally("the last line has no line end, so its last value may be cut short", line)
            above = cells[-1]
            stamp = cells[key].strip() if time else None
            if date is not None and stamp and (is_clock(stamp) or self._options.date_format):
                stamp = f"{cells[date].strip()} {stamp}"
            if report.live:
                self._observe(line, stamp, cells)
            yield line, stamp, cells

    def _find_time(self, channels: Channels) -> TimeColumn | None:
        sample = [cell.strip() for cell in self._header.sample]
        time = find_time(self._header.names, self._options, channels)
        if time and sample and is_number(sample[time.index]) and not self._options.date_format:
            return TimeColumn(time.index, time.unit)  # a count of seconds needs no date beside it
        if time or self._options.dt is not None or not sample:
            return time
        if not is_date(sample[0]) and not is_clock(sample[0]):
            return None
        self._report.note("the first column was read as the time (--time-column overrides)")
        if len(sample) > 1 and ":" not in sample[0] and is_clock(sample[1]):
            return TimeColumn(1, date_index=0)
        return TimeColumn(0)

    def _pass_heading(self, line: int, text: str) -> None:
        self._headings.add(text.strip())
        if line < self._header.line and text.strip(f"{self._header.delimiter} \t\n"):
            self._report.tally("skipped above the header", line)

    def _is_data(self, cells: list[str], line: int, text: str, started: bool) -> bool:
        """Judge a row that does not look like plain data, and account for it if it is none."""
        report, names = self._report, self._header.names
        key = self._time.index if self._time else 0
        label = cells[key].strip() if key < len(cells) else ""
        whole = filled_width(cells) <= len(names) and len(cells) >= filled_width(names)
        if whole and is_number(label):
            return True
        comment = text.lstrip().startswith((*COMMENT_MARKS, "\x1a"))  # the latter ends a DOS file
        spreadsheet_error = re.match(r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?:[,;\t]|$))", text)
        if started and text.strip() in self._headings:
            report.tally("skipped a repeat of the header", line)
        elif not started and self._is_subheading(cells, label):
            self._headings.add(text.strip())
            report.tally("skipped below the header, as units or descriptions", line)
            if self._time and not self.time_unit and (is_unit(label) or any(map(is_unit, cells))):
                self.time_unit = label
        elif comment and not spreadsheet_error and not (whole and key and label[:1].isdigit()):
            report.tally("skipped as a comment", line)
        elif _SUMMARY.fullmatch(label.rstrip(":") or cells[0].strip(": ")):
            report.tally("skipped as a row of totals", line)
        elif whole:
            return True
        else:
            mend = "Give the row one cell for each column, even an empty one, or remove it."
            if len(cells) > len(names) and self._header.delimiter == ",":
                mend = "Put quotes around cells that hold commas; for decimal commas, save with semicolons."
            problem = f"the header has {len(names)} cells, but this row has {len(cells)}"
            self._bad_row(problem, mend, line, text if len(cells) < len(names) else "\n")
        return False

    def _is_subheading(self, cells: list[str], label: str) -> bool:
        numbers, words = count_kinds([cell for cell in cells if cell.strip() != "1"])  # 1 is a unit too
        if numbers or not words or (len(cells) == 1 < len(self._header.names)):
            return False
        if self._time:
            return not any(character.isdigit() for character in label)
        return any(is_unit(cell.strip()) for cell in cells if cell.strip().lower() not in ("n/a", "-"))

    def _bad_row(self, problem: str, mend: str, line: int, text: str) -> None:
        if text.endswith("\n"):
            self._report.bad_line(problem, mend, line)
        else:
            self._report.tally("skipped a torn last line", line)

    def _observe(self, line: int, stamp: str | None, cells: list[str]) -> None:
        self._numbers.observe((stamp or "", *self._pick(cells)), line)

    def _settle_numbers(self) -> None:
        """Learn the decimal mark from the whole file, unless no cell can hold a comma."""
        delimiter = self._header.delimiter
        if self._options.decimal:
            return
        if delimiter != ";" and not self._source.contains('"' if delimiter == "," else ","):
            return
        for record in self.records():
            self._observe(*record)
        for mark, (line, text) in self._numbers.ambiguous.items():
            try:
                value = self.number(text)
            except InputError as error:
                raise self._report.error(error.problem, error.mend, line) from None
            if self._numbers.assumed(mark) and (mark == "," or delimiter == ";"):
                self._report.note(f"numbers such as {quoted(text)} were read as {value:g} (see --decimal)")


def _picker(indices: list[int]) -> Callable[[list[str]], Sequence[str]]:
    if indices == list(range(indices[0], indices[-1] + 1)):
        return itemgetter(slice(indices[0], indices[-1] + 1))
    return itemgetter(*indices)
