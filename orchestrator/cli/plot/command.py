"""The `plot` command."""

import math
from pathlib import Path
from typing import IO, Annotated

import typer

from ....graphs.errors import InputError, listing
from ...logs import LogOptions
from ..common import options
from ..common.terminal import notes, say


@options.reads_log
def plot(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A launch file or an example, a recording, or a replay's CSV."),
    ],
    log: Annotated[
        str | None, typer.Argument(help="The readings. They are replayed, unless there is --estimates.")
    ] = None,
    *,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT.png", help="A PNG, SVG or PDF.")],
    graph: Annotated[bool, typer.Option("--graph", help="Draw the plant's graph instead of a run.")] = False,
    states: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B*", help="What to draw; by default a few alarmed, validated or vague ones."),
    ] = None,
    start: Annotated[
        float | None, typer.Option("--from", metavar="S", help="Begin this long after the first estimate.")
    ] = None,
    end: Annotated[
        float | None, typer.Option("--to", metavar="S", help="End this long after the first estimate.")
    ] = None,
    truth: Annotated[str | None, typer.Option(metavar="TRUTH.csv", help="Also draw the true states.")] = None,
    estimates: Annotated[
        str | None, typer.Option(metavar="FILE", help="A replay's CSV or a recording, to draw as it is.")
    ] = None,
    alarms: Annotated[
        str | None, typer.Option(metavar="FILE.jsonl", help="The alarms that go with a replay's CSV.")
    ] = None,
    smooth: options.Smooth = False,
    horizon: Annotated[
        float | None,
        typer.Option(metavar="S", help="Also forecast this far, from the log's end or from --to."),
    ] = None,
    inputs: options.PlannedInputs = None,
    scheme: options.Scheme = None,
    allow_missing: options.AllowMissing = False,
    how: LogOptions,
) -> None:
    """Draw a run's estimates, bands, readings, alarms and forecast, or the plant's graph."""
    from ...logs import atomic_output
    from ...plots import style, timeline
    from .replaying import ReplayOptions
    from .sources import PlotSources

    form = style.form_of(output)
    read = [Path(name) for name in (file, log, truth, estimates, alarms, inputs) if name]
    replay = ReplayOptions(scheme, allow_missing, smooth, horizon, inputs)
    if graph:
        given = {
            "a log": log,
            "--from": start,
            "--to": end,
            "--truth": truth,
            "--estimates": estimates,
            "--alarms": alarms,
            **dict.fromkeys(replay._replace(scheme=None).flags(), True),
            "options for reading a log": how if how != LogOptions() else None,
        }
        if spare := [name for name, value in given.items() if value is not None]:
            raise InputError(f"--graph draws no run, so it has no use for {listing(spare)}", "Leave one out.")
        with atomic_output(output, inputs=read, binary=True) as out:
            drawn = _graph(file, states, scheme, out, form)
    else:
        window = (start or 0.0, math.inf if end is None else end)
        if not 0 <= window[0] < window[1]:
            raise InputError(
                f"there is no time from {window[0]:g} to {window[1]:g} s",
                "Give seconds after the first estimate, with --from below --to.",
            )
        if inputs and horizon is None:
            raise InputError(
                "--inputs is the plan for a forecast", "Pass --horizon with the seconds to look ahead."
            )
        with atomic_output(output, inputs=read, binary=True) as out:
            sources = PlotSources(file, log, estimates, alarms, how)
            run, shown = sources.gather(states, window, truth, replay)
            with style.picture(out, form) as figure:
                timeline.draw(figure, run, shown, sources.title)
        drawn = listing(shown)
    say(f"drew {drawn} to {output}")


def _graph(file: str, states: list[str] | None, scheme: str | None, out: IO[bytes], form: str) -> str:
    from ...plots import graph, style
    from ...studies.patterns import select
    from ..common.opening import design_observers, open_launch_file

    launch = open_launch_file(file)
    vertices = [name for name in launch.plant.vertices if name not in launch.plant.hosts]
    if not vertices:
        raise launch.error(
            "there are only named models, which have no graph", "`tiersense check` lists them."
        )
    if launch.models:
        notes([f"named models have no graph: left out {listing(launch.models)}"])
    only = set(select(states, vertices, "--states")) if states else None
    sketch = graph.sketch(design_observers(launch, scheme), only)
    with style.picture(out, form, crop=True) as figure:
        graph.draw(figure, sketch)
    return f"the graph of {launch.name}"
