"""When a recording begins a new part, and how much of it is kept: the flags --rotate and --keep."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from ...graphs.errors import InputError

_BYTES = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_AMOUNT = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([a-z]+)")
_PARTS = 10  # in a bounded history, unless --rotate says otherwise; deleting one then costs a tenth of it


class Extent(NamedTuple):
    """A size and a time, of which the first to be reached counts."""

    size: float = math.inf
    seconds: float = math.inf

    @classmethod
    def parse(cls, flag: str, texts: Sequence[str]) -> Self:
        found: dict[str, float] = {}
        for text in texts:
            match = _AMOUNT.fullmatch(text.strip().lower())
            if not match or match[2] not in _BYTES | _SECONDS:
                raise InputError(
                    f"{flag} is {text[:40]!r}, which is neither a size nor a time",
                    "Give a number with kB, MB, GB or TB, or with s, min, h or d, such as 100MB or 7d.",
                )
            kind, units = ("size", _BYTES) if match[2] in _BYTES else ("seconds", _SECONDS)
            if kind in found:
                raise InputError(f"{flag} has two amounts of one kind", "Give at most one size and one time.")
            found[kind] = float(match[1]) * units[match[2]]
        return cls(**found)


SMALLEST, USUAL = Extent(10_000, 1), Extent(100e6, 86_400)


class Rotation(NamedTuple):
    part: Extent = USUAL
    keep: Extent = Extent()

    @classmethod
    def parse(cls, rotate: Sequence[str], keep: Sequence[str]) -> Self:
        """From the flags' values. Parts are made small enough for whatever is to be kept."""
        given, kept = Extent.parse("--rotate", rotate), Extent.parse("--keep", keep)
        if given.size < SMALLEST.size or given.seconds < SMALLEST.seconds:
            raise InputError("--rotate is below the least part, of 10kB or 1s", "Give a larger amount.")
        if kept.size < 2 * SMALLEST.size or kept.seconds < 2 * SMALLEST.seconds:
            raise InputError("--keep is below the least history, of 20kB or 2s", "Give a larger amount.")
        if any(math.inf > one > most / 2 for one, most in zip(given, kept, strict=True)):
            raise InputError(
                "--keep must hold at least two parts of --rotate, since only whole parts are deleted",
                "Raise --keep, lower --rotate, or leave --rotate out.",
            )
        amounts = zip(given, kept, SMALLEST, Extent() if rotate else USUAL, strict=True)
        part = (
            one if one < math.inf else min(usual, max(least, most / _PARTS))
            for one, most, least, usual in amounts
        )
        return cls(Extent(*part), kept)
