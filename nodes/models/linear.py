"""A linear model, given as matrices."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import listing, suggest
from ...graphs.numerics.discretise import discretise
from ...graphs.numerics.gaussian import predict, symmetric
from .base import Model
from .checks import as_array, is_number

_KEPT = 64  # step lengths whose matrices are cached; jittery stamps would grow the cache without end
_Transition: TypeAlias = tuple[Floats, Floats, Floats]
"""F, G and Q: x' = F x + G u + noise of covariance Q."""


@dataclass(eq=False)
class LinearModel(Model):
    """dx/dt = A x + B u + w, and y = C x + D u. Q is the covariance that w adds in a second.

    With a `period` it is discrete: x' = A x + B u + w once a period, and Q is the covariance of w. A step
    that is not a whole number of periods is interpolated between the two nearest that are.

    B, D and Q are zero if left out, and Q may be only its diagonal. Without C, the outputs are states.
    """

    states: Sequence[str] = ()
    A: Any = None
    inputs: Sequence[str] = ()
    B: Any = None
    outputs: Sequence[str] = ()
    C: Any = None
    D: Any = None
    Q: Any = None
    period: float | None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    initial_std: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    angles: Collection[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    linear = True
    vectorised = True

    def __post_init__(self) -> None:
        self._check_names()
        self._check_values()
        n, k, m = len(self.states), len(self.inputs), len(self.output_names)
        self._A = _matrix("A", self.A, (n, n), "state", "state")
        self._B = _matrix("B", self.B, (n, k), "state", "input")
        self._D = _matrix("D", self.D, (m, k), "output", "input")
        self._C = _matrix("C", self._selection() if self.C is None else self.C, (m, n), "output", "state")
        self._Q = _covariance(self.Q, n)
        self._feeds_through = bool(self._D.any())
        self._steps: dict[float, _Transition] = {}

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        F, G, _ = self._steps.get(dt) or self._discretise(dt)
        if not self.inputs:
            return F.dot(x)
        return F.dot(x) + (G.dot(u) if x.ndim == 1 else G.dot(u)[:, None])

    def measure(self, x: Floats, u: Floats) -> Floats:
        if not self._feeds_through:
            return self._C.dot(x)
        return self._C.dot(x) + (self._D.dot(u) if x.ndim == 1 else self._D.dot(u)[:, None])

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        return (self._steps.get(dt) or self._discretise(dt))[2]

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return (self._steps.get(dt) or self._discretise(dt))[0]

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        return self._C

    def linearise(self, x: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        F, G, Q = self._steps.get(dt) or self._discretise(dt)
        return F.dot(x) + G.dot(u) if self.inputs else F.dot(x), F, Q

    def linearise_outputs(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        return self.measure(x, u) if self._feeds_through else self._C.dot(x), self._C

    def _discretise(self, dt: float) -> _Transition:
        step = self._continuous(dt) if self.period is None else self._discrete(dt / self.period)
        for matrix in step:
            matrix.flags.writeable = False
        if len(self._steps) >= _KEPT:
            del self._steps[next(iter(self._steps))]
        self._steps[dt] = step
        return step

    def _continuous(self, dt: float) -> _Transition:
        """Discretises exactly, in the eigenbasis of Q, where the noises are independent."""
        variances, V = self._Q.diagonal(), np.eye(len(self._Q))
        if np.count_nonzero(self._Q) > np.count_nonzero(variances):
            variances, V = np.linalg.eigh(self._Q)
        turned = discretise((V.T @ self._A @ V)[None], np.sqrt(np.maximum(variances, 0))[None], dt)
        F, integral, Q = (V @ matrix[0] @ V.T for matrix in turned)
        return F, integral @ self._B, symmetric(Q)

    def _discrete(self, periods: float) -> _Transition:
        whole = math.floor(periods + 1e-4)  # times in Unix seconds are a little rounded
        one = power = self._A, self._B, self._Q
        step: _Transition = np.eye(len(self._A)), np.zeros_like(self._B), np.zeros_like(self._Q)
        for bit in range(whole.bit_length()):
            power = _compose(power, power) if bit else power
            step = _compose(step, power) if whole >> bit & 1 else step
        if (part := periods - whole) < 1e-4:
            return step
        F, G, Q = (a + part * (b - a) for a, b in zip(step, _compose(step, one), strict=True))
        return F, G, Q

    def _selection(self) -> Floats:
        if others := [name for name in self.outputs if name not in self.states]:
            raise ValueError(f"`C` is needed, since these outputs are not states: {listing(others)}")
        return np.array([[state == name for state in self.states] for name in self.output_names], float)

    def _check_names(self) -> None:
        for key in ("states", "inputs", "outputs", "angles"):
            names = getattr(self, key)
            if not isinstance(names, list | tuple | set) or not all(isinstance(name, str) for name in names):
                raise ValueError(f"`{key}` must be a list of names, not {names!r}")
            if len(set(names)) < len(names):
                raise ValueError(f"`{key}` has a name twice")
        if not self.states or self.A is None:
            raise ValueError("a linear model needs `states`, a list of names, and the matrix `A`")
        if self.C is not None and not self.outputs:
            raise ValueError("`C` needs `outputs`, a name for each of its rows")
        known = dict.fromkeys(("initial", "initial_std", "bounds"), self.states)
        known |= {"angles": self.output_names, "units": [*self.states, *self.inputs, *self.outputs]}
        for key, names in known.items():
            if key != "angles" and not isinstance(getattr(self, key), Mapping):
                raise ValueError(f"`{key}` must be a map, by name")
            for name in getattr(self, key):
                if name not in names:
                    raise ValueError(f"`{key}` has the unknown name {name!r}. {suggest(str(name), names)}")

    def _check_values(self) -> None:
        if self.period is not None and not (is_number(self.period) and self.period > 0):
            raise ValueError(f"`period` must be a number of seconds above 0, not {self.period!r}")
        if not all(map(is_number, self.initial.values())):
            raise ValueError("each entry of `initial` must be a number")
        if not all(is_number(std) and std >= 0 for std in self.initial_std.values()):
            raise ValueError("each entry of `initial_std` must be a number, at least 0")
        for name, pair in self.bounds.items():
            ends = as_array("`bounds`", pair)  # an open end is NaN here, and passes
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise ValueError(f"the bounds of {name} must be [lower, upper], not {pair!r}")


def _compose(first: _Transition, second: _Transition) -> _Transition:
    F, G, Q = second
    return F @ first[0], F @ first[1] + G, predict(first[2], F, Q)


def _matrix(name: str, value: Any, shape: tuple[int, int], row: str, column: str) -> Floats:
    matrix = np.zeros(shape) if value is None else as_array(f"`{name}`", value)
    if matrix.ndim < 2 and 1 in shape and matrix.size == math.prod(shape):
        matrix = matrix.reshape(shape)  # a lone row or column needs no inner brackets
    if matrix.shape != shape:
        found = " by ".join(map(str, matrix.shape)) if matrix.ndim > 1 else f"a list of {matrix.size}"
        raise ValueError(
            f"`{name}` must be {shape[0]} by {shape[1]}, with a row for each {row} and a column for each "
            f"{column}, but it is {found}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"`{name}` must hold only finite numbers")
    matrix.flags.writeable = False
    return matrix


def _covariance(value: Any, n: int) -> Floats:
    if value is not None and (given := as_array("`Q`", value)).shape == (n,):
        value = np.diag(given)
    Q = _matrix("Q", value, (n, n), "state", "state")
    slack = 1e-9 * np.abs(Q).max()
    if np.abs(Q - Q.T).max() > slack or np.linalg.eigvalsh(Q)[0] < -slack:
        raise ValueError("`Q` must be a covariance: symmetric, with no negative variance in any direction")
    return symmetric(Q)
