"""The `demo` command."""

import math
import signal
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError, suggest
from ..common import layout
from ..common.layout import counted
from ..common.terminal import interactive, progress, say

_HEADLESS_TICKS = 300  # Enough for the start-up transient not to dominate the scores; more only takes longer.


def _usual_speed(period: float) -> float:
    """Real time, unless that is too slow to watch or too quick for two cores."""
    return min(max(1.0, 5 * period), 50 * period)


def demo(
    name: Annotated[
        str,
        typer.Argument(
            help="rig, hydraulic, pack, plenum, faults, another example, or a launch file with a scenario."
        ),
    ] = "rig",
    headless: Annotated[
        bool, typer.Option("--headless", help="A short run and a summary, without the monitor.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(min=1e-3, metavar="X", help="Times real time; by default, 5 to 50 ticks a second."),
    ] = None,
    bus: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="By default the usual one, or a free one.")
    ] = None,
) -> None:
    """Simulate a plant, launch its network and open the monitor, in one go."""
    from rich.console import Console

    from ...launchfile import examples
    from ...live.demo import Demo
    from ...monitor import render_snapshot, run_monitor, snapshot
    from ...planning import lay_out
    from ...studies.scorecard import Scorecard
    from ..common.opening import design_observers, open_launch_file

    if name not in examples() and not Path(name).exists():
        raise InputError(f"there is no demo or file '{name}'", suggest(name, examples()))
    launch = open_launch_file(name)
    plan = lay_out(design_observers(launch, None))
    headless = headless or not interactive()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Demo(plan, bus, prefer_usual=not headless) as network:
        with progress("Starting the network"):
            network.start()
        if not headless:
            speed = speed or _usual_speed(plan.network.period)
            network.feed(speed)
            run_monitor(network.bus, note=f"simulated, {speed:g} x real time", stop=network.ended)
            if not Path(name).is_file():
                say(f"`tiersense examples {name}` copies this example's launch file, to edit.")
            return
        with progress("Running") as show:
            steps = list(islice(network.steps, _HEADLESS_TICKS + 1))
            scorecard = Scorecard(launch, steps)
            for estimate in network.run_steps(steps, speed or math.inf):
                scorecard.add(estimate)
                show(estimate.t / steps[-1].t)
        Console().print(render_snapshot(snapshot(network.bus)))
    sensors = sum(channel.role == "sensor" for channel in launch.channels.values())
    lead = f"{launch.name}: {counted(len(launch.names), 'state')} from {counted(sensors, 'sensor')}."
    layout.show(["", *_score_lines(lead, scorecard.by_kind())])


def _score_lines(lead: str, scores: Mapping[str, tuple[float, float]]) -> list[str]:
    rows = [[kind, f"{rmse:.3g}", f"{inside:.0%}"] for kind, (rmse, inside) in scores.items()]
    if len(rows) == 1:
        return [f"{lead} Against the simulated truth the RMSE is {rows[0][1]}, and {rows[0][2]} is in band."]
    return [
        f"{lead} Against the simulated truth:",
        *layout.table([["unit or state", "RMSE", "in band"], *rows], "<>>"),
    ]
