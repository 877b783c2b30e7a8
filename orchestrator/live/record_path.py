"""Checks where a recording is to go, before the network starts."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

from ...graphs.errors import InputError
from ..logs.output import NO_ROOM


def check_path(name: str, launch_path: str | Path, *, folder: bool) -> None:
    """A file must be new. A `folder` may exist."""
    exists = os.path.isdir(name)
    if os.path.isfile(name) and os.path.exists(launch_path) and os.path.samefile(name, launch_path):
        raise InputError("the recording would overwrite the launch file", "Choose another name.", file=name)
    if name == "-" or (not folder and (exists or not os.path.basename(name))):
        raise InputError(
            "a recording needs a file of its own",
            "Give a name such as run.mcap, or add --rotate to record into a folder.",
            file=name,
        )
    try:
        try:
            if not exists:
                os.lstat(name)
                raise taken(name)
        except FileNotFoundError:
            pass
        tempfile.TemporaryFile(dir=name if exists else Path(name).parent).close()
    except FileNotFoundError:
        raise InputError("the folder does not exist", "Create it, or choose another.", file=name) from None
    except OSError as error:
        if error.errno not in NO_ROOM:  # the network starts even so, and the recorder waits for room
            raise InputError(
                f"cannot write the recording ({error.strerror})",
                "Choose a place you can write to.",
                file=name,
            ) from None


def taken(name: str) -> InputError:
    return InputError(
        "the file exists, and a recording never replaces one",
        "Choose another name, or move that file away. With --rotate, a folder goes on at each launch.",
        file=name,
    )
