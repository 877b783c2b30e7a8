"""Checks of the options that a launch file gives an estimator."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from ...graphs.errors import suggest
from ..models.checks import is_number


def number(
    name: str, value: Any, least: float = -math.inf, below: float = math.inf, *, above: float = -math.inf
) -> float:
    if not is_number(value):
        raise ValueError(f"`{name}` must be a number, not {value!r}")
    result = float(value)
    if not (least <= result < below and result > above):
        limits = {"at least": least, "above": above, "below": below}
        wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
        raise ValueError(f"`{name}` must be {wanted}, not {result:g}")
    return result


def whole(name: str, value: Any, least: int = 1) -> int:
    result = number(name, value, least)
    if not result.is_integer():
        raise ValueError(f"`{name}` must be a whole number, not {value!r}")
    return int(result)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"`{name}` must be true or false, not {value!r}")
    return value


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"`{name}` cannot be {value!r}. {suggest(str(value), known)}")
    return value
