"""The `keys` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..common.terminal import plain, say


def keys(
    folder: Annotated[Path, typer.Argument(help="Where the keys go. Those already there are kept.")],
    names: Annotated[
        list[str] | None, typer.Argument(help="A name for each other host, publisher or monitor.")
    ] = None,
) -> None:
    """Make CURVE keys for a bus and its clients."""
    from ....nodes.bus.security import make_keys

    for path in make_keys(folder, names or ()):
        print(plain(str(path)))
    say(
        "The first folder is for the bus's machine. Copy each other one to its client, and pass it as --keys."
    )
