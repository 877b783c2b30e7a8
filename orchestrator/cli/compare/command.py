"""The `compare` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError, suggest
from ...logs import LogOptions
from ..common import options
from ..common.terminal import say


@options.reads_log
def compare(
    file: options.File,
    log: Annotated[
        str | None,
        typer.Argument(help="A CSV, JSON lines or a recording. Without one, the scenario is simulated."),
    ] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="TRUTH.csv", help="The log's true states, with a column for each.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="OUT.png", help="Draw the comparison, as PNG, SVG or PDF.")
    ] = None,
    schemes: Annotated[
        str | None, typer.Option(metavar="A,B", help="The schemes to run; by default all that differ.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="NAME", help="Score only the states that have this unit.")
    ] = None,
    duration: options.Duration = None,
    seed: options.Seed = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as JSON.")] = False,
    allow_missing: options.AllowMissing = False,
    *,
    how: LogOptions,
) -> None:
    """Run the four schemes on a simulation or a log, and compare their accuracy, error bars and cost."""
    from ...launchfile import SCHEMES
    from ...logs import atomic_output, recorded_launch_file
    from ..common import layout
    from ..common.opening import open_launch_file
    from . import report
    from .runs import Comparison

    wanted = None if schemes is None else list(dict.fromkeys(one.strip() for one in schemes.split(",")))
    for scheme in wanted or ():
        if scheme not in SCHEMES:
            raise InputError(f"there is no scheme '{scheme}'", suggest(scheme, SCHEMES))
    if plot is not None:
        from ...plots.compare import draw
        from ...plots.style import form_of

        form = form_of(plot)
    launch = open_launch_file(file)
    if log is None and recorded_launch_file(launch.path) is not None:
        log = file
    if log is None and (truth or allow_missing or how != LogOptions()):
        raise InputError(
            "--truth and the options for reading a log need a log",
            "Give it after the launch file, or leave them out to simulate.",
        )
    if log is not None and (duration is not None or seed is not None):
        raise InputError("--duration and --seed are for a simulation, but there is a log", "Leave them out.")

    with ExitStack() as stack:
        # Opened first, so that a bad name fails before the runs and not after them.
        sources = [Path(name) for name in (launch.path, log, truth) if name]
        out = stack.enter_context(atomic_output(plot, inputs=sources, binary=True)) if plot else None
        comparison = Comparison(launch, wanted, unit)
        if log is None:
            comparison.simulate(duration, seed)
        else:
            comparison.read(log, truth, how, allow_missing)
        comparison.run()
        if out:
            title = f"{launch.name}, against {report.AGAINST[comparison.against]}"
            draw(comparison.results, title, report.unit(comparison), out, form)
    if as_json:
        layout.show_json(report.data(comparison))
    else:
        layout.show(report.lines(comparison))
        if not plot:
            layout.show(["Add --plot OUT.png to see the errors over time."])
    if plot:
        say(f"wrote the plot to {plot}")
