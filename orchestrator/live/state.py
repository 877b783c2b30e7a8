"""The folder that keeps a network's checkpoints."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...graphs.errors import InputError


@contextmanager
def state_folder(path: Path, host: str | None) -> Iterator[Path]:
    """Make the folder, and hold it against a second launcher of the same share."""
    share = hashlib.sha256(host.encode()).hexdigest()[:8] if host else "all"
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / f".in-use-{share}").open("w")
    except OSError as error:
        raise InputError(
            f"cannot keep checkpoints here ({error.strerror})",
            "Give --state a folder that you can write to.",
            file=str(path),
        ) from None
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    "another launcher is using this state folder",
                    "Stop it, or choose another folder.",
                    file=str(path),
                ) from None
        yield path.resolve()
