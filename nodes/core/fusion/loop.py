"""The leaf loop of an observer that shares its model: it adds its children's information, and keeps its
own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ...estimators.filter import GaussianFilter
from ..filters.base import BatchBelief, Observation
from ..filters.single import SingleFilter
from ..leaf.history import Step
from ..leaf.loop import LeafLoop
from ..leaf.state import LoopState
from ..messages import MeasurementSet
from .information import InformationContribution, absorbed, information_of, summed

_DIGITS = 9  # a child's offset and its parent's are sums in another order
_NO_SAMPLES = np.zeros(0, np.intp), np.zeros(0), None


class FusionLoop(LeafLoop):
    filters: SingleFilter
    diagnoses_only = False
    """True in a parent. Any sensors that it has are for its detectors: its children have fused them
    already."""

    def run_with(
        self, step: Step[LoopState], received: Iterable[InformationContribution]
    ) -> tuple[LoopState, list[InformationContribution]]:
        """The state after the step, and all the information that went into it."""
        self._found: list[InformationContribution] = []
        self._due: dict[float, list[InformationContribution]] = defaultdict(list)
        for piece in received:
            self._due[round(max(piece.offset, -step.length), _DIGITS)].append(piece)
        if self.diagnoses_only:
            # Information is from readings in frames, so it needs a stamp of its own only if a frame was
            # missed.
            empty = ((offset, *_NO_SAMPLES) for offset in self._due)
            step = replace(step, measurements=_by_time([*step.measurements, *empty]))
        return self.run(step), self._found

    def _visit(self, state: LoopState, measured: MeasurementSet) -> LoopState:
        return self._take_due(super()._visit(state, measured), measured[0])

    def _update(self, state: LoopState, observed: Observation) -> LoopState:
        if self.diagnoses_only:
            prior, screened = self._screen(state, observed)
            barred = observed.present != np.isfinite(observed.z)
            if not screened.refused and not self.detectors.left_out(state.memories, barred).any():
                return self._take_due(prior, observed.offset)
            # The children's information may hold a bad reading, so the good ones take its place.
            self._due.pop(round(observed.offset, _DIGITS), None)
        return super()._update(state, observed)

    def _take_due(self, state: LoopState, offset: float) -> LoopState:
        if not (pieces := self._due.pop(round(offset, _DIGITS), None)):
            return state
        total, prior = summed(pieces)._replace(offset=offset), state.belief
        if total.widening.any():
            prior = self.filters.widen(prior, total.widening[None])
        try:
            belief = self._absorb(prior, total)
            errors = state.errors and state.errors.mapped(partial(self.filters.contracted, prior, belief))
            return state._replace(belief=belief, errors=errors)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            self.fail(error)
            return state

    def _correct(self, first: BatchBelief, prior: BatchBelief, observed: Observation) -> BatchBelief:
        estimator = cast(GaussianFilter, self.filters.estimator)
        widening = (prior.variance - first.variance)[0]
        information = information_of(estimator, prior.memory, observed.u[0], self.filters.readings(observed))
        return self._absorb(prior, InformationContribution(observed.offset, widening, *information))

    def _absorb(self, prior: BatchBelief, contribution: InformationContribution) -> BatchBelief:
        belief = self.filters.updated(
            prior, self.filters.estimator.start(*absorbed(prior.memory, contribution))
        )
        self._found.append(contribution)
        return belief


def _by_time(measurements: Iterable[MeasurementSet]) -> list[MeasurementSet]:
    """One set for each time, as there is one sum of information."""
    groups: dict[float, list[MeasurementSet]] = defaultdict(list)
    for measured in measurements:
        groups[round(measured[0], _DIGITS)].append(measured)
    return [_joined(group) for _, group in sorted(groups.items())]


def _joined(measurements: list[MeasurementSet]) -> MeasurementSet:
    if len(full := [one for one in measurements if len(one[1])]) < 2:
        return (full or measurements)[0]
    offsets, channels, values, counts = zip(*full, strict=True)
    each = [
        np.ones(len(some)) if count is None else count for some, count in zip(values, counts, strict=True)
    ]
    return offsets[0], np.concatenate(channels), np.concatenate(values), np.concatenate(each)
