"""The `calibrate` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..logs import LogOptions
from .common import options
from .common.terminal import notes, progress, say

_ENOUGH = 1000  # Ticks. A model's errors last for many ticks, so a much shorter log shows only a few of them.


@options.reads_log
def calibrate(
    file: options.File,
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Runs of the healthy plant.")],
    *,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT.yaml", help="The launch file with its thresholds."),
    ],
    allow_missing: options.AllowMissing = False,
    how: LogOptions,
) -> None:
    """Set the alarm thresholds from healthy logs, so that the model's own errors raise no alarm."""
    from ..launchfile import Branch, with_diagnosis
    from ..logs import atomic_output
    from ..monitor.formats import duration
    from ..studies.diagnosis import Calibration
    from .common.opening import design_observers, open_launch_file, reading_for, timed_rows

    launch = open_launch_file(file)
    branches = launch.observers.walk() if isinstance(launch.observers, Branch) else []
    if not launch.diagnosis.everywhere and not any(map(launch.diagnosis.of, branches)):
        notes(["diagnosis was off, and is switched on everywhere"])
        launch.diagnosis = replace(launch.diagnosis, everywhere=True)
    with atomic_output(output, inputs=[Path(name) for name in (launch.path, *logs)]) as out:
        calibration = Calibration(design_observers(launch, None))
        for log in logs:
            with reading_for(launch, log, how, allow_missing) as rows, progress(f"Running {log}") as show:
                for _ in calibration.run(timed_rows(rows)):
                    show(rows.fraction)
            notes(calibration.replay.notes())
        if not (result := calibration.result()):
            raise launch.error(
                "no detector had anything to calibrate", "Give a longer log, with the sensors in it."
            )
        notes(calibration.remarks)
        if calibration.seconds < _ENOUGH * launch.period:
            notes([f"the logs have under {_ENOUGH} ticks, too few to show the model's error"])
        out.write(with_diagnosis(launch, replace(launch.diagnosis, calibration=result)))
    seen = duration(calibration.seconds)
    say(f"wrote {output}, with thresholds for {len(result)} observers from {seen} of logs")
