"""The `reload` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..common import options
from ..common.terminal import notes, plain, progress


def reload(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The edited file that the network was launched from.")
    ],
    bus: options.Bus = options.DEFAULT_BUS,
    keys: options.KeyFolder = None,
) -> None:
    """Apply an edited launch file to the running network, which keeps its state and its clients."""
    from ...live.reload.request import request_reload
    from ...live.reload.source import digest, text_of

    sha256 = digest(text_of(file))
    with progress("Reloading"):
        answer = request_reload(sha256, bus, keys)
    when = "before the first tick" if answer["t"] is None else f"after t = {answer['t']:.12g}"
    print(plain(f"reloaded: {answer['name']}, {when}"), flush=True)
    notes(answer["notes"])
