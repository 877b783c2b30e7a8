"""All that the `signatures` detector of one leaf carries from one step to the next.

Checkpoints store these tuples by position, so the order of their fields must not change.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from .faults import IdentifiedFault
from .glr_filter import GlrState
from .repeats import Repeats


class Jump(NamedTuple):
    """A sensor whose reading has jumped, and whose offset hypothesis is being tested."""

    sensor: int
    when: float
    variance: float
    """The variance of its innovation at the jump."""
    errors: tuple[float, ...]
    """Its innovations since."""
    abrupt: bool = False
    """Whether it was a larger step than any in the healthy logs."""


class SignatureMemory(NamedTuple):
    now: float
    glr: GlrState
    repeats: Floats
    """A row of `Repeats` for each sensor."""
    faults: tuple[IdentifiedFault, ...] = ()
    inclusive: GlrState | None = None
    """While there are `jumps`: a second filter, which uses the sensors that `glr` goes without."""
    jumps: tuple[Jump, ...] = ()
    detected_at: float | None = None
    """When the GLR passed its limit, for a fault that is not yet identified."""
    suspect: int | None = None
    """The sensor that this fault points to."""
    accepted_at: float | None = None
    """When a hypothesis was last accepted, or infinity until the next readings if that was in a replay."""
    biased_mean: Floats | None = None
    """The estimator's mean at that time, which the fault has biased. The next step puts it right."""
    shift: Floats | None = None
    """What the estimator's last step lacked, and its variance."""
    inexact_at: float | None = None
    """When the boundary values last had an error from an outage."""

    @property
    def awaits_repair(self) -> bool:
        """Whether a fault has just been accepted, so that the estimator's next posterior is biased by it."""
        return self.accepted_at is not None and self.accepted_at >= self.now

    @property
    def idle(self) -> bool:
        """Whether no fault is being tested, followed or repaired."""
        pending = self.detected_at, self.biased_mean, self.shift
        return not (self.faults or self.jumps or self.awaits_repair) and all(one is None for one in pending)


def is_memory(entry: Any) -> bool:
    """Whether a checkpoint's entry is a whole memory, and not a quiet leaf. It may lack `inexact_at`."""
    return len(entry) >= SignatureMemory._fields.index("inexact_at")


def typed(memory: Any) -> SignatureMemory:
    """The memory as named tuples. A checkpoint gives plain ones back."""
    if isinstance(memory, SignatureMemory) and isinstance(memory.repeats, np.ndarray):
        return memory
    now, glr, repeats, faults, inclusive, jumps, *rest = memory
    return SignatureMemory(
        now,
        GlrState(*glr),
        np.array(repeats, float).reshape(-1, len(Repeats._fields)),
        tuple(IdentifiedFault(*one) for one in faults),
        inclusive and GlrState(*inclusive),
        tuple(Jump(*one) for one in jumps),
        *rest,
    )
