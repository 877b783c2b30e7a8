"""What the leaf loop carries from one step to the next, and what it reports of a step."""

from __future__ import annotations

from typing import NamedTuple

from ....graphs.arrays import Floats, Indices, Mask
from ...diagnosis.detector_set import Memories
from ..filters.base import BatchBelief
from ..filters.parameters import ParameterBelief, single
from ..messages import Snapshot
from .errors import Errors
from .gate import Record, Verdict

NO_OUTPUT = ArithmeticError("an output of the model has no finite value")


class Misfit(NamedTuple):
    sizes: Floats
    """By filter and sensor: how far its readings are off, in stds, or zero if they fit."""
    age: Indices
    """By filter: the steps for which some have not fitted."""
    caution: Floats
    """By sensor, from 0 to 1. It builds up during a misfit, and fades long after."""


class LoopState(NamedTuple):
    belief: BatchBelief
    record: Record
    held: Floats
    """The last value of each channel."""
    u: Floats
    """The last inputs that the models could work with."""
    failures: int
    memories: Memories
    """The detectors'."""
    errors: Errors | None = None
    misfit: Misfit | None = None


class Incidents:
    """What has happened since it was made. The masks are by filter."""

    def __init__(self) -> None:
        self.dropped: list[tuple[int, str]] = []
        self.errors: dict[int, Exception] = {}
        self.bad_input: Mask | bool = False
        self.unusual = False
        """Whether any innovation may have been large."""
        self.inputs: list[tuple[int, Floats]] = []
        """Each `u` as it came, with the tick of its step."""
        self.verdicts: list[tuple[Verdict, Floats, Floats]] = []
        """The gate's, each with the readings and their innovations."""


def save_errors(errors: Errors | None) -> Snapshot:
    parameters, silence, misfit, *_ = errors or Errors()
    return {
        "parameters": parameters and parameters[:4] + parameters[5:],
        "silence": silence,
        "misfit": misfit,
    }


def load_errors(snapshot: Snapshot) -> Errors:
    if own := snapshot.get("parameters"):
        theta, covariance, factors, sensitivity, *sums = own
        own = ParameterBelief(theta, covariance, factors, single(sensitivity), single(covariance), *sums)
    return Errors(own, snapshot.get("silence"), snapshot.get("misfit"))
