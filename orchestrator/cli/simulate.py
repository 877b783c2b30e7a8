"""The `simulate` command."""

import math
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ...graphs.errors import InputError
from ..logs import LogOptions
from .common import options
from .common.terminal import progress, say


@options.reads_log
def simulate(
    file: options.File,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="LOG.csv", help="Inputs and sensors; - for standard output."),
    ] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="TRUTH.csv", help="Also write every true state.")
    ] = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    inputs: Annotated[
        str | None, typer.Option(metavar="LOG", help="Take the inputs from a log, and not from the scenario.")
    ] = None,
    noise: Annotated[bool, typer.Option(help="Disturbances, an uncertain start and sensor noise.")] = True,
    live: Annotated[
        bool, typer.Option("--live", help="Publish to a running network, and obey the file's commands.")
    ] = False,
    speed: Annotated[float, typer.Option(min=1e-3, metavar="X", help="With --live: times real time.")] = 1.0,
    bus: options.Bus = options.DEFAULT_BUS,
    keys: options.KeyFolder = None,
    *,
    how: LogOptions,
) -> None:
    """Run the plant through its scenario, and write the log that its devices would."""
    import numpy as np

    from ..live.feeder import Feeder
    from ..live.plant import obeying
    from ..logs import CsvWriter, atomic_output
    from ..studies import simulation
    from .common.opening import open_launch_file, reading

    if not (output or live):
        raise InputError("the log has nowhere to go", "Pass -o LOG.csv, or --live.")
    if live and inputs:
        raise InputError(
            "--live runs the scenario, not a log", "Leave --inputs out, or use `tiersense publish`."
        )
    if not live and (speed != 1 or bus != options.DEFAULT_BUS or keys):
        raise InputError("--speed, --bus and --keys are for --live", "Add it, or leave them out.")
    if not inputs and how != LogOptions():
        raise InputError(
            "options for reading a log were given, but no log", "Pass --inputs LOG, or leave them out."
        )
    to_file = bool({output, truth} - {"-", None})
    if duration == math.inf and to_file:
        raise InputError("an endless run would fill the disk", "Give a finite --duration, or write to -.")
    if truth and output and os.path.realpath(truth) == os.path.realpath(output):
        raise InputError("the log and the truth would be one file", "Give --truth another name.", file=truth)
    launch = open_launch_file(file)
    sources, count = [Path(launch.path), *([Path(inputs)] if inputs else [])], 0
    with ExitStack() as stack:
        rows = None
        if inputs:
            rows = stack.enter_context(reading(inputs, how, launch.inputs()))
            launch.scenario = replace(launch.scenario, duration=None)
        if to_file and simulation.ticks_in(launch, duration) > simulation.MOST_TICKS:
            raise InputError(
                f"the duration is {duration or launch.scenario.duration:g} s, and the limit for a file is "
                f"{simulation.MOST_TICKS:,} ticks",
                f"Give a --duration of at most {simulation.MOST_TICKS * launch.period:g}, or write to -.",
            )
        if live:
            feeder = stack.enter_context(Feeder("simulator", bus, keys, say, launch.scenario.publishers))
            steps = obeying(launch, bus, speed, keys=keys, duration=duration, seed=seed, noise=noise)
        else:
            steps = simulation.simulate(
                launch, launch.period, duration=duration, seed=seed, inputs=rows, noise=noise
            )
        ticks = simulation.ticks_in(launch, duration)
        log, states = (
            CsvWriter(stack.enter_context(atomic_output(path, inputs=sources)), list(names)) if path else None
            for path, names in ((output, launch.channels), (truth, launch.names))
        )
        show = stack.enter_context(progress("Simulating"))
        for count, step in enumerate(steps, 1):
            if live:
                list(feeder.send([(step.t, step.channels)], math.inf))
            if log:
                log.write(step.t, np.array([step.channels.get(name, math.nan) for name in launch.channels]))
            if states:
                states.write(step.t, step.truth)
            show(rows.fraction if rows and not duration else count / ticks)
    went = f"wrote {count} ticks to {output}" if output else f"sent {count} ticks to {bus}"
    say(went + (f", and the truth to {truth}" if truth else ""))
