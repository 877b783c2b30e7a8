"""Opening a log."""

from __future__ import annotations

import csv
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from ...graphs.errors import InputError, suggest
from .options import LogOptions
from .rows import Row


class Log:
    """An open log: iterate it for its rows."""

    def __init__(
        self, name: str, lines: Iterable[str], options: LogOptions, channels: Collection[str] | None
    ) -> None:
        self._reader = csv.reader(lines)
        self._header = [cell.strip() for cell in next(self._reader, [])]
        self._time = next((h for h in self._header if h in (options.time_column, "time", "time_s")), None)
        self._dt = options.dt
        if self._time is None and self._dt is None and name != "-":
            raise InputError("the log has no time column", "Give --dt.", file=name, line=1)
        names = [h for h in self._header if h != self._time]
        self.columns = [h for h in names if channels is None or h in channels]
        self.unused = [h for h in names if h not in self.columns]
        self.notes: list[str] = []
        self.fraction: float | None = None

    def __iter__(self) -> Iterator[Row]:
        for k, cells in enumerate(self._reader):
            row = dict(zip(self._header, cells, strict=False))
            t = float(row[self._time]) if self._time else k * self._dt if self._dt else None
            yield Row(t, {name: float(row[name]) for name in self.columns if row.get(name)})


@contextmanager
def open_log(
    path: str | Path,
    options: LogOptions = LogOptions(),  # noqa: B008
    *,
    channels: Collection[str] | None = None,
    required: Collection[str] = (),
) -> Iterator[Log]:
    """Open a log, or standard input for `-`."""
    with nullcontext(sys.stdin) if str(path) == "-" else open(path, encoding="utf-8-sig") as file:
        log = Log(str(path), file, options, channels)
        for name in required:
            if name not in log.columns:
                raise InputError(f"no column for '{name}'", suggest(name, log.unused), file=str(path), line=1)
        yield log
