"""The commands, and how their errors are shown. Each imports what it needs only when it runs."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from ...graphs.errors import InputError
from ...nodes.bus.sockets import BusError
from ...nodes.tuning import tune
from . import calibrate, examples, forecast, replay, simulate
from .check.command import check
from .common.terminal import say
from .compare.command import compare
from .fit.command import fit
from .live import demo, hosts, launch, monitor, mqtt, publish, reload, systemd
from .place.command import place
from .plot.command import plot

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _register(panel: str, **commands: Callable[..., None]) -> None:
    for name, command in commands.items():
        app.command(name, rich_help_panel=panel)(command)


_register(
    "Live",
    demo=demo.demo,
    launch=launch.launch,
    reload=reload.reload,
    publish=publish.publish,
    monitor=monitor.monitor,
    mqtt=mqtt.bridge,
)
_register(
    "Offline",
    examples=examples.examples,
    check=check,
    replay=replay.replay,
    forecast=forecast.forecast,
    simulate=simulate.simulate,
    compare=compare,
    fit=fit,
    calibrate=calibrate.calibrate,
    place=place,
    plot=plot,
)
_register("Several hosts", keys=hosts.keys, systemd=systemd.systemd)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("tiersense", version("tiersense"))
        raise typer.Exit


@app.callback()
def _tiersense(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Estimate every state of an energy system from a few sensors, live. Start with `tiersense demo`."""


def run() -> None:
    """Exits with 2 for bad input, 1 for other failures, and 130 when interrupted."""
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    tune()
    try:
        app(prog_name="tiersense")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would complain as it flushes at exit
        sys.exit(1)
    except (InputError, BusError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory. Lower `max_order`, or use a smaller part of the plant.")
        sys.exit(1)
