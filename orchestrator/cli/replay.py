"""The `replay` command."""

import json
import os
from contextlib import closing, nullcontext
from itertools import combinations
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from ...graphs.errors import InputError, listing
from ..logs import CsvWriter, LogOptions
from .common import options
from .common.terminal import notes, say

if TYPE_CHECKING:
    from ..studies.reloads import ReloadedReplay

_SHOWN_ALARMS = 20  # More would push the summary off the screen.


@options.reads_log
def replay(
    file: options.File,
    log: Annotated[
        str | None,
        typer.Argument(help="A CSV, JSON lines or a recording. Not needed if FILE is a recording."),
    ] = None,
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="OUT.csv", help="The estimates; - for standard output.")
    ],
    smooth: options.Smooth = False,
    alarms: Annotated[
        str | None,
        typer.Option(metavar="OUT.jsonl", help="Also write each alarm as it is raised and cleared."),
    ] = None,
    status: Annotated[
        bool, typer.Option("--status", help="Add a column LEAF.status for each leaf, after the others.")
    ] = False,
    parameters: Annotated[
        str | None,
        typer.Option(
            metavar="OUT.csv", help="Also write the learnt parameters with their stds, at each tick."
        ),
    ] = None,
    scheme: options.Scheme = None,
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Run the observers as real processes.")
    ] = False,
    processes: options.Processes = None,
    allow_missing: options.AllowMissing = False,
    how: LogOptions,
) -> None:
    """Run a log through the observers at full speed, and write every state with its std."""
    import numpy as np

    from ..alarm_text import describe
    from ..live.distributed import distributed as in_processes
    from ..logs import atomic_output, recorded_launch_file
    from ..planning import lay_out
    from ..studies.reloads import ReloadedReplay
    from ..studies.replay import Replay
    from ..studies.smoothing import SmoothedReplay
    from .common.opening import design_observers, open_launch_file, replayed
    from .common.spans import planned, reading_spans

    launch = open_launch_file(file)
    if log is None and recorded_launch_file(launch.path) is None:
        raise InputError("no log was given", f"Run `tiersense replay {file} LOG -o {output}`.")
    log = log or file
    _check_distinct({"estimates": output, "alarms": alarms, "parameters": parameters})
    sources, told = [Path(launch.path), Path(log)], list[str]()
    distributed = distributed or processes is not None
    if smooth and distributed:
        raise InputError("--smooth runs in one process", "Leave out --distributed and --processes.")
    count = alarm_count = 0
    with (
        reading_spans(launch, log, how, allow_missing) as (rows, launches),
        atomic_output(output, inputs=sources) as out,
        atomic_output(alarms, inputs=sources) if alarms else nullcontext() as alarms_out,
        atomic_output(parameters, inputs=sources) if parameters else nullcontext() as parameters_out,
    ):
        if distributed and len(launches) > 1:
            raise InputError(
                "the launch file changes in this recording, and only a replay in one process follows that",
                "Leave out --distributed and --processes, or give one launch file before the recording.",
            )
        spans = planned(
            launches,
            lambda one: lay_out(design_observers(one, scheme, smooth), processes, in_process=not distributed),
        )
        members = (member for _, plan in spans for batch in plan.batches for member in batch.members)
        if alarms and not any(member.diagnosis for member in members):
            notes(["diagnosis is off, so there will be no alarms; add `diagnosis: true` to the launch file"])
        engine = in_processes if distributed else None
        study = ReloadedReplay(
            spans,
            SmoothedReplay if smooth else lambda plan, start: Replay(plan, engine, start),
            known_only=log == launch.path,
        )
        names, words = study.names, [f"{name}.status" for name in study.observers] if status else []
        if clash := [name for name in words if name in names]:
            raise launch.error(
                f"--status needs the column {clash[0]}, which is a state", "Rename one of them."
            )
        writer = CsvWriter(out, names + [f"{name}.std" for name in names], words)
        learnt = _parameter_writer(parameters_out, study) if parameters_out else None
        with closing(replayed(study, rows)) as ticks:
            for tick in ticks:
                writer.write(tick.t, np.concatenate([tick.mean, tick.std]), tick.statuses if status else ())
                if learnt:
                    learnt.write(tick.t, study.learnt().ravel())
                count += 1
                told += [
                    describe(alarm, with_time=True) for alarm in tick.alarms[: _SHOWN_ALARMS - len(told)]
                ]
                alarm_count += len(tick.alarms)
                if alarms_out:
                    alarms_out.writelines(json.dumps(alarm) + "\n" for alarm in tick.alarms)
        notes(study.notes())
        if not count:
            raise InputError(
                f"the log does not reach a tick, and those fall on multiples of {launch.period:g} s",
                "Check the unit of its time, or shorten the observers' period.",
                file=log,
            )
    for line in told:
        say(line)
    if alarm_count > _SHOWN_ALARMS:
        say(f"... {alarm_count - _SHOWN_ALARMS} more; --alarms writes all")
    _show_validation(study.scores())
    where = f", from {len(study.current.plan.hosts)} processes" if distributed else ""
    say(f"wrote {count} ticks of {len(names)} {'smoothed ' * smooth}states to {output}{where}")
    if parameters:
        say(f"wrote {len(study.parameters)} learnt parameters to {parameters}")


def _check_distinct(outputs: dict[str, str | None]) -> None:
    named = [(what, os.path.realpath(path)) for what, path in outputs.items() if path]
    for (first, path), (second, other) in combinations(named, 2):
        if path == other:
            raise InputError(
                f"the {first} and the {second} would be one file", f"Give --{second} another name."
            )


def _parameter_writer(file: IO[str], study: "ReloadedReplay") -> CsvWriter:
    launch, names = study.current.plan.design.launch, study.parameters
    if not names:
        raise launch.error(
            "--parameters has nothing to write, since no leaf learns a parameter",
            "Give the plant a `tolerance`, or write a value as `60 +- 10%`.",
        )
    if unlearnt := sorted(launch.parameters.keys() - set(names)):
        notes([f"no leaf learns {listing(unlearnt)}"])
    return CsvWriter(file, names + [f"{name}.std" for name in names])


def _show_validation(table: dict[str, dict[str, Any]]) -> None:
    scored = {name: score for name, score in table.items() if score["count"]}
    if not scored:
        return
    total = sum(score["count"] for score in scored.values())
    rmse = (sum(score["count"] * score["rmse"] ** 2 for score in scored.values()) / total) ** 0.5
    inside = sum(score["count"] * score["inside"] for score in scored.values()) / total
    width = max(map(len, ["validation", *scored]))
    say(f"{'validation':{width}}      RMSE  in 95 % band")
    for name, score in [*scored.items(), ("all", {"rmse": rmse, "inside": inside})]:
        say(f"{name:{width}}  {score['rmse']:8.4g}  {score['inside']:12.0%}")
