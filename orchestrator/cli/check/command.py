"""The `check` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError
from ..common import options
from ..common.terminal import progress, say


def check(
    file: options.File,
    scheme: options.Scheme = None,
    write: Annotated[
        str | None,
        typer.Option(
            metavar="OUT.yaml", help="Write the launch file with its tree spelt out; - for standard output."
        ),
    ] = None,
    flat: Annotated[
        str | None,
        typer.Option(
            metavar="OUT.yaml",
            help="Only write the file, with components as vertices and edges; - for standard output.",
        ),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Show every observer, and each parent's super-states.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
) -> None:
    """Validate a launch file, and show its tree, its stability and what the sensors cannot see."""
    from ...launchfile import with_observers
    from ...launchfile.components import flat_text
    from ...logs import atomic_output
    from ...planning import explicit_tree, lay_out
    from ...studies.checkup import check_up
    from ...studies.diagnosis import coverage
    from ..common import layout
    from ..common.opening import design_observers, open_launch_file
    from . import json_report, report

    if write == "-" and as_json:
        raise InputError("the launch file and the JSON would share standard output", "Give --write a file.")
    if flat and (write or as_json or scheme or verbose):
        raise InputError("--flat only writes the file, so it takes no other option", "Run `check` twice.")
    launch = open_launch_file(file)
    if flat:
        with atomic_output(flat, inputs=[Path(launch.path)]) as flat_out:
            flat_out.write(flat_text(launch.text))
        if flat != "-":
            say(f"wrote {len(launch.plant.vertices)} vertices to {flat}")
        return
    with ExitStack() as stack:
        out = stack.enter_context(atomic_output(write, inputs=[Path(launch.path)])) if write else None
        design = design_observers(launch, scheme)
        plan = lay_out(design)  # some mistakes show only once the observers are given to processes
        if out:
            # Only the hierarchy has both parents and overlaps, and its tree serves the other schemes too.
            whole = design if design.scheme == "hierarchy" else design_observers(launch, "hierarchy")
            out.write(with_observers(launch, explicit_tree(whole.nodes[0])))
    if write == "-":
        return
    with progress("Analysing the errors") as show:
        checkup = check_up(design, show)
        checkup.coverage = coverage(plan)
    if as_json:
        layout.show_json(json_report.data(checkup))
    else:
        layout.show(report.lines(checkup, verbose))
    if write:
        say(f"wrote the launch file with its tree to {write}")
