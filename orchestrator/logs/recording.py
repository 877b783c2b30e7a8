"""A recording read as a log: the samples of one run, in time order."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from ...graphs.errors import listing, printable, suggest
from .bookmark import LAUNCH
from .jsonlines import MOST_NAMES
from .losses import Gaps
from .mcap_reader import McapReader
from .messages import sample_values
from .names import Channels
from .options import LogOptions
from .ordering import SortedRows
from .parts import RecordingFiles, is_recording
from .rows import Report, Row, Values


def recorded_launch_file(path: str | Path) -> str | None:
    """The text of the launch file that a recording begins with, or None if `path` is no recording."""
    if not is_recording(path):
        return None
    with closing(RecordingFiles(path, Report(str(path), live=False))) as files:
        return next(iter(files)).launch_text


class LaunchSpan(NamedTuple):
    """A launch file, which holds for the ticks later than `after` until the next one does."""

    after: float
    text: str


class _Sample(NamedTuple):
    t: float
    values: Values
    run: int
    outlier: bool
    missed: int
    """The number of samples that are missing just before it."""


class Recording:
    """An open recording. It is checked from end to end here, and read again for its rows."""

    def __init__(
        self,
        files: RecordingFiles,
        sorter: SortedRows,
        options: LogOptions,
        channels: Channels,
        report: Report,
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
        self.launches: list[LaunchSpan] = []
        self._files = files
        self._launches: list[tuple[float, float, str]] = []
        """The run and the tick after which each launch file holds, and its text."""
        self._unfinished: list[str] = []
        self._gaps: list[str] = []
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
        """Where earlier parts are absent, each input that the first stamp lacks gets its last value there."""
        held: Values = {}
        first: _Sample | None = None
        for found in self._samples_and_inputs():
            if isinstance(found, dict):
                held, first = found, None
                continue
            if held and not found.outlier:
                first = first or found
                if (found.run, found.t) == (first.run, first.t):
                    held = {name: value for name, value in held.items() if name not in found.values}
                else:
                    yield first._replace(values=held, missed=0)
                    held = {}
            yield found
        if held and first:
            yield first._replace(values=held, missed=0)

    def _samples_and_inputs(self) -> Iterator[_Sample | Values]:
        self._launches, self._unfinished, self._gaps = [], [], []
        gaps, expected = Gaps(), None
        for index, reader in enumerate(self._files):
            bookmark, part = reader.bookmark, self._files.parts[index] if self._files.parts else None
            self._note_launch(*bookmark.since, reader.launch_text)
            if not part or part.number != expected:
                gaps = Gaps()
                yield {name: last[2] for name, last in bookmark.inputs.items() if last}
            yield from self._samples_in(reader, gaps)
            if not reader.finished:
                where = f" in part {part.number}" if part else ""
                self._unfinished.append(f"read up to byte {reader.position} of {reader.size}{where}")
            if part and expected and part.number > expected:
                several = part.number > expected + 1
                self._gaps.append(f"parts {expected} to {part.number - 1}" if several else f"part {expected}")
            expected = part.number + 1 if part else None

    def _samples_in(self, reader: McapReader, gaps: Gaps) -> Iterator[_Sample]:
        missed = 0
        for topic, data in reader.messages(("samples/", "alarms/", "network/", LAUNCH)):
            try:
                body = json.loads(data)
                if topic == LAUNCH:
                    self._note_launch(int(body["run"]), body["after"], str(body["launch_file"]))
                elif "entry" in body:
                    missed += gaps.entry(int(body["entry"]), begins=topic == "network/")
                elif topic.startswith("samples/"):
                    missed += gaps.sample(int(body["seq"]))
                if not topic.startswith("samples/"):
                    continue
                t = float(body["t"])
                outlier = bool(body.get("stray")) or not math.isfinite(t)
                sample = _Sample(t, sample_values(body), int(body["run"]), outlier, missed)
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                raise reader.damaged() from None
            yield sample
            missed = 0

    def _note_launch(self, run: int, after: float | None, text: str) -> None:
        if not self._launches:
            self._launches.append((-math.inf, -math.inf, text))
        elif text != self._launches[-1][2]:
            self._launches.append((run, -math.inf if after is None else float(after), text))

    def _find_launches(self, earliest: float, latest: float) -> None:
        """Those that hold between two stamps of the chosen run."""
        assert self._run is not None
        for run, after, text in self._launches:
            if (run, after) < (self._run, earliest):
                self.launches = [LaunchSpan(-math.inf, text)]
            elif (run, after) < (self._run, latest):
                while self.launches[-1].after >= after:
                    self.launches.pop()
                if text != self.launches[-1].text:
                    self.launches.append(LaunchSpan(after, text))

    def _survey(self) -> tuple[list[str], bool]:
        """Settle the run and make the notes. Returns the run's names, and whether its time never falls."""
        given = self._run
        runs: set[int] = set()
        names: Values = {}
        outliers = missed = 0
        earliest, latest, last, in_order = math.inf, -math.inf, -math.inf, True
        for sample in self._samples():
            if given in (None, sample.run):
                missed += sample.missed
                outliers += sample.outlier
            if sample.outlier:
                continue
            runs.add(sample.run)
            self._run = sample.run if self._run is None else self._run
            if sample.run == self._run:
                self._count += 1
                in_order, last = in_order and sample.t >= last, sample.t
                earliest, latest = min(earliest, last), max(latest, last)
                names.update(sample.values)
                if len(names) > MOST_NAMES:
                    raise self._report.error(
                        f"the recording has more than {MOST_NAMES:,} names", "Keep each channel's name fixed."
                    )
        self._check_runs(sorted(runs), given)
        self._find_launches(earliest, latest)
        if where := listing(self._unfinished, 3):
            self._report.note(f"the recording is unfinished (cut short, or still being written): {where}")
        if self._gaps:
            self._report.note(f"the recording lacks {listing(self._gaps)}")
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
