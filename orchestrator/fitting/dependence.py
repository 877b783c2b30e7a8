"""Learns how the numbers in a plant's equations depend on the free parameters.

Only the launch file's reader knows that, since a parameter may pass through signals, components and edge
laws. Reading is slow, but most parameters change only a few numbers. Those that change different numbers are
therefore nudged together, in one reading (Curtis, Powell and Reid's method for sparse Jacobians).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Mask
from .free_parameters import ModelTerms, ParametricFile, model_terms
from .prediction import NUDGE

_OFFSET = 1e-12
"""The reader drops a factor of exactly one and a term of exactly zero, and a nudge would bring them back. So
each value is first moved by its own fraction of about this size, which is just above the rounding error."""
_MISMATCH = 100 * NUDGE
"""The relative error from which a predicted change counts as wrong. A right one is off by about `NUDGE`."""


class ParameterDependence:
    def __init__(self, sketch: ParametricFile) -> None:
        self._sketch = sketch
        self._weights = np.random.default_rng(0).uniform(1, 2, len(sketch.guesses))
        self._recent = lru_cache(1)(lambda key: self._read(np.frombuffer(key)))
        self._learn(sketch.terms, sketch.nudged_terms)

    def numbers(self, values: Floats) -> Floats:
        """What the `names` in `terms` stand for at these values. It may replace `names` and `terms`."""
        form, numbers = _separated(self._recent(values.tobytes()))
        if form != self._form or (numbers != self._reference)[~self._varies].any():
            self._learn_at(values)
        return numbers[self._varies]

    def changes(self, values: Floats, free: Mask) -> Floats:
        """How a nudge of each free parameter changes `numbers`. It may replace `names` and `terms`."""
        self.numbers(values)
        here, pattern = _separated(self._recent(values.tobytes()))[1], self._pattern
        changes, left = np.zeros(pattern.shape), np.flatnonzero(free).tolist()
        while left:
            group, taken = np.zeros(len(free), bool), np.zeros(len(here), bool)
            for index in left:
                if not (pattern[index] & taken).any():
                    group[index], taken = True, taken | pattern[index]
            changes[group] = pattern[group] * self._change(self._read(values, group), here)
            left = [index for index in left if not group[index]]
        # A switch such as max(a, b) can change which parameter a number follows. Unequal nudges show that.
        error = self._change(self._read(values, free * self._weights), here) - self._weights @ changes
        if (np.abs(error) > _MISMATCH * np.abs(changes).sum(axis=0) + _OFFSET * np.abs(here)).any():
            changes = self._learn_at(values)
        return changes[np.ix_(free, self._varies)]

    def _read(self, values: Floats, nudges: Any = 0.0) -> ModelTerms:
        return model_terms(self._sketch.at(values * np.exp(-_OFFSET * self._weights - NUDGE * nudges)))

    def _change(self, terms: ModelTerms, here: Floats) -> Floats:
        """A nudge that changes the form of the equations is at a jump, where no derivative exists."""
        form, numbers = _separated(terms)
        return numbers - here if form == self._form else np.zeros_like(here)

    def _learn_at(self, values: Floats) -> Floats:
        nudged = [self._read(values, one) for one in np.eye(len(values))]
        return self._learn(self._recent(values.tobytes()), nudged)

    def _learn(self, terms: ModelTerms, nudged: Sequence[ModelTerms]) -> Floats:
        self._form, self._reference = _separated(terms)
        changes = np.array([self._change(one, self._reference) for one in nudged])
        self._pattern = changes != 0
        self._varies = self._pattern.any(axis=0)
        self.names = [f"\1{index}" for index in np.flatnonzero(self._varies)]
        """One for each number that depends on a parameter. No channel can have such a name."""
        names, varies = iter(self.names), iter(self._varies)
        self.terms = ModelTerms(*_mapped(terms, lambda number: next(names) if next(varies) else number))
        """The model, with `names` in place of those numbers."""
        return changes


def _separated(terms: ModelTerms) -> tuple[Any, Floats]:
    """The terms without their numbers, and the numbers."""
    numbers: list[float] = []
    return _mapped(terms, numbers.append), np.array(numbers)


def _mapped(tree: Any, change: Callable[[float], Any]) -> Any:
    if isinstance(tree, tuple | list):
        return tuple([_mapped(branch, change) for branch in tree])
    return change(tree) if isinstance(tree, float) else tree
