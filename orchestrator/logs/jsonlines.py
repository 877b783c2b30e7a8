"""Logs of one JSON object a line: `{"t": 0, "values": {"T1": 20}}`, or flat `{"time": 0, "T1": 20}`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ...graphs.errors import InputError
from .dates import is_clock
from .names import Channels, NeedlessDt, find_time, no_time
from .options import LogOptions
from .rows import COMMENT_MARKS, Record, Report, Values
from .source import TextSource

MOST_NAMES = 500_000  # As many as the widest table has. It bounds memory when every line brings new keys.

# Numbers stay text until they are used, as in a table: nanosecond stamps then keep their digits.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
_MEND = 'Write one object a line, such as {"t": 0, "values": {"T1": 20.5}}.'


class JsonLines:
    """A file's names are gathered when it is opened; a live stream's, as they arrive."""

    def __init__(self, source: TextSource, options: LogOptions, channels: Channels, report: Report) -> None:
        self._source = source
        self._options = options
        self._channels = channels
        self._report = report
        self._channel_of: dict[str, str | None] = {}
        self._time_keys = lru_cache(maxsize=64)(self._find_time_keys)
        self.columns: list[str] = []
        self.unused: list[str] = []
        self.time_name = self.time_unit = ""
        if not report.live:
            first = min((line for line, _, _ in self.records()), default=1)
            try:
                channels.check(self.columns, self.unused)
            except InputError as error:
                raise report.error(error.problem, error.mend, first) from None

    def number(self, text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text.strip()

    def values(self, cells: dict[str, Any]) -> Values:
        named = ((self._channel_of[key], _text(cell)) for key, cell in cells.items())
        return {name: self.number(text) for name, text in named if name and text}

    def records(self) -> Iterator[Record]:
        for line, text in self._source.lines():
            if not text.strip():
                continue
            if text.lstrip().startswith(COMMENT_MARKS):
                self._report.tally("skipped as a comment", line)
                continue
            try:
                stamp, cells = self._parse(text)
            except NeedlessDt as error:  # true of every line, so no use going on
                raise self._report.error(error.problem, error.mend, line) from None
            except InputError as error:
                self._report.bad_line(error.problem, error.mend, line)
            except (ValueError, RecursionError) as error:
                if text.endswith("\n") or line == 1:
                    reason = getattr(error, "msg", "nested too deeply")
                    self._report.bad_line(f"the line is not valid JSON ({reason})", _MEND, line)
                else:
                    self._report.tally("skipped a torn last line", line)
            else:
                yield line, stamp, cells

    def _parse(self, text: str) -> tuple[str | None, dict[str, Any]]:
        item = _decode(text)
        if not isinstance(item, dict) or not isinstance(item.get("values", {}), dict):
            raise InputError("the line is not an object of named values", _MEND)
        *date, stamp = [_text(item.pop(key)) for key in self._time_keys(tuple(item))] or [""]
        if date and (is_clock(stamp) or self._options.date_format):
            stamp = f"{date[0]} {stamp}"
        if not stamp and self._options.dt is None and not self._report.live and not self.time_name:
            raise no_time()
        cells = item.get("values", item)
        if not cells.keys() <= self._channel_of.keys():
            self._learn([*{**self._channel_of, **cells}])
        return stamp or (None if self._report.live or self._options.dt else ""), cells

    def _find_time_keys(self, keys: tuple[str, ...]) -> list[str]:
        beside = Channels((), ()) if "values" in keys else self._channels  # nested names cannot clash
        time = find_time([key.strip() for key in keys], self._options, beside)
        if time is None:
            return []
        name = keys[time.index]
        if self.time_name and time.unit != self.time_unit:
            raise InputError(
                f"the time is named '{name}' here, but '{self.time_name}' above", "Use one name and unit."
            )
        self.time_name, self.time_unit = name, time.unit
        return [name] if time.date_index is None else [keys[time.date_index], name]

    def _learn(self, keys: list[str]) -> None:
        if len(keys) > MOST_NAMES:
            raise InputError(f"the log has more than {MOST_NAMES:,} names", "Keep each channel's name fixed.")
        found = self._channels.match([key.strip() for key in keys])
        self._channel_of = dict.fromkeys(keys) | {keys[index]: name for name, index in found.items()}
        self.columns[:] = found
        self.unused[:] = [key for key, name in self._channel_of.items() if name is None]


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return "" if cell is None else json.dumps(cell)
