"""Opens what the commands are given, with progress shown."""

from __future__ import annotations

import os
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from ....graphs.errors import InputError, listing
from ...logs import Log, LogOptions, is_recording, open_log, recorded_launch_file
from .terminal import notes, progress

if TYPE_CHECKING:
    from ...launchfile import LaunchFile
    from ...planning import Design
    from ...studies.reloads import ReloadedReplay
    from ...studies.replay import Replay, Tick


def open_launch_file(name: str) -> LaunchFile:
    from ...launchfile import examples, load, loads

    with progress(f"Reading {name}"):
        if name in examples() and not (Path(name).is_file() or is_recording(name)):
            return load(examples()[name])
        if (text := recorded_launch_file(name)) is not None:
            return loads(text, name, trusted=False)
        try:
            return load(name)
        except InputError as error:
            if not os.path.exists(name) and (near := get_close_matches(Path(name).stem, examples(), 1, 0.7)):
                error.mend += f" For the example, write just `{near[0]}`."
            raise


def design_observers(launch: LaunchFile, scheme: str | None, smooth: bool = False) -> Design:
    from ...planning import design
    from ...planning.widening import smoothing_design

    with progress("Planning the observers") as show:
        done = 0

        def count(vertices: int) -> None:
            nonlocal done
            done += vertices
            show(done / len(launch.plant.vertices))

        return (smoothing_design if smooth else design)(launch, scheme, count)


@contextmanager
def reading(
    name: str, options: LogOptions, channels: Collection[str] | None, required: Collection[str] = ()
) -> Iterator[Log]:
    """An open log, whose notes are printed when it opens and when it closes."""
    with ExitStack() as stack:
        with progress(f"Checking {name}"):
            log = stack.enter_context(open_log(name, options, channels=channels, required=required))
        told = log_notes(log)
        notes(told)
        try:
            yield log
        finally:
            notes(remark for remark in log_notes(log) if remark not in told)


@contextmanager
def reading_for(launch: LaunchFile, name: str, options: LogOptions, allow_missing: bool) -> Iterator[Log]:
    """A log that is to drive the whole of a launch file's network."""
    read = set(launch.inputs())
    needed = [key for key, one in launch.channels.items() if key in read and one.default is None]
    sensors = [key for key, one in launch.channels.items() if one.role == "sensor" and key not in needed]
    # A sensor that never reported is a fact of a recording, but in a table it is more often a misspelling.
    lenient = allow_missing or is_recording(name)
    with ExitStack() as stack:
        try:
            log = stack.enter_context(
                reading(name, options, launch.channels, needed if lenient else needed + sensors)
            )
        except InputError as error:
            if any(f"channel '{sensor}'" in error.problem for sensor in sensors):
                error.mend += " To run without that sensor, pass --allow-missing."
            raise
        columns = set(log.columns)
        if name != "-" and (absent := [key for key in launch.channels if key not in columns]):
            notes([f"the log has nothing for {listing(absent)}"])
        if name == launch.path and any(text != launch.text for _, text in log.launches):
            notes(["the launch file changes in this recording, but this command uses the first throughout"])
        yield log


def replayed(study: Replay | ReloadedReplay, log: Log) -> Generator[Tick, None, None]:
    """The ticks of a replay, with its progress shown."""
    from ...studies.smoothing import SmoothedReplay

    first = getattr(study, "current", study)
    if not isinstance(first, SmoothedReplay):
        with progress("Replaying") as show, closing(study.run(timed_rows(log))) as ticks:
            for tick in ticks:
                yield tick
                show(log.fraction)
        return
    with progress("Smoothing") as show, closing(study.run(timed_rows(log))) as ticks:
        if len(log.launches) < 2:
            # The backward pass takes about twice as long as the forward one.
            first.on_progress = lambda back: show(
                (1 + 2 * back) / 3 if back else log.fraction and log.fraction / 3
            )
        for tick in ticks:
            yield tick
            if len(log.launches) > 1:
                show(log.fraction)


def timed_rows(log: Log) -> Iterator[tuple[float, dict[str, float | str]]]:
    for t, values in log:
        if t is None:
            raise InputError(
                "the rows have no time", "Add a time to each, or pass --dt.", file="standard input"
            )
        yield t, values


def log_notes(log: Log) -> list[str]:
    unused = [f"not read, as no channel has these names: {listing(log.unused)}"] if log.unused else []
    return log.notes + unused
