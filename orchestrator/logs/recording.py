"""A recording read as a log: the samples of one run, in time order."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, NamedTuple

from ...graphs.errors import listing, printable, suggest
from .jsonlines import MOST_NAMES
from .losses import Gaps
from .mcap_reader import MAGIC, McapReader
from .messages import sample_values
from .names import Channels
from .options import LogOptions
from .ordering import SortedRows
from .rows import Report, Row, Values
from .source import open_bytes


def recorded_launch_file(path: str | Path) -> str | None:
    """The text of the launch file inside a recording, or None if `path` is no MCAP file."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # looking into a pipe would use it up
        return None
    report = Report(str(path), live=False)
    with open_bytes(os.path.abspath(path), report) as file:
        return McapReader(file, report).launch_text if file.read(len(MAGIC)) == MAGIC else None


class _Sample(NamedTuple):
    t: float
    values: Values
    run: int
    seq: int
    outlier: bool


class Recording:
    """An open recording. It is checked from end to end here, and read again for its rows."""

    def __init__(
        self, file: IO[bytes], sorter: SortedRows, options: LogOptions, channels: Channels, report: Report
    ) -> None:
        for field, value in asdict(options).items():
            if value is not None and field != "run":
                flag = "--" + field.replace("_", "-")
                raise report.error(
                    f"{flag} is for text logs, but this is a recording, which has its own time and form",
                    f"Leave out {flag}.",
                )
        self.notes = report.notes
        self._report = report
        self._reader = McapReader(file, report)
        self._run = options.run
        self._count = self._done = 0
        names, in_order = self._survey()
        # Names match exactly, as on the bus: a replay must not use a reading that the network refused.
        self._wanted = {name: None for name in names if channels.everything or name in channels.names}
        self.columns = list(self._wanted)
        self.unused = [printable(name) for name in names if name not in self._wanted]
        self._check(channels)
        self._sorted = None if in_order else sorter
        if not in_order:
            sorter.load(self._rows(), one_run=True)

    @property
    def fraction(self) -> float:
        return self._sorted.fraction if self._sorted else self._done / self._count

    def __iter__(self) -> Iterator[Row]:
        if self._sorted:
            yield from self._sorted
        else:
            yield from (Row(t, values) for _, t, values in self._rows())

    def _rows(self) -> Iterator[tuple[int, float, Values]]:
        chosen = (sample for sample in self._samples() if sample.run == self._run and not sample.outlier)
        for self._done, sample in enumerate(chosen, 1):
            values = {name: value for name, value in sample.values.items() if name in self._wanted}
            if values or not sample.values:
                yield self._done, sample.t, values

    def _samples(self) -> Iterator[_Sample]:
        for data in self._reader.messages("samples/"):
            try:
                body = json.loads(data)
                t = float(body["t"])
                outlier = bool(body.get("stray")) or not math.isfinite(t)
                sample = _Sample(t, sample_values(body), int(body["run"]), int(body["seq"]), outlier)
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                raise self._reader.damaged() from None
            yield sample

    def _survey(self) -> tuple[list[str], bool]:
        """Settle the run and make the notes. Returns the run's names, and whether its time never falls."""
        given, gaps = self._run, Gaps()
        runs: set[int] = set()
        names: Values = {}
        outliers = missed = 0
        latest, in_order = -math.inf, True
        for sample in self._samples():
            gap = gaps.sample(sample.seq)
            if given in (None, sample.run):
                missed += gap
                outliers += sample.outlier
            if sample.outlier:
                continue
            runs.add(sample.run)
            self._run = sample.run if self._run is None else self._run
            if sample.run == self._run:
                self._count += 1
                in_order, latest = in_order and sample.t >= latest, sample.t
                names.update(sample.values)
                if len(names) > MOST_NAMES:
                    raise self._report.error(
                        f"the recording has more than {MOST_NAMES:,} names", "Keep each channel's name fixed."
                    )
        self._check_runs(sorted(runs), given)
        if not self._reader.finished:
            self._report.note(
                "the recording is unfinished (cut short, or still being written): "
                f"read up to byte {self._reader.position} of {self._reader.size}"
            )
        if outliers:
            self._report.note(f"skipped samples with a refused stamp ({outliers}), unless admitted later")
        if missed:
            self._report.note(f"samples that the network took are missing from the recording ({missed})")
        return list(names), in_order

    def _check_runs(self, runs: list[int], given: int | None) -> None:
        if not runs:
            raise self._report.error(
                "the recording holds no samples", "Record while sensors are publishing to the network."
            )
        mend = f"Choose one with --run: {listing(map(str, runs))}."
        if given is None and len(runs) > 1:
            raise self._report.error(f"time restarts in this recording, which holds {len(runs)} runs", mend)
        if given is not None and given not in runs:
            raise self._report.error(f"the recording has no run {given}", mend)

    def _check(self, channels: Channels) -> None:
        missing = [name for name in channels.required if name not in self._wanted]
        if missing or not self.columns:
            lacking = listing(missing or channels.names) or "any channel"
            near = suggest(missing[0], self.unused) if missing else ""
            raise self._report.error(
                f"the recording has no reading of {lacking}",
                near if near.endswith("?") else f"It has: {listing(self.columns + self.unused) or 'none'}.",
            )
