"""Evaluates many expressions at once, each distinct term only once."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Indices, indices
from .syntax import OPERATIONS, Expression

_FLOATS_PER_CALL = 12
"""About this many operations on plain floats take as long as one numpy call with its gathering."""
_ON_FLOATS: dict[str, Callable[..., Any]] = {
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
Placed = tuple[Expression, Mapping[str, int]]
"""An expression, and where each of its names is in the vector of inputs."""


class Evaluator:
    """Maps a vector with a value for each of `names` to one with the value of each expression.

    Leading axes are kept, so it maps rows to rows too. Values may come out NaN or infinite; the caller
    decides what to do then.

    The terms form one graph, whose nodes are numbered: the inputs that are `read`, the numbers, and then the
    operations, with those of one kind and depth side by side, so that one numpy call does them all. A few
    unlike operations at one point are many times quicker on plain floats, and are done that way.
    """

    def __init__(self, expressions: Iterable[Expression], names: Sequence[str]) -> None:
        place = {name: index for index, name in enumerate(names)}
        self._compile((expression, place) for expression in expressions)

    @classmethod
    def placed(cls, expressions: Iterable[Placed]) -> Self:
        """For expressions in which one name may stand for different inputs."""
        evaluator = cls.__new__(cls)
        evaluator._compile(expressions)
        return evaluator

    def __call__(self, inputs: Floats) -> Floats:
        read = inputs.take(self.read, -1)
        if self._steps is not None and inputs.ndim == 1:
            values = read.tolist() + self._blank
            try:
                for operation, a, b, c in self._steps:
                    if b < 0:
                        values.append(operation(values[a]))
                    elif c < 0:
                        values.append(operation(values[a], values[b]))
                    else:
                        values.append(values[b] if values[a] else values[c])
                return np.array([values[node] for node in self._result_list], float)
            except (ArithmeticError, ValueError):
                pass  # numpy gives NaN or infinity where floats raise
        nodes = np.empty((self._size, *inputs.shape[:-1][::-1]))
        nodes[: len(self.read)] = read.T
        nodes[len(self.read) : len(self.read) + len(self._numbers)].T[...] = self._numbers
        with np.errstate(all="ignore"):
            for operation, results, arguments in self._groups:
                nodes[results] = operation(*nodes.take(arguments, 0))
        return nodes.take(self._results, 0).T

    def _compile(self, expressions: Iterable[Placed]) -> None:
        found: dict[tuple[Any, ...], int] = {}
        depths: list[int] = []

        def visit(term: Expression, place: Mapping[str, int]) -> int:
            key: tuple[Any, ...]
            if isinstance(term, tuple):
                key = (term[0], *(visit(argument, place) for argument in term[1:]))
            else:
                key = ("input", place[term]) if isinstance(term, str) else ("number", float(term))
            if (node := found.setdefault(key, len(found))) == len(depths):
                depths.append(1 + max(depths[one] for one in key[1:]) if isinstance(term, tuple) else 0)
            return node

        results = indices(visit(*pair) for pair in expressions)
        keys, alike = list(found), defaultdict(list)
        for node, key in enumerate(keys):
            alike[depths[node], key[0]].append(node)
        kinds = sorted(alike)
        number = np.argsort(indices(node for kind in kinds for node in alike[kind]))
        self.read = indices(keys[node][1] for node in alike[0, "input"])
        """The places of the inputs on which the results depend."""
        self._blank = [keys[node][1] for node in alike[0, "number"]]
        self._size, self._numbers, self._results = len(keys), np.array(self._blank), number[results]
        self._groups: list[tuple[Callable[..., Any], slice, Indices]] = []
        steps: list[Any] = []
        few = len(keys) - len(self.read) < _FLOATS_PER_CALL * (len(kinds) + 2)
        for depth, name in kinds:
            if depth:
                nodes = alike[depth, name]
                arguments, first = number[np.array([keys[node][1:] for node in nodes])], number[nodes[0]]
                self._groups.append((OPERATIONS[name], slice(first, first + len(nodes)), arguments.T.copy()))
                operation = _ON_FLOATS.get(name, OPERATIONS[name])
                steps += [(operation, *[*row, -1, -1][:3]) for row in arguments.tolist() if few]
        self._steps = steps if few else None
        self._result_list: list[int] = self._results.tolist() if few else []
