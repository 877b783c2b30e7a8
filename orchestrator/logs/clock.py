"""From time as a log writes it to seconds. The first stamps decide how all of them are read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from itertools import chain, islice

from ...graphs.errors import InputError, listing
from . import dates
from .names import fold, time_unit
from .numbers import is_number
from .options import TIME_UNITS, LogOptions
from .rows import Format, Report, quoted

Stamp = tuple[int, str]  # line number, and the time as written

_SECONDS = {"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "min": "60", "h": "3600", "d": "86400"}
_UNIX_UNITS = ((1e17, "ns", "nanoseconds"), (1e14, "us", "microseconds"), (1e11, "ms", "milliseconds"))
_NOT_A_UNIT = re.compile(r"|-+|utc|gmt|unix|epoch|local|ts|time|timestamp")
_EXCEL_1970 = 25569  # spreadsheets count days from 1899-12-30
_EXCEL_RECENT = (36526, 54789)  # the years 2000 to 2049


def is_time(text: str) -> bool:
    return is_number(text) or dates.is_date(text) or dates.is_clock(text)


class Clock:
    """Reads the stamps of one log. It looks only as far into `stamps` as it needs to settle their form."""

    def __init__(self, stamps: Iterator[Stamp], form: Format, options: LogOptions, report: Report) -> None:
        self._form = form
        self._report = report
        self._previous = 0.0
        self.midnights = 0
        self._mend = "Correct or remove this row, or describe the dates with --date-format."
        head = list(islice(stamps, 5))
        line, first = head[0]
        self._read: Callable[[str], float]
        if options.date_format == "excel":
            self._read = self._excel
        elif options.date_format:
            self._read = self._formatted(options.date_format)
        elif dates.is_date(first):
            self._read = self._dates(chain(head, stamps))
        elif dates.is_clock(first):
            self._read = self._times_of_day(first)
        elif is_number(first):
            self._mend = "Correct or remove this row: the times above it are numbers."
            self._read = self._numbers(head, options.time_unit)
        else:
            raise report.error(
                f"cannot read {quoted(first)} as a time" if first else "the row has no time",
                "Correct this row, or give --date-format (such as '%d/%m/%Y %H:%M:%S') or --time-column.",
                line,
            )

    def rewind(self) -> None:
        """Call before each pass over a file."""
        self._previous, self.midnights = 0.0, 0

    def seconds(self, text: str) -> float:
        try:
            t = self._read(text)
            if math.isfinite(t):
                return t
        except InputError:
            raise
        except (ValueError, ArithmeticError):
            pass
        if not text:
            raise InputError("the row has no time", "Fill it in, or remove the row.")
        raise InputError(f"cannot read {quoted(text)} as a time", self._mend)

    def _number(self, text: str) -> float:
        value = self._form.number(text)
        if isinstance(value, str):
            raise ValueError(text)
        return value

    def _numbers(self, head: list[Stamp], given: str | None) -> Callable[[str], float]:
        (line, first), name, written = head[0], self._form.time_name, self._form.time_unit
        unit = given or time_unit(written)
        if not unit:
            dated = bool(re.search(r"(?<![a-z])dat[eu]", fold(name)))
            if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?", first) and (dated or len(first) == 14):
                self._report.note(f"times such as {first} were read as dates (--time-unit overrides)")
                return self._formatted("%Y%m%d%H%M%S" if len(first) == 14 else "%Y%m%d")
            try:
                size = abs(self._number(first))
            except ValueError:
                size = 0.0  # the first pass reports it, with its line
            if _EXCEL_RECENT[0] <= size < _EXCEL_RECENT[1] and not self._report.live:
                if dated:
                    self._report.note("times were read as a spreadsheet's days (--time-unit overrides)")
                    return self._excel
                if any(re.search(r"[.,]\d{5}", text) for _, text in head):
                    raise self._report.error(
                        f"the time {quoted(first)} could be seconds, or a spreadsheet's date in days",
                        "Give --time-unit s, or --date-format excel.",
                        line,
                    )
            unit = self._unit_by_size(size, line)
        if unit == "s":
            return self._number
        scale = Decimal(_SECONDS[unit])  # in decimal, so that 0.07 h is 252 s exactly
        return lambda text: float(Decimal(text if text.isdecimal() else repr(self._number(text))) * scale)

    def _unit_by_size(self, size: float, line: int) -> str:
        for least, unit, word in _UNIX_UNITS:
            if size >= least:
                self._report.note(f"times were read as Unix {word}, by their size (--time-unit overrides)")
                return unit
        if not _NOT_A_UNIT.fullmatch(fold(self._form.time_unit.strip("[]() "))):
            raise self._report.error(
                f"the unit of time {quoted(self._form.time_unit)} is not known",
                f"Give --time-unit, one of: {listing(TIME_UNITS)}.",
                line,
            )
        return "s"

    def _excel(self, text: str) -> float:
        return round((self._number(text) - _EXCEL_1970) * dates.DAY, 3)  # spreadsheets keep milliseconds

    def _formatted(self, pattern: str) -> Callable[[str], float]:
        self._mend = f"Correct this row, or --date-format: it does not match '{pattern}'."

        # Python is ceasing to take a day without a year.
        year, field = ("", "") if re.search("%[cxYyG]", pattern) else ("1900 ", "%Y ")

        def read(text: str) -> float:
            try:
                return dates.unix_seconds(datetime.strptime(year + text, field + pattern))
            except re.error:  # a field appears twice in the pattern
                raise ValueError(pattern) from None

        if re.search("%[djcxYymbB]", pattern):
            return read
        start = dates.unix_seconds(datetime(1900, 1, 1))  # the day of a time without one
        return lambda text: self._past_midnight(round(read(text) - start, 6))

    def _times_of_day(self, first: str) -> Callable[[str], float]:
        minutes_first = fold(self._form.time_unit.strip("[]() ")).startswith(("mm:ss", "m:s", "min:s"))
        if re.fullmatch(r"\d+:\d\d", first) and not minutes_first:
            self._report.note(f"times such as {first} were read as hours:minutes (--date-format overrides)")
        return lambda text: self._past_midnight(dates.read_clock(text, minutes_first=minutes_first))

    def _past_midnight(self, t: float) -> float:
        if dates.DAY / 2 < self._previous - t <= dates.DAY and self._previous <= dates.DAY:
            self.midnights += 1
            self._report.note("the time of day passes midnight: it counts on into the next day")
        self._previous = t
        return t + self.midnights * dates.DAY

    def _dates(self, stamps: Iterable[Stamp]) -> Callable[[str], float]:
        """Rule out orders of day and month until one is left, or none that is left makes a difference."""
        orders: list[str] = []
        ambiguous: Stamp | None = None
        for line, text in stamps:
            orders = orders or dates.orders(text)
            readings = {order: t for order in orders if (t := _try_date(text, order)) is not None}
            orders = list(readings) or orders  # a stamp that is no date at all is reported when it is read
            if len(orders) == 1:
                break
            if not ambiguous and (len(set(readings.values())) > 1 or self._report.live):
                ambiguous = line, text
        if len(orders) > 1 and ambiguous:
            line, text = ambiguous
            formats = " or ".join(f"--date-format '{dates.format_for(text, order)}'" for order in orders)
            raise self._report.error(
                f"the date {quoted(text)} could have the day or the month first", f"Give {formats}.", line
            )
        return lambda text: dates.read_date(text, orders[0])


def _try_date(text: str, order: str) -> float | None:
    try:
        return dates.read_date(text, order)
    except ValueError:
        return None
