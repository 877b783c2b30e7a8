"""The `fit` command."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError
from ...logs import LogOptions
from ..common import options
from ..common.terminal import notes, progress, say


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
    holdout: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Score the end of each log, such as 30%, and do not fit on it."),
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
    """Fit the numbers marked with a tilde, such as ~1000, to logs: physical values, then their bands."""
    from ... import fitting
    from ...logs import atomic_output
    from ...studies.memory import held
    from ..common.layout import counted, show
    from ..common.opening import open_launch_file, reading_for, timed_rows
    from .report import band_lines, score_lines, value_lines

    tests = test or []
    for name in tests:
        if os.path.realpath(name) in map(os.path.realpath, logs):
            raise InputError("this log is given both to fit on and to test", "Keep one.", file=name)
    if restart is not None and not 0 < restart < float("inf"):
        raise InputError(f"--restart is {restart:g}", "Give a number of seconds above zero.")
    share = None if holdout is None else read_share(holdout)
    launch = open_launch_file(file)
    sketch = fitting.ParametricFile(launch)
    with atomic_output(output, inputs=[Path(name) for name in (launch.path, *logs, *tests)]) as out:
        runs, scored = [], []
        for name in (*logs, *tests):
            with reading_for(launch, name, how, allow_missing) as log:
                if name in tests:
                    rows = list(held(timed_rows(log), name))
                    run = fitting.read_run(launch, rows, name)
                    scored.append(fitting.ScoredLog(rows, run))
                elif share:
                    early, whole = fitting.hold_out(launch, list(held(timed_rows(log), name)), name, share)
                    runs.append(early)
                    scored.append(whole)
                    run = whole.run
                else:
                    runs.append(run := fitting.read_run(launch, held(timed_rows(log), name), name))
            notes(run.notes)
        fitted = fitting.fit(sketch, runs, every=every, restart=restart, progress=progress, tell=notes)
        after, remarks = fitting.fitted_file(sketch, fitted)
        out.write(after.text)
    notes([*fitted.notes, *remarks])
    values, part = counted(len(sketch.parameters), "value"), ""
    if share:
        part = f"the first {100 * (1 - share):g} % of "
    say(f"wrote {output}, with {values} fitted to {part}{counted(len(logs), 'log')}")
    lines = [*value_lines(sketch, fitted), "", *band_lines(launch, fitted)]
    warnings: list[str] = []
    if scored:
        scores, warnings = score_lines(sketch, fitted, after, scored, every)
        lines += ["", *scores]
    else:
        notes(["nothing was scored; hold data back with --test LOG or --holdout 30% to test the fit"])
    if output == "-":  # the file has taken standard output
        say("\n".join(lines))
    else:
        show(lines)
    sys.stdout.flush()  # so that a warning comes last where both streams go to one place
    for warning in warnings:
        say(f"warning: {warning}")


def read_share(text: str) -> float:
    """The value of --holdout."""
    with suppress(ValueError):
        if 0 < (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    raise InputError(f"--holdout is {text}", "Give a share between 0 and 1, such as 0.3 or 30%.")
