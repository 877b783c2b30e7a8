"""The error that bad input raises, wherever it is read."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave is wrong. Says where, what, and how to mend it."""

    def __init__(self, problem: str, mend: str = "", *, file: str = "", line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.mend = mend
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        text = f"{place}: {self.problem}" if place else self.problem
        return f"{text}\n  {self.mend}" if self.mend else text


def suggest(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else the first few."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Use one of: {listing(names, 12)}." if names else "None is defined."


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names joined for a message, cut short when there are many."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def printable(name: str, most: int = 80) -> str:
    """A name from outside, made safe to show: no control character, and of bounded length."""
    if name.isprintable() and len(name) <= most:
        return name
    return "".join(letter if letter.isprintable() else "?" for letter in name[:most])
