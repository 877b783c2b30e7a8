"""The `place` command."""

from typing import Annotated

import typer

from ..common import options
from ..common.terminal import progress


def place(
    file: options.File,
    count: Annotated[int, typer.Option("--count", "-k", min=1, metavar="N", help="How many to add.")] = 1,
    targets: Annotated[
        list[str] | None,
        typer.Option("--for", metavar="A,B*", help="The states to know better; by default every vertex."),
    ] = None,
    among: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B*", help="Where a sensor can go; by default on any vertex."),
    ] = None,
    std: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[UNIT=]X", help="A new sensor's noise; by default like the present ones of its unit."
        ),
    ] = None,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="Start without the present sensors.")
    ] = False,
    horizon: Annotated[
        float | None,
        typer.Option(metavar="S", help="Judge this long after the start; by default 4,096 ticks."),
    ] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Try every set, however long that takes.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Find where the next sensors should go, and what each one buys."""
    from ...studies import placement
    from ...studies.forecast import CovarianceForecast
    from ..common import layout
    from ..common.opening import open_launch_file
    from . import choices, report

    launch = open_launch_file(file)
    choices.check(launch)
    wanted = choices.states(launch, targets, "--for")
    places = choices.states(launch, among, "--among")
    candidates = choices.noises(launch, places, std or [], named=bool(among))
    forecast = CovarianceForecast(launch, wanted, candidates, present=not from_scratch, horizon=horizon)
    with progress("Trying places") as show:
        found = placement.place(forecast, count, exhaustive=exhaustive or None, progress=show)
    present = CovarianceForecast(launch, wanted, {}, horizon=horizon) if from_scratch else None
    data = report.data(launch, forecast, found, present)
    if as_json:
        layout.show_json(data)
    else:
        layout.show(report.lines(data))
