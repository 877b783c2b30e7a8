"""Records that wait on disk between the passes of a study."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ...graphs.errors import InputError


class Spool:
    """One temporary file. It has no name, so nobody else can open it, and it goes with the process."""

    def __init__(self) -> None:
        self.size = 0
        """In bytes."""
        with _explained():
            self._file: IO[bytes] = tempfile.TemporaryFile(prefix="tiersense-")  # noqa: SIM115

    def close(self) -> None:
        with suppress(OSError):  # what could not be written is no longer wanted
            self._file.close()

    def write(self, record: Any) -> int:
        """Returns the record's place."""
        place, data = self.size, pickle.dumps(record, pickle.HIGHEST_PROTOCOL)
        with _explained():
            self._file.seek(place)
            self._file.write(data)
            self._file.flush()
        self.size += len(data)
        return place

    def read(self, place: int) -> Any:
        with _explained():
            self._file.seek(place)
            return pickle.load(self._file)


class SpooledStack:
    """Each record holds the place of the one below it, so any number of stacks can share a spool."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._top: int | None = None

    def push(self, record: Any) -> None:
        self._top = self._spool.write((self._top, record))

    def popped(self) -> Iterator[Any]:
        """Each record, from the last to the first."""
        while self._top is not None:
            self._top, record = self._spool.read(self._top)
            yield record


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot keep a temporary file in {tempfile.tempdir or 'any folder'} ({error.strerror})",
            "Make room there, or set TMPDIR to a folder that has some.",
        ) from None
