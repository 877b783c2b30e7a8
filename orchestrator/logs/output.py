"""Writes results atomically, and escapes names that a spreadsheet would run as formulas."""

from __future__ import annotations

import csv
import errno
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...graphs.errors import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/self)/fd/(\d+)")


@contextmanager
def atomic_output(path: str | Path, *, inputs: Iterable[Path], binary: bool = False) -> Iterator[IO[Any]]:
    """An open file that takes the name `path` only once the block has ended well.

    Devices, pipes and `-` (standard output) are written directly. A link is followed, not replaced.
    """
    name = str(path)
    descriptor = _descriptor(name)
    try:
        existing = _status(name if descriptor is None else descriptor)
        if existing:
            _check_replaceable(name, existing, inputs)
        if name == "-":
            yield sys.stdout.buffer if binary else sys.stdout
            sys.stdout.flush()
        elif descriptor is not None or (existing and not stat.S_ISREG(existing.st_mode)):
            with _open(name, name if descriptor is None else descriptor, "w", binary) as file:
                yield file
        else:
            with _replacing(name, existing, binary) as file:
                yield file
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"there is no room for the output ({error.strerror})",
            "Free some space, or write to another disk.",
            file=name,
        ) from None


def temporary_beside(path: Path) -> Path:
    """A hidden name in the same folder, from which a rename cannot cross file systems."""
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")


def _descriptor(name: str) -> int | None:
    """The open descriptor that a name stands for. Opening it anew would truncate a `>>` redirection."""
    match = _DESCRIPTOR.fullmatch(name)
    return int(match[1]) if match else {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def _status(target: str | int) -> os.stat_result | None:
    try:
        return os.stat(target)
    except OSError:
        return None


def _check_replaceable(name: str, existing: os.stat_result, inputs: Iterable[Path]) -> None:
    if stat.S_ISDIR(existing.st_mode):
        raise InputError("the output is a folder", "Give the name of a file in it.", file=name)
    if not stat.S_ISREG(existing.st_mode):
        return
    for source in map(str, inputs):
        status = _status(0 if source == "-" else source)
        part = os.path.join(source, os.path.basename(os.path.realpath(name)))
        if status and stat.S_ISDIR(status.st_mode) and part.endswith(".mcap"):  # a recording's folder
            status = _status(part)
        if status and os.path.samestat(status, existing):
            raise InputError(
                f"the output would overwrite the input {source}", "Choose another output name.", file=name
            )


@contextmanager
def _replacing(name: str, existing: os.stat_result | None, binary: bool) -> Iterator[IO[Any]]:
    if not os.path.basename(name):
        raise InputError("the output has no file name", "Give the name of a file.", file=name)
    target = Path(os.path.realpath(name))
    if not os.path.isdir(target.parent):
        raise InputError(
            f"the folder {target.parent} does not exist", "Create it, or choose another.", file=name
        )
    if existing and not os.access(target, os.W_OK):
        raise InputError("the output is read-only", "Allow writing to it, or choose another name.", file=name)
    temporary = temporary_beside(target)
    try:
        with _open(name, temporary, "x", binary) as file:
            if existing:
                with suppress(OSError):  # some file systems have no permissions
                    temporary.chmod(stat.S_IMODE(existing.st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            os.replace(temporary, target)
        except OSError as error:
            raise _unwritable(name, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _open(name: str, target: str | Path | int, mode: str, binary: bool) -> IO[Any]:
    ours = not isinstance(target, int)
    try:
        if binary:
            return open(target, mode + "b", closefd=ours)
        return open(target, mode, encoding="utf-8", newline="", closefd=ours)
    except OSError as error:
        raise _unwritable(name, error) from None


def _unwritable(name: str, error: OSError) -> InputError:
    return InputError(
        f"cannot write the output ({error.strerror})", "Choose a place that you can write to.", file=name
    )


class CsvWriter:
    """Rows of a time and a fixed set of values, and then of words. The header is written at once."""

    def __init__(self, file: IO[str], columns: Sequence[str], word_columns: Sequence[str] = ()) -> None:
        self._file = file
        self._format = ",%.12g" * len(columns)  # one call formats a whole row
        csv.writer(file, lineterminator="\n").writerow(["time", *map(_plain_text, [*columns, *word_columns])])

    def write(self, t: float, values: np.ndarray, words: Sequence[str] = ()) -> None:
        """Add a row. The time is exact, values keep 12 significant digits, and NaN is an empty cell."""
        cells = self._format % tuple(values.tolist())
        self._file.write(
            repr(float(t) + 0.0).removesuffix(".0") + ",".join([cells.replace("nan", ""), *words]) + "\n"
        )


def _plain_text(name: str) -> str:
    """The name with a leading apostrophe where a spreadsheet would take it for a formula."""
    name = _CONTROL.sub(" ", name)
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
