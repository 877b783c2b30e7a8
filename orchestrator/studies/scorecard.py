"""Scores published estimates against a simulation's truth, with each kind of state kept apart."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...nodes import Estimate
from ...nodes.intake.scores import BAND
from ..launchfile import LaunchFile
from .compare import SETTLING
from .simulation import SimulatedTick


class Accuracy(NamedTuple):
    rmse: float
    inside: float
    """The share of the truth inside the 95 % band."""


class Scorecard:
    def __init__(self, launch: LaunchFile, steps: Sequence[SimulatedTick]) -> None:
        self._truth = {step.t: step.truth for step in steps[int(len(steps) * SETTLING) :]}
        self._columns = {name: column for column, name in enumerate(launch.names)}
        self._angles, self._kinds = launch.angles, _kinds(launch)
        self._errors: dict[str, list[tuple[float, bool]]] = defaultdict(list)

    def add(self, estimate: Estimate) -> None:
        if (truth := self._truth.get(estimate.t)) is None:
            return
        for name, mean in estimate.mean.items():
            column = self._columns[name]
            if not math.isnan(error := mean - truth[column]):
                error = math.remainder(error, math.tau) if self._angles[column] else error
                inside = abs(error) <= BAND * estimate.std[name] + 1e-9
                self._errors[self._kinds[name]].append((error**2, inside))

    def by_kind(self) -> dict[str, Accuracy]:
        means = {kind: np.mean(pairs, axis=0) for kind, pairs in self._errors.items()}
        return {kind: Accuracy(math.sqrt(square), inside) for kind, (square, inside) in means.items()}


def _kinds(launch: LaunchFile) -> dict[str, str]:
    """States are pooled by unit. Those without one go by name, so that soc1 and soc2 are "soc"."""
    units = launch.names
    if len(set(units.values())) == 1 and not launch.models:
        return units
    return {name: unit or re.sub("[0-9]+", "", name) for name, unit in units.items()}
