"""The `demo` command."""

import signal
import sys
from typing import Annotated

import typer

from ...graphs.errors import InputError, suggest
from .terminal import plain, progress, say

_HEADLESS_TICKS = 300


def _usual_speed(period: float) -> float:
    """Real time, unless that is too slow to watch or too quick for two cores."""
    return min(max(1.0, 5 * period), 50 * period)


def demo(
    name: Annotated[
        str,
        typer.Argument(
            help="rig, hydraulic, pack, faults, buoys, another example, or a launch file with a scenario."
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
    import math
    from pathlib import Path

    from ..launchfile import examples
    from ..live.demo import Demo
    from ..monitor import render_snapshot, run_monitor, snapshot
    from ..planning import lay_out
    from .opening import design_observers, open_launch_file

    if name not in examples() and not Path(name).exists():
        raise InputError(f"there is no demo or file '{name}'", suggest(name, examples()))
    plan = lay_out(design_observers(open_launch_file(name), None))
    headless = headless or not (sys.stdin.isatty() and sys.stdout.isatty())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Demo(plan, bus, prefer_usual=not headless) as network:
        with progress("Starting the network"):
            network.start()
        if not headless:
            speed = speed or _usual_speed(plan.network.period)
            network.feed(speed)
            run_monitor(network.bus, note=f"simulated, {speed:g} x real time", stop=network.ended)
            say(f"That was {plan.design.launch.path}. For a plant of your own, start with docs/tutorial.md.")
            return
        with progress("Running") as show:
            verdicts = network.trial(_HEADLESS_TICKS, speed or math.inf, show)
        from rich.console import Console

        Console().print(render_snapshot(snapshot(network.bus)))
        sensors = sum(channel.role == "sensor" for channel in plan.network.channels.values())
        launch = plan.design.launch
        lead = f"{launch.name}: {len(launch.names)} states from {sensors} sensors."
        lead += " Against the simulated truth the RMSE"
        print()
        if len(verdicts) > 1:
            print(plain(lead))
        for kind, verdict in verdicts.items():
            subject = f"  {kind}" if len(verdicts) > 1 else lead
            print(plain(f"{subject} is {verdict.rmse:.3g}, and {verdict.inside:.0%} is in band."))
