"""The `forecast` command."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...graphs.errors import InputError, suggest
from ..logs import CsvWriter, LogOptions, open_log
from .common import options
from .common.terminal import notes, progress, say

if TYPE_CHECKING:
    from ..launchfile import LaunchFile
    from ..planning import Plan
    from ..studies.forecasting import ForecastStudy, ForecastTick

_SHOWN_LIMITS = 20  # More would push the summary off the screen.


@options.reads_log
def forecast(
    file: options.File,
    log: Annotated[
        str | None,
        typer.Argument(help="A CSV, JSON lines or a recording. Not needed if FILE is a recording."),
    ] = None,
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="OUT.csv", help="The forecast; - for standard output.")
    ],
    horizon: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds after the log's end; by default the launch file's."),
    ] = None,
    inputs: options.PlannedInputs = None,
    status: Annotated[bool, typer.Option("--status", help="Add a column LEAF.status for each leaf.")] = False,
    scheme: options.Scheme = None,
    allow_missing: options.AllowMissing = False,
    how: LogOptions,
) -> None:
    """Run a log through the observers, and write every state with its std for the ticks after its end."""
    import numpy as np

    from ..alarm_text import describe_crossing
    from ..logs import atomic_output, recorded_launch_file
    from ..planning import lay_out
    from ..studies.forecasting import ForecastStudy
    from ..studies.reloads import ReloadedReplay
    from ..studies.replay import Replay, Start
    from .common.opening import design_observers, open_launch_file, replayed
    from .common.spans import planned, reading_spans

    launch = open_launch_file(file)
    if log is None and recorded_launch_file(launch.path) is None:
        raise InputError("no log was given", f"Run `tiersense forecast {file} LOG --horizon S -o {output}`.")
    log, count = log or file, 0
    if log != launch.path:  # a recording may end with another launch file
        _horizon_of(launch, horizon)
    sources = [Path(name) for name in (launch.path, log, inputs) if name]
    with atomic_output(output, inputs=sources) as out:
        with reading_spans(launch, log, how, allow_missing) as (rows, launches):
            launch = launches[-1][1]
            names, seconds = list(launch.names), _horizon_of(launch, horizon)
            plan_rows, timed = read_plan(inputs, launch, how) if inputs else (None, True)
            spans = planned(launches, lambda one: lay_out(design_observers(one, scheme), in_process=True))
            studies: list[ForecastStudy] = []

            def replay_of(plan: "Plan", start: Start | None) -> Replay:
                if plan is not spans[-1][1]:
                    return Replay(plan, start=start)
                studies[:] = [ForecastStudy(plan, seconds, start)]
                return studies[0].replay

            replay = ReloadedReplay(spans, replay_of, known_only=log == launch.path)
            for _ in replayed(replay, rows):
                pass
        notes(replay.notes())
        study = studies[0]
        ahead = ticks_ahead(study, plan_rows, timed, inputs, log)
        words = [f"{name}.status" for name in study.statuses if status]
        if clash := [name for name in words if name in launch.names]:
            raise launch.error(
                f"--status needs the column {clash[0]}, which is a state", "Rename one of them."
            )
        writer = CsvWriter(out, names + [f"{name}.std" for name in names], words)
        with progress("Forecasting") as show:
            for count, tick in enumerate(ahead, 1):
                statuses = list(study.statuses.values()) if status else []
                writer.write(tick.t, np.concatenate([tick.mean, tick.std]), statuses)
                show(count / study.ticks)
        notes(study.notes)
    reached = sorted((one for one in study.limits if one.earliest is not None), key=lambda one: one.urgency)
    for crossing in reached[:_SHOWN_LIMITS]:
        say(describe_crossing(crossing._asdict(), seconds))
    if len(reached) > _SHOWN_LIMITS:
        say(f"... and {len(reached) - _SHOWN_LIMITS} limits that come later")
    if len(study.limits) > len(reached):
        say(f"no {'other ' * bool(reached)}limit is reached within {seconds:g} s")
    say(f"wrote {count} ticks of {len(names)} states after t = {study.origin:.12g} to {output}")


def _horizon_of(launch: "LaunchFile", given: float | None) -> float:
    from ..launchfile.forecast import horizon_ticks

    if given is None:
        if not launch.forecast:
            raise InputError("no horizon was given", "Pass --horizon with the seconds to look ahead.")
        given = launch.forecast.horizon
    horizon_ticks(given, launch)
    return given


def ticks_ahead(
    study: "ForecastStudy", planned: list[tuple[float, Any]] | None, timed: bool, inputs: str | None, log: str
) -> Iterator["ForecastTick"]:
    """`planned` and `timed` are from `read_plan`. An error names the plan's file or the log's."""
    if planned and not timed:
        planned = [(study.origin + t, values) for t, values in planned]
    try:
        return study.ahead(planned)
    except InputError as error:
        error.file = inputs if inputs and "the plan" in error.problem else log
        raise


def read_plan(path: str, launch: "LaunchFile", how: LogOptions) -> tuple[list[tuple[float, Any]], bool]:
    """A plan's rows, and whether they have times. Beside a log that is read with --dt they need none, and
    are then that far apart, from one step after the log's end."""
    if path == "-":
        raise InputError("a plan cannot be read from standard input", "Give the name of a file.")
    try:
        return _plan_rows(path, launch, replace(how, dt=None, run=None)), True
    except InputError as error:
        if how.dt is None or "--dt" not in error.mend:
            raise
    return [(t + how.dt, values) for t, values in _plan_rows(path, launch, replace(how, run=None))], False


def _plan_rows(path: str, launch: "LaunchFile", how: LogOptions) -> list[tuple[float, Any]]:
    from .common.opening import log_notes, timed_rows

    with open_log(path, how, channels=launch.channels) as plan:
        held = [name for name in launch.driving_inputs() if name not in plan.columns]
        for column in plan.unused:
            # An input whose name is misspelt would be held, and the forecast would be of another plan.
            if (near := suggest(column, held)).endswith("?"):
                raise InputError(
                    f"the plan has the column '{column}', which is not an input", near, file=path
                )
        rows = [(t, dict.fromkeys(plan.columns) | values) for t, values in timed_rows(plan)]
        notes(f"{path}: {note}" for note in log_notes(plan))
        return rows
