"""The `fit` command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError
from ...logs import LogOptions
from ..common import options
from ..common.terminal import notes, progress, say

_DIGITS = 4  # Significant digits. Rounding then moves a value by at most 0.05 %, and the file stays readable.


@options.reads_log
def fit(
    file: options.File,
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Runs of the healthy plant.")],
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="OUT.yaml", help="The same file with fitted numbers.")
    ],
    test: Annotated[
        list[str] | None,
        typer.Option(metavar="LOG", help="A run to score, and not to fit on. Repeat it for more."),
    ] = None,
    restart: Annotated[
        float | None,
        typer.Option(metavar="S", help="Also start the filter every S seconds, to fit it for warm starts."),
    ] = None,
    every: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Take readings every N ticks; by default, about 2000 in all."),
    ] = None,
    allow_missing: options.AllowMissing = False,
    how: LogOptions,
) -> None:
    """Fit the numbers marked with a tilde, such as ~1000, to logs: physical values, then noise levels."""
    from ... import fitting
    from ...logs import atomic_output
    from ..common.layout import counted, show
    from ..common.opening import open_launch_file, reading_for, timed_rows
    from .report import score_lines, value_lines

    tests = test or []
    for name in tests:
        if os.path.realpath(name) in map(os.path.realpath, logs):
            raise InputError("this log is given both to fit on and to test", "Keep one.", file=name)
    if restart is not None and not 0 < restart < float("inf"):
        raise InputError(f"--restart is {restart:g}", "Give a number of seconds above zero.")
    launch = open_launch_file(file)
    sketch = fitting.ParametricFile(launch)
    with atomic_output(output, inputs=[Path(name) for name in (launch.path, *logs, *tests)]) as out:
        runs, kept = [], {}
        for name in (*logs, *tests):
            with reading_for(launch, name, how, allow_missing) as log:
                rows = timed_rows(log)
                if name in tests:
                    kept[name] = list(rows)
                runs.append(fitting.read_run(launch, kept.get(name, rows), name))
            notes(runs[-1].notes)
        fitted = fitting.fit(
            sketch, runs[: len(logs)], every=every, restart=restart, progress=progress, tell=notes
        )
        after = sketch.at(fitted.values, _DIGITS)
        out.write(after.text)
    notes(fitted.notes)
    values = counted(len(sketch.parameters), "value")
    say(f"wrote {output}, with {values} fitted to {counted(len(logs), 'log')}")
    lines = list(value_lines(sketch, fitted))
    if tests:
        lines += ["", *score_lines(sketch, fitted.values, after, kept, runs[len(logs) :], every)]
    else:
        notes(["nothing was scored; hold a run back with --test LOG to see how far to trust the fit"])
    if output == "-":  # the file has taken standard output
        say("\n".join(lines))
    else:
        show(lines)
