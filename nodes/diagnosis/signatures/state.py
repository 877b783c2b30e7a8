"""All that the `signatures` detector carries from one step to the next."""

from __future__ import annotations

from typing import Any, NamedTuple

from ....graphs.arrays import Floats
from .findings import Finding
from .glr_filter import GlrState
from .repeats import Repeats


class Jump(NamedTuple):
    """A sensor on trial."""

    sensor: int
    when: float
    variance: float
    """Of its innovation then."""
    errors: tuple[float, ...]
    """Its innovations since."""


class Memory(NamedTuple):
    now: float
    track: GlrState
    repeats: tuple[Repeats, ...]
    findings: tuple[Finding, ...] = ()
    trial: GlrState | None = None
    jumps: tuple[Jump, ...] = ()
    case: float | None = None
    """When the open case passed the threshold."""
    doubted: int | None = None
    """The sensor that it points to."""
    accepted: float | None = None
    """When a case was last accepted. Its fault had misled the estimator until then."""
    misled: Floats | None = None
    """The estimator's mean at that time, until the next step has put it right."""
    shift: Floats | None = None
    """What the estimator's last step lacked, and its variance."""


def typed(memory: Any) -> Memory:
    """A checkpoint gives plain tuples back."""
    if isinstance(memory, Memory):
        return memory
    now, track, repeats, findings, trial, jumps, *rest = memory
    return Memory(
        now,
        GlrState(*track),
        tuple(Repeats(*one) for one in repeats),
        tuple(Finding(*one) for one in findings),
        trial and GlrState(*trial),
        tuple(Jump(*one) for one in jumps),
        *rest,
    )
