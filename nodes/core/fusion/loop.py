"""A step of an observer that shares its model: it takes in its children's evidence, and notes its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....graphs.arrays import Floats, Mask
from ...estimators.base import Belief, Readings
from ...estimators.filter import Filter
from ..leaf.history import Step
from ..leaf.loop import Course, State, sound
from ..leaf.sensitivity import corrected
from ..messages import MeasurementSet
from .information import InformationContribution, absorbed, gained, summed

_DIGITS = 9  # a child's offset and its parent's are sums in another order
_NO_SAMPLES = np.zeros(0, np.intp), np.zeros(0), None


class SharedCourse(Course):
    estimator: Filter
    watches_only = False
    """True in a parent. Any sensors that it has are for its detectors: the evidence already holds them."""

    def run_with(
        self, step: Step[State], heard: Iterable[InformationContribution]
    ) -> tuple[State, list[InformationContribution]]:
        """The state after the step, and all the evidence that went into it."""
        self._found: list[InformationContribution] = []
        self._due: dict[float, list[InformationContribution]] = defaultdict(list)
        for piece in heard:
            self._due[round(max(piece.offset, -step.length), _DIGITS)].append(piece)
        if self.watches_only:
            # Evidence is from readings in frames, so it needs a moment of its own only if a frame was missed.
            empty = ((offset, *_NO_SAMPLES) for offset in self._due)
            step = replace(step, measurements=_by_time([*step.measurements, *empty]))
        return self.run(step), self._found

    def _visit(self, state: State, measured: MeasurementSet, step: Step[State]) -> State:
        return self._take_due(super()._visit(state, measured, step), measured[0])

    def _update(
        self,
        state: State,
        u: Floats,
        z: Floats,
        variance: Floats,
        present: Mask,
        step: Step[State],
        offset: float,
    ) -> State:
        if self.watches_only:
            screened, rejected = (
                self._screen(self._gate, state, u, z, variance, present) if self._gate else (state, None)
            )
            if rejected is None and not self.watch.left_out(state.memories, present != (z == z)).any():
                return self._take_due(screened, offset)
            # The evidence may hold a bad reading, so the good ones take its place.
            self._due.pop(round(offset, _DIGITS), None)
        return super()._update(state, u, z, variance, present, step, offset)

    def _take_due(self, state: State, offset: float) -> State:
        if not (pieces := self._due.pop(round(offset, _DIGITS), None)):
            return state
        evidence, prior = summed(pieces)._replace(offset=offset), state.belief
        if evidence.doubt.any():
            prior, self.trouble.locked_out = self.estimator.widen(prior, evidence.doubt), True
        try:
            belief = self._absorb(prior, evidence)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            self.trouble.error = error
            return state
        return state._replace(belief=belief, sway=corrected(state.sway, prior, belief))

    def _correct(self, first: Belief, prior: Belief, u: Floats, readings: Readings, offset: float) -> Belief:
        doubt = prior.variance - first.variance
        return self._absorb(
            prior, InformationContribution(offset, doubt, *gained(self.estimator, prior, u, readings))
        )

    def _absorb(self, prior: Belief, evidence: InformationContribution) -> Belief:
        belief = sound(self.estimator.start(*absorbed(prior, evidence)))
        self._found.append(evidence)
        return belief


def _by_time(measurements: Iterable[MeasurementSet]) -> list[MeasurementSet]:
    """One moment for each time, as there is one sum of evidence."""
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
