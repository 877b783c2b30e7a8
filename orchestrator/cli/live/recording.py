"""The options for recording, which `launch` and `systemd` share, and the recorder of a launcher."""

from typing import Annotated

import typer

from ....graphs.errors import InputError
from ...logs.rotation import Rotation

Rotate = Annotated[
    list[str] | None,
    typer.Option(metavar="100MB|1h", help="Record into a folder, in parts of this size or time."),
]
Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="20GB|30d", help="Record into a folder, and delete its parts beyond this history."),
]


def rotation_of(record: object, rotate: list[str] | None, keep: list[str] | None) -> Rotation | None:
    if not (rotate or keep):
        return None
    if not record:
        raise InputError("--rotate and --keep are for a recording", "Add --record FOLDER, or leave them out.")
    return Rotation.parse(rotate or (), keep or ())
