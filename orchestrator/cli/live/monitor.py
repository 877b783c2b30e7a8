"""The `monitor` command."""

import json
from typing import Annotated

import typer

from ..common import options
from ..common.terminal import interactive


def monitor(
    bus: options.Bus = options.DEFAULT_BUS,
    once: Annotated[bool, typer.Option("--once", help="Print the present state and end.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON. Implies --once.")] = False,
    keys: options.KeyFolder = None,
) -> None:
    """Watch a running network: observers, states, channels and validation sensors."""
    from ...monitor import render_snapshot, run_monitor, snapshot

    if as_json:
        print(json.dumps(snapshot(bus, keys=keys), indent=1))
    elif once or not interactive():
        from rich.console import Console

        Console().print(render_snapshot(snapshot(bus, keys=keys)))
    else:
        run_monitor(bus, keys=keys)
