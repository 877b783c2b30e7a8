"""Names that the user picks with shell patterns."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from ...graphs.errors import InputError, suggest


def select(patterns: Iterable[str], names: Collection[str], option: str) -> list[str]:
    """Returns the matches in order. Each pattern may be a list with commas, and must match something."""
    found: list[str] = []
    for given in patterns:
        for pattern in [given] if given in names else [part.strip() for part in given.split(",")]:
            matches = [pattern] if pattern in names else [one for one in names if fnmatchcase(one, pattern)]
            if not matches:
                raise InputError(f"{option} '{pattern}' matches no state", suggest(pattern, names))
            found += matches
    return list(dict.fromkeys(found))
