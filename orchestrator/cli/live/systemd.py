"""The `systemd` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..common import options
from ..common.terminal import plain, say
from .recording import Keep, Rotate, rotation_of


def systemd(
    file: options.File,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the units go.")],
    bus: options.Bus = options.DEFAULT_BUS,
    keys: Annotated[
        str | None,
        typer.Option(metavar="FOLDER", help="The folder given to `tiersense keys`, as the hosts see it."),
    ] = None,
    insecure: options.Insecure = False,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run as this user, and not as root.")
    ] = None,
    executable: Annotated[
        str | None, typer.Option(metavar="PATH", help="Where tiersense is on the hosts; by default, as here.")
    ] = None,
    record: Annotated[
        str | None,
        typer.Option(metavar="FOLDER", help="Record here. A plain name is in the unit's state directory."),
    ] = None,
    rotate: Rotate = None,
    keep: Keep = None,
) -> None:
    """Write a systemd service for each host's share of a network."""
    from ...launchfile import Auto
    from ...live.systemd import write_units
    from ..common.opening import open_launch_file

    rotation_of(record, rotate, keep)
    flags = [("--rotate", amount) for amount in rotate or ()] + [("--keep", amount) for amount in keep or ()]
    launch = open_launch_file(file)
    branches = [] if isinstance(launch.observers, Auto) else launch.observers.walk()
    hosts = list(dict.fromkeys(branch.host for branch in branches if branch.host))
    for path in write_units(
        Path(launch.path),
        launch.name,
        hosts,
        output,
        bus=bus,
        keys=keys,
        insecure=insecure,
        executable=executable,
        user=user,
        record=record,
        rotation=[word for pair in flags for word in pair],
    ):
        print(plain(str(path)))
    say("Copy each to /etc/systemd/system on its host, then run `systemctl enable --now UNIT` there.")
