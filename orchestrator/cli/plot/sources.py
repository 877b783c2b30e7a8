"""Gathers what `plot` draws: from a replay that it runs, from a recording, or from a replay's files."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....graphs.errors import InputError, listing
from ...logs import LogOptions, open_log, recorded_launch_file
from ...logs.recorded_results import recorded_results
from ...plots.run import RunData
from ...plots.timeline import MOST_PANELS
from ...studies.patterns import select
from ..common.opening import design_observers, open_launch_file, reading, timed_rows
from ..common.spans import launches_in
from ..common.terminal import notes, progress
from .replaying import PlotReplay, ReplayOptions, owners

_Start = Callable[[Collection[str]], RunData]


class PlotSources:
    def __init__(
        self, file: str, log: str | None, estimates: str | None, alarms: str | None, how: LogOptions
    ) -> None:
        bare = file.lower().endswith(".csv")
        if bare and (log or estimates):
            raise InputError(
                "only the launch file tells which sensor reads which state",
                f"Run `tiersense plot LAUNCH_FILE {log or 'LOG'} --estimates {estimates or file} ...`.",
            )
        if log == "-" or (log and (Path(log).is_fifo() or Path(log).is_char_device())):
            raise InputError("`plot` reads the log twice, so it cannot take a stream", "Save it to a file.")
        self._launch = None if bare else open_launch_file(file)
        if bare or (not log and not estimates and recorded_launch_file(file) is not None):
            estimates = file
        if not log and not estimates:
            raise InputError(
                "there is no run to draw", f"Give a log after {file}, or draw the plant with --graph."
            )
        self._recorded = bool(estimates) and recorded_launch_file(estimates or "") is not None
        if alarms and (self._recorded or not estimates):
            raise InputError(
                "--alarms goes with a replay's CSV; a log or a recording brings its own", "Leave it out."
            )
        self._log = log or (estimates if self._recorded else None)
        self._estimates, self._alarms, self._how = estimates, alarms, how
        self.title = Path(estimates or log or "").name
        if self._launch and estimates:
            source = "as recorded in" if self._recorded else "from"
            self.title = f"{self._launch.name}, {source} {self.title}"

    def gather(
        self,
        patterns: list[str] | None,
        window: tuple[float, float],
        truth: str | None,
        options: ReplayOptions,
    ) -> tuple[RunData, list[str]]:
        """The run, and the states to draw."""
        launch, (begin, end) = self._launch, window
        if options.horizon is not None:
            window = begin, math.inf

        def start(names: Collection[str]) -> RunData:
            chosen = select(patterns, names, "--states") if patterns else names
            if patterns and len(chosen) > MOST_PANELS:
                raise InputError(
                    f"--states matches {len(chosen)} states, and a picture holds {MOST_PANELS}", "Name fewer."
                )
            return RunData(launch, chosen, window)

        if not self._estimates:
            assert launch and self._log
            PlotReplay(launch, self._log, self._how, options).fill(run := start(launch.names), end)
            self.title = (
                f"{launch.name}, {'smoothed' if options.smooth else 'replayed'} from {Path(self._log).name}"
            )
        elif spare := [flag for flag in options.flags() if flag != "--allow-missing"]:
            raise InputError(
                f"{spare[0]} needs a replay", "Give the launch file and the log, and no estimates."
            )
        else:
            run = (self._recording if self._recorded else self._table)(start, self._estimates)
        if math.isnan(run.origin):
            raise InputError(
                "there is no estimate to draw",
                "Use a run that reaches a tick.",
                file=self._estimates or self._log or "",
            )
        shown = list(run.estimates.index) if patterns else run.notable()
        empty = [name for name in shown if not len(run.estimates.series(name).t)]
        if empty == shown:
            raise InputError(
                f"no estimate lies between {window[0]:g} and {window[1]:g} s",
                f"--from and --to count from the first estimate, and the last is {run.length:g} s after it.",
            )
        if empty:
            notes([f"there is no estimate of {listing(empty)}"])
        if self._alarms:
            _read_alarms(run, self._alarms)
            shown = shown if patterns else run.notable()
        if launch and self._log and any(map(run.sensors, shown)):
            with open_log(self._log, self._how, channels=run.channels) as rows:
                run.read(timed_rows(rows), shown)
        if truth:
            with open_log(truth, replace(self._how, run=None), channels=run.units or shown) as rows:
                if absent := [name for name in shown if name not in rows.columns]:
                    notes([f"the truth has nothing for {listing(absent)}"])
                run.read_truth(timed_rows(rows), shown)
        return run, shown

    def _recording(self, start: _Start, path: str) -> RunData:
        assert self._launch
        # Opening it as a log refuses several runs without --run, and tells what is missing from it.
        with reading(path, LogOptions(run=self._how.run), None) as log, progress(f"Reading {path}"):
            own = launches_in(log, self._launch) if path == self._launch.path else [(0.0, self._launch)]
            run = start(dict.fromkeys(name for _, launch in own for name in launch.names))
            for _, launch in own:
                run.include(launch)
            for body in recorded_results(path, self._how.run):
                if "mean" in body:
                    names = list(body["mean"])
                    mean, std = (
                        np.array([body[key][name] for name in names], float) for key in ("mean", "std")
                    )
                    run.estimate(body["t"], names, mean, std)
                    if names:  # an observer's first state serves as its name
                        run.statuses.owners |= dict.fromkeys(names, names[0])
                        run.statuses.note(body["t"] - run.origin, names[0], str(body.get("status", "")))
                else:
                    run.alarm(body)
        return run

    def _table(self, start: _Start, path: str) -> RunData:
        with reading(path, LogOptions(time_column="time"), None) as rows, progress(f"Reading {path}") as show:
            columns = set(rows.columns)
            names = [name for name in rows.columns if f"{name}.std" in columns]
            if not names:
                raise InputError(
                    "these are no estimates, as no column has a `.std` beside it",
                    "To draw a log, give its launch file first: `tiersense plot FILE LOG -o OUT.png`.",
                    file=path,
                )
            if self._launch and (foreign := set(names) - self._launch.names.keys()):
                raise InputError(
                    f"the launch file has no {listing(sorted(foreign))}",
                    "Give the one that these estimates came from.",
                    file=path,
                )
            run = start(names)
            observers = [name[: -len(".status")] for name in rows.columns if name.endswith(".status")]
            observers = [name for name in observers if f"{name}.status" not in names]
            run.statuses.owners = self._owners_among(observers)
            names = list(run.estimates.index)
            for t, row in timed_rows(rows):
                cells = [row.get(name + end) for end in ("", ".std") for name in names]
                mean, std = np.reshape(
                    [math.nan if isinstance(one, str | None) else one for one in cells], (2, -1)
                )
                run.estimate(t, names, mean, std)
                for observer in observers:
                    run.statuses.note(t - run.origin, observer, str(row.get(f"{observer}.status", "")))
                show(rows.fraction)
        return run

    def _owners_among(self, observers: list[str]) -> dict[str, str]:
        """Each state's observer, if the launch file's plan has those of a table's status columns."""
        if not observers:
            notes(["these estimates have no statuses to shade; `replay --status` writes them"])
        elif len(observers) > 1:
            found = owners(design_observers(self._launch, None)) if self._launch else {}
            if found and set(found.values()) <= set(observers):
                return found
            notes(["it is not known which leaf has which state, so each panel shows the statuses of all"])
        return {}


def _read_alarms(run: RunData, path: str) -> None:
    mend = "Give the file that `tiersense replay --alarms` wrote."
    try:
        lines = Path(path).read_bytes().splitlines()
    except OSError as error:
        raise InputError(f"cannot read the alarms ({error.strerror})", mend, file=path) from None
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                run.alarm(json.loads(line))
        except (ValueError, TypeError, KeyError):
            raise InputError("this is no alarm", mend, file=path, line=number) from None
