"""A step of an observer that shares its model: it takes in its children's evidence, and notes its own."""

from __future__ import annotations

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ...graphs.arrays import Floats
from ..estimators.base import Belief, Readings
from ..estimators.filter import Filter
from .course import Course, State, sound
from .evidence import Evidence, absorbed, gained, summed
from .history import Step
from .messages import Moment
from .sway import corrected

_DIGITS = 9  # a child's offset and its parent's are sums in another order
_NO_SAMPLES = np.zeros(0, np.intp), np.zeros(0), None


class SharedCourse(Course):
    estimator: Filter

    def run_with(self, step: Step[State], heard: Iterable[Evidence]) -> tuple[State, list[Evidence]]:
        """The state after the step, and all the evidence that went into it."""
        self._found: list[Evidence] = []
        self._due: dict[float, list[Evidence]] = defaultdict(list)
        for piece in heard:
            self._due[round(max(piece.offset, -step.length), _DIGITS)].append(piece)
        # Evidence is from readings in frames, so it has a moment of its own only if a frame was missed.
        if others := self._due.keys() - {round(moment[0], _DIGITS) for moment in step.moments}:
            step = replace(step, moments=list(step.moments))
            for offset in others:
                insort(step.moments, (offset, *_NO_SAMPLES), key=itemgetter(0))
        return self.run(step), self._found

    def _visit(self, state: State, moment: Moment, step: Step[State]) -> State:
        state = super()._visit(state, moment, step)
        if not (pieces := self._due.pop(round(moment[0], _DIGITS), None)):
            return state
        evidence, prior = summed(pieces)._replace(offset=moment[0]), state.belief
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
        return self._absorb(prior, Evidence(offset, doubt, *gained(self.estimator, prior, u, readings)))

    def _absorb(self, prior: Belief, evidence: Evidence) -> Belief:
        belief = sound(self.estimator.start(*absorbed(prior, evidence)))
        self._found.append(evidence)
        return belief
