"""The `publish` command."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError
from ...logs import LogOptions
from ..common import options
from ..common.terminal import notes, progress, say


@options.reads_log
def publish(
    log: Annotated[str, typer.Argument(help="A CSV, JSON lines or a recording; - for standard input.")] = "-",
    bus: options.Bus = options.DEFAULT_BUS,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Times real time; 0 for no pauses. By default 1, and 0 for standard input."
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="The publisher's name; by default the log's.")
    ] = None,
    arrival: Annotated[
        bool,
        typer.Option("--arrival", help="Leave the stamps out, so that samples take their time of arrival."),
    ] = False,
    keys: options.KeyFolder = None,
    *,
    how: LogOptions,
) -> None:
    """Send a log, or standard input, to a running network as live sensors."""
    from ...live.feeder import Feeder
    from ..common.opening import reading

    if speed is None:
        speed = 0.0 if log == "-" else 1.0
    if not (speed == 0 or speed >= 1e-6):
        raise InputError(f"--speed is {speed:g}", "Give a number from 1e-6 up, or 0 for no pauses.")
    if source is not None and (not source or "/" in source):
        raise InputError(f"'{source}' cannot name a source", "Give --source a name without '/'.")
    if log != "-" and not os.path.exists(log):
        raise InputError("there is no such file", "Check the name and the folder.", file=log)
    name = source or (f"stdin-{os.getpid()}" if log == "-" else Path(log).stem)

    with (
        Feeder(name, bus, keys, lambda text: notes([text])) as feeder,
        reading(log, how, feeder.channels) as rows,
    ):
        if feeder.clock == "wall" and not arrival:
            notes(["the network is on the wall clock; if the stamps are not the time now, pass --arrival"])
        with progress(f"Publishing {name}") as show:
            for _ in feeder.send(rows, speed or math.inf, stamps=not arrival):
                show(rows.fraction)
    say(f"sent {feeder.sent} samples to {bus}, and all are acknowledged")
