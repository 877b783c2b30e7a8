"""Holds a state folder, and replaces the checkpoints of one plan in it with those of another."""

from __future__ import annotations

import hashlib
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ....graphs.errors import InputError
from ....nodes import checkpoint
from ....nodes.checkpoint import Checkpoint
from ...planning.transfer import PlantRecord

BUS = "bus.checkpoint"
PREVIOUS = "previous"
State = dict[str, Any]
"""What a checkpoint holds."""


class StateFolder:
    """As one host's launcher uses it. Other hosts may use the same folder.

    Beside the checkpoints, `FINGERPRINT-SHARE.plant` describes the plant that they are of.
    """

    def __init__(self, path: Path, host: str | None = None, durable: bool = True) -> None:
        self.path, self.durable = path, durable
        self.bus, self.previous = path / BUS, path / PREVIOUS
        self._share = hashlib.sha256(host.encode()).hexdigest()[:8] if host else "all"

    @contextmanager
    def held(self) -> Iterator[StateFolder]:
        """Make the folder, and hold it against a second launcher of the same share."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = (self.path / f".in-use-{self._share}").open("w")
        except OSError as error:
            raise self._error(
                f"cannot keep checkpoints here ({error.strerror})",
                "Give --state a folder that you can write to.",
            ) from None
        with lock:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise self._error(
                        "another launcher is using this state folder", "Stop it, or choose another folder."
                    ) from None
            yield self

    def record(self, fingerprint: str) -> PlantRecord | None:
        for path in self.path.glob(f"{fingerprint}-*.plant"):
            with suppress(OSError, ValueError, LookupError, TypeError):
                return PlantRecord.from_stored(checkpoint.read(path).state)
        return None

    def keep_record(self, fingerprint: str, record: PlantRecord) -> None:
        """Write it before any checkpoint of that plan."""
        self.write(self.path / f"{fingerprint}-{self._share}.plant", fingerprint, record.stored())

    def tidy(self, fingerprint: str) -> None:
        """Moves the records that no checkpoint needs to where those have gone, and drops the unused there."""
        with suppress(OSError):
            for folder in (self.path, self.previous):
                used = {fingerprint, *map(checkpoint.fingerprint_of, folder.glob("*.checkpoint"))}
                for path in folder.glob(f"*-{self._share}.plant"):
                    if path.name.partition("-")[0] in used:
                        continue
                    if folder == self.path and self.previous.is_dir():
                        path.replace(self.previous / path.name)
                    else:
                        path.unlink()

    def write(self, path: Path, fingerprint: str, state: State) -> None:
        failures: list[str] = []
        Checkpoint(path, fingerprint, self.durable, failures.append).save(state, wait=True)
        if failures:
            raise self._failure(failures[0].partition(";")[0])

    def replace(self, spent: Collection[Path], fingerprint: str, states: Mapping[Path, State]) -> None:
        """Writes `states`, and keeps the `spent` files in the subfolder. If it raises, nothing has changed.

        Each file says what it is of, so a launch can go on from wherever a crash leaves this.
        """
        try:
            self.previous.mkdir(exist_ok=True)
            for path in spent:
                shutil.copy2(path, self.previous)
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from None
        try:
            for path, state in states.items():
                self.write(path, fingerprint, state)
        except InputError:
            self.put_back(spent, states)
            raise
        for path in set(spent) - states.keys():
            path.unlink()

    def put_back(self, spent: Collection[Path], written: Collection[Path]) -> None:
        """Undoes `replace`. It needs no room on the disk."""
        for path in spent:
            (self.previous / path.name).replace(path)
        for path in set(written) - set(spent):
            path.unlink(missing_ok=True)

    def _failure(self, cause: str) -> InputError:
        return self._error(
            f"cannot bring the checkpoints over to this plan ({cause})",
            "Make room in the state folder, or make it writable.",
        )

    def _error(self, problem: str, mend: str) -> InputError:
        return InputError(problem, mend, file=str(self.path))
