"""Refuses a study that must hold more ticks than the machine has memory for, before it fills that memory."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ...graphs.errors import InputError

# Bytes in CPython 3.11, rounded up: a row's own objects, a float in a dictionary, and one in an array.
ROW, NAMED_VALUE, ARRAY_VALUE = 1000, 80, 8
_UNKNOWN = 8e9  # bytes, where the system does not tell

_Row = TypeVar("_Row", bound=tuple[object, Sized])


def allowance() -> float:
    """The bytes that a study may hold: half the memory of the machine, or of its container."""
    sizes: list[float] = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=_UNKNOWN) / 2


def check_ticks(what: str, seconds: float, period: float, tick_bytes: float, otherwise: str) -> None:
    """`what` lasts so many `seconds`. `otherwise` is the way to a longer run."""
    if seconds / period > (most := int(allowance() / tick_bytes)):
        raise InputError(
            f"{what} is {seconds:g} s, and half of this machine's memory holds only {most:,} ticks",
            f"Give at most {most * period:.0f} s, or {otherwise}.",
        )


def held(rows: Iterable[_Row], name: str, row_bytes: float = 0.0) -> Iterator[_Row]:
    """Passes on the rows of a log that is to be held whole, with `row_bytes` of results for each."""
    left = allowance()
    for count, row in enumerate(rows):
        if (left := left - ROW - row_bytes - NAMED_VALUE * len(row[1])) < 0:
            raise InputError(
                f"this command holds the whole log, and {count:,} rows fill half of this machine's memory",
                "Give a shorter log, or a folder with only some of a recording's parts.",
                file=name,
            )
        yield row
