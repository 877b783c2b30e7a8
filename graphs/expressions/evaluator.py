"""Evaluates many expressions at once. Those of the same shape share their numpy calls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, indices
from .syntax import OPERATIONS, Expression


class Program:
    """Maps a vector of `channels` to a vector with the value of each expression, or rows to rows."""

    def __init__(self, expressions: Sequence[Expression], channels: Sequence[str]) -> None:
        self._position = {name: index for index, name in enumerate(channels)}
        self._constants = np.array([term if isinstance(term, float) else 0.0 for term in expressions])
        alike = defaultdict(list)
        for slot, expression in enumerate(expressions):
            if not isinstance(expression, float):
                alike[_shape(expression)].append(slot)
        self._groups = [
            (indices(slots), self._compile([expressions[slot] for slot in slots])) for slots in alike.values()
        ]

    def __call__(self, inputs: Floats) -> Floats:
        """Values may come out NaN or infinite; the caller decides what to do then."""
        values = self._constants.copy() if inputs.ndim == 1 else np.tile(self._constants, (len(inputs), 1))
        with np.errstate(all="ignore"):
            for slots, function in self._groups:
                values[..., slots] = function(inputs)
        return values

    def _compile(self, terms: list[Any]) -> Callable[[Floats], Floats]:
        first = terms[0]
        if isinstance(first, float):
            numbers = np.array(terms)
            return lambda inputs: numbers
        if isinstance(first, str):
            positions = indices(self._position[name] for name in terms)
            return lambda inputs: inputs.take(positions, -1)
        operation = OPERATIONS[first[0]]
        arguments = [self._compile([term[index] for term in terms]) for index in range(1, len(first))]
        return lambda inputs: operation(*[argument(inputs) for argument in arguments])


def _shape(expression: Expression) -> object:
    if isinstance(expression, tuple):
        return (expression[0], *map(_shape, expression[1:]))
    return isinstance(expression, str)
