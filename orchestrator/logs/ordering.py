"""Putting the rows of an unsorted file in time order, in bounded memory: an external merge sort."""

from __future__ import annotations

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO

from .rows import Report, Row, Values

BATCH_VALUES = 300_000  # held in memory at once: about 25 MB
FAN_IN = 32  # Files merged at once. More would risk the limit on open files, and fewer take more passes.

# Time, line, the line where this stretch of rising time began, and the values. Ties keep the file's order.
_Item = tuple[float, int, int, Values]


class SortedRows:
    """Takes in all the rows, then yields them by time, as often as asked."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._batch: list[_Item] = []
        self._levels: list[list[IO[bytes]]] = []  # each file of a level is FAN_IN files of the one below
        self._count = 0
        self.fraction = 0.0

    def load(self, rows: Iterable[tuple[int, float, Values]], *, one_run: bool = False) -> None:
        """Rows that are known to be of `one_run` are all kept, even where they repeat a time."""
        size, stretch, previous = 0, 0, -float("inf")
        try:
            for line, t, values in rows:
                if t < previous and not one_run:
                    stretch = line
                previous = t
                self._batch.append((t, line, stretch, values))
                self._count += 1
                size += len(values) + 5  # the row itself weighs as much as a few values
                if size >= BATCH_VALUES:
                    self._spill(sorted(self._batch), 0)
                    self._batch, size = [], 0
        except OSError as error:
            raise self._report.error(
                f"cannot sort the rows in the temporary folder ({error.strerror})",
                "Free some space, point TMPDIR at a larger disk, or sort the log by time.",
            ) from None
        self._batch.sort()
        if not one_run:
            for _ in self:  # meet a restart now, before any row is used
                pass
        self.fraction = 0.0

    def close(self) -> None:
        for files in self._levels:
            for file in files:
                with suppress(OSError):  # a full disk fails again on closing
                    file.close()

    def __iter__(self) -> Iterator[Row]:
        files = [file for level in self._levels for file in level]
        start = now = None
        given: dict[str, tuple[int, int, float | str]] = {}  # by channel, at this time: line, stretch, value
        repeats, first_repeat = 0, 0
        for done, (t, line, stretch, values) in enumerate(heapq.merge(self._batch, *map(_read, files)), 1):
            self.fraction = done / self._count
            start = t if start is None else start
            if t != now:
                now, given = t, {}
            again = [name for name in values if name in given and given[name][1] != stretch] if given else []
            for name in again:
                if t == start or repr(given[name][2]) != repr(values[name]):
                    raise self._report.error(
                        f"time goes back here, and line {line} repeats the time of line {given[name][0]}",
                        "If these are two runs, split the file. If the clocks were set back, log in UTC.",
                        stretch,
                    )
            if again and len(again) == len(values):  # as where two exports overlap
                repeats, first_repeat = repeats + 1, first_repeat or line
                continue
            given.update((name, (line, stretch, value)) for name, value in values.items())
            yield Row(t, values)
        if repeats:
            self._report.note(f"skipped exact repeats of earlier rows ({repeats}, from line {first_repeat})")

    def _spill(self, items: Iterable[_Item], level: int) -> None:
        if level == len(self._levels):
            self._levels.append([])
        files = self._levels[level]
        file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`; it has no name to leave behind)
        files.append(file)
        for item in items:
            pickle.dump(item, file)
        file.flush()
        if len(files) == FAN_IN:
            self._spill(heapq.merge(*map(_read, files)), level + 1)
            while files:
                files.pop().close()


def _read(file: IO[bytes]) -> Iterator[_Item]:
    file.seek(0)
    try:
        while True:
            yield pickle.load(file)
    except EOFError:
        return
