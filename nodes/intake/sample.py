"""One message's readings, once they have been checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...graphs.arrays import Floats, Indices


@dataclass(slots=True)
class Sample:
    source: str
    t: float | None
    """None until a sample without a stamp has been given one."""
    arrival: float
    raw: Mapping[Any, Any]
    """The values as they came."""
    channels: Indices
    values: Floats
    names: frozenset[int]
    """`channels`, as a set."""
    position: float = 0.0
    """`t` in ticks."""
    refused: str = ""
    """The reason under which it was counted as dropped."""
    echoed: bool = False
