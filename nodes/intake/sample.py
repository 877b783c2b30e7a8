"""One message's readings, once they have been checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...graphs.arrays import Floats, Indices

# The memory of a sample's own objects, counted in values, so that empty samples fill a queue too.
OVERHEAD = 50
_LONGEST_TEXT = 200  # Characters: enough to show in a recording what a device sent in place of a number.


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
    stamped: bool = True
    """Whether the stamp is its source's own."""
    refused: str = ""
    """The reason under which it was counted as dropped."""
    echoed: bool = False
    in_step: bool = False
    """Whether its stamp is known to go on from ones that were accepted."""
    delayed: bool = False
    """Whether it is in step but too old, which is no sign that time has restarted."""
    number: int = -1
    """By which the hub's journal knows it."""
    age: float = 0.0
    """The real seconds for which its publisher kept it."""

    @property
    def weight(self) -> int:
        """What it costs to keep, counted in values."""
        return len(self.raw) + OVERHEAD

    def shrink(self) -> None:
        """Let go of long text and nested values, which `weight` does not see."""
        if len(self.raw) > len(self.channels):
            self.raw = {
                name: value if _small(value) else f"<{type(value).__name__}>"
                for name, value in self.raw.items()
                if _small(name)
            }


class SettledSample(NamedTuple):
    """A sample that has been given its stamp and its run, or has been refused as a `stray`."""

    sample: Sample
    raw: Mapping[Any, Any]
    t: float
    run: int
    stray: bool


def _small(item: object) -> bool:
    return isinstance(item, float | int) or (isinstance(item, str) and len(item) <= _LONGEST_TEXT)
