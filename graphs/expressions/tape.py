"""Evaluates a few unlike expressions at one point. Plain floats do that many times faster than numpy."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from .evaluator import Program
from .syntax import OPERATIONS, Expression

_LONGEST = 1000  # with more operations than this, many are alike, and numpy does those together
_PLAIN: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
    "abs": abs,
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": math.pow,
    "USub": operator.neg,
    "min": lambda a, b: b if b < a or b != b else a,
    "max": lambda a, b: b if b > a or b != b else a,
    "root": lambda z, width: z / math.sqrt(math.hypot(z, width)),
    "root_slope": lambda z, width: (
        (1 - 0.5 * z * z / (z * z + width * width)) / math.sqrt(math.hypot(z, width))
    ),
}


class Tape(Program):
    """A program that works each distinct term out once, and leaves to numpy only what floats refuse."""

    def __init__(self, expressions: Sequence[Expression], channels: Sequence[str]) -> None:
        super().__init__(expressions, channels)
        self._slots: dict[Expression, int] = {name: index for index, name in enumerate(channels)}
        self._inputs = len(channels)
        self._blank: list[float] = []
        self._steps: list[tuple[int, Callable[..., Any], int, int, int]] = []
        """The slot of the result, the operation, and the slots of its arguments, with -1 for none."""
        self._results = [self._slot(expression) for expression in expressions]

    def __call__(self, inputs: Floats) -> Floats:
        if inputs.ndim > 1 or len(self._steps) > _LONGEST:
            return super().__call__(inputs)
        values = inputs.tolist() + self._blank
        try:
            for target, operation, a, b, c in self._steps:
                if b < 0:
                    values[target] = operation(values[a])
                elif c < 0:
                    values[target] = operation(values[a], values[b])
                else:
                    values[target] = values[b] if values[a] else values[c]
        except (ArithmeticError, ValueError):
            return super().__call__(inputs)
        return np.array([values[slot] for slot in self._results], float)

    def _slot(self, term: Expression) -> int:
        if term not in self._slots:
            arguments = [self._slot(argument) for argument in term[1:]] if isinstance(term, tuple) else []
            self._slots[term] = slot = self._inputs + len(self._blank)
            self._blank.append(term if isinstance(term, float) else 0.0)
            if isinstance(term, tuple):
                a, b, c = [*arguments, -1, -1][:3]
                self._steps.append((slot, _PLAIN.get(term[0], OPERATIONS[term[0]]), a, b, c))
        return self._slots[term]
