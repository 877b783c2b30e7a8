"""The equations in a `PlantRecord`, as rates and readings at a point, for comparing two versions."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....graphs.arrays import Floats, Indices, indices, sum_at
from ....graphs.expressions.calculus import gradient
from ....graphs.expressions.evaluator import Evaluator
from ....graphs.expressions.syntax import Expression, channels_of, is_factor, state
from ....graphs.plant.equations import OUTSIDE
from ....nodes.models.base import Model
from ....nodes.recipes import Recipe, make_model
from ..uncertainty import scaled_option

Values = Mapping[str, float]
"""By channel. One that is absent is NaN, or 1 if it is the factor on a parameter."""
_UNLIKE = 1.25


class Terms:
    """Some expressions of channels and of these states."""

    def __init__(self, terms: Sequence[Expression], states: Sequence[str] = ()) -> None:
        place = {term: at for at, term in enumerate(dict.fromkeys(terms))}
        self._at = indices(place[term] for term in terms)
        self._channels = list(dict.fromkeys(name for term in place for name in channels_of(term)))
        self._evaluator = Evaluator(list(place), [*self._channels, *map(state, states)]) if place else None

    def __call__(self, values: Values, x: Floats | Sequence[float] = ()) -> Floats:
        if not self._evaluator:
            return np.zeros(0)
        given = [values.get(name, 1.0 if is_factor(name) else math.nan) for name in self._channels]
        with np.errstate(all="ignore"):
            return self._evaluator(np.concatenate([given, x])).take(self._at)


class System(ABC):
    """One scope of a record. Its results may have entries that are not finite."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.record = record
        self.states: Sequence[str] = record["states"]
        self.place = {name: at for at, name in enumerate(self.states)}
        self.sensors = list(record["sensors"])
        self.initial_std = np.array([std for _, std in record["initial"]], float)

    def initial(self, values: Values) -> Floats:
        return Terms([mean for mean, _ in self.record["initial"]])(values)

    @abstractmethod
    def rates(self, x: Floats, values: Values) -> Floats: ...

    @abstractmethod
    def readings(self, x: Floats, values: Values) -> Floats: ...

    @abstractmethod
    def slopes(self, x: Floats, values: Values) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The Jacobians of the rates and of the readings, with zero where they have no value."""

    @abstractmethod
    def diffusion(self, x: Floats, values: Values) -> Floats:
        """The variance that process noise adds to each state in a second."""

    @abstractmethod
    def placed_terms(self) -> list[tuple[Any, Expression]]:
        """The expressions that may have factors in them, each after the names of where it stands."""


class GraphSystem(System):
    """C x' = transfers + powers + flows. Every term is a power that leaves one state and enters another."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        super().__init__(record)
        self._transfers = len(record["transfers"])
        self._terms = [*record["transfers"], *((OUTSIDE, *one) for one in record["powers"]), *record["flows"]]
        # Index -1, which is OUTSIDE, falls on a row of its own that is then dropped.
        self._source, self._target = (
            indices(term[end] for term in self._terms) % (len(self.states) + 1) for end in range(2)
        )

    def capacitances(self, values: Values) -> Floats:
        return self._capacitances(values)

    def rates(self, x: Floats, values: Values) -> Floats:
        power, size = self._powers(values, x), len(x) + 1
        power[: self._transfers] *= x[self._source[: self._transfers]]
        net = sum_at(self._target, power, size) - sum_at(self._source, power, size)
        return net[:-1] / self.capacitances(values)

    def readings(self, x: Floats, values: Values) -> Floats:
        return Terms(list(self.record["sensors"].values()), self.states)(values, x)

    def slopes(self, x: Floats, values: Values) -> tuple[sparse.csr_array, sparse.csr_array]:
        n, first, count = len(x), len(self._terms) - len(self.record["flows"]), self._transfers
        rows, columns, of_flows = self._flow_gradients
        rows = np.concatenate([np.arange(count), first + rows])
        columns = np.tile(np.concatenate([self._source[:count], columns]), 2)
        slopes = np.concatenate([self._powers(values, x)[:count], of_flows(values, x)])
        ends = np.concatenate([self._target[rows], self._source[rows]])
        entries = np.concatenate([slopes, -slopes]) / np.append(self.capacitances(values), 1.0)[ends]
        A = sparse.csr_array((_finite(entries), (ends, columns)), shape=(n + 1, n))[:n]
        rows, columns, of_sensors = self._sensor_gradients
        slopes = of_sensors(values, x)
        return A, sparse.csr_array((_finite(slopes), (rows, columns)), shape=(len(self.sensors), n))

    def diffusion(self, x: Floats, values: Values) -> Floats:
        return (np.array(self.record["disturbances"]) / self.capacitances(values)) ** 2

    def placed_terms(self) -> list[tuple[Any, Expression]]:
        names = [*self.states, ""]
        own = [((names[at],), term) for at, term in self.record["capacitances"]]
        return own + [((names[source], names[target]), term) for source, target, term in self._terms]

    @cached_property
    def _capacitances(self) -> Terms:
        return Terms([term for _, term in self.record["capacitances"]])

    @cached_property
    def _powers(self) -> Terms:
        return Terms([term[2] for term in self._terms], self.states)

    @cached_property
    def _flow_gradients(self) -> tuple[Indices, Indices, Terms]:
        return self._gradients([term[2] for term in self.record["flows"]])

    @cached_property
    def _sensor_gradients(self) -> tuple[Indices, Indices, Terms]:
        return self._gradients(list(self.record["sensors"].values()))

    def _gradients(self, terms: list[Expression]) -> tuple[Indices, Indices, Terms]:
        """The rows, the columns and the entries of their Jacobian."""
        found = [(row, *pair) for row, term in enumerate(terms) for pair in gradient(term).items()]
        slopes = Terms([slope for _, _, slope in found], self.states)
        return indices(one[0] for one in found), indices(self.place[one[1]] for one in found), slopes


class ModelSystem(System):
    """A named model, whose rates are the mean over a step of `period`.

    The class comes from `recipe`, which is the present launch file's, and only its options from the record.
    """

    def __init__(self, record: Mapping[str, Any], recipe: Recipe, period: float) -> None:
        super().__init__(record)
        self._recipe, self._period, self._inputs = recipe, period, Terms(record["inputs"])
        self._read = indices(record["sensors"].values())
        self._made: tuple[list[float], Model] | None = None

    def rates(self, x: Floats, values: Values) -> Floats:
        return (self._model(values).step(x, self._inputs(values), self._period) - x) / self._period

    def readings(self, x: Floats, values: Values) -> Floats:
        return np.take(self._model(values).measure(x, self._inputs(values)), self._read)

    def slopes(self, x: Floats, values: Values) -> tuple[sparse.csr_array, sparse.csr_array]:
        model, u = self._model(values), self._inputs(values)
        A = (model.step_jacobian(x, u, self._period) - np.eye(len(x))) / self._period
        H = np.take(model.measure_jacobian(x, u), self._read, 0)
        return sparse.csr_array(_finite(A)), sparse.csr_array(_finite(H))

    def diffusion(self, x: Floats, values: Values) -> Floats:
        _, _, Q = self._model(values).linearise(x, self._inputs(values), self._period)
        return Q.diagonal() / self._period

    def placed_terms(self) -> list[tuple[Any, Expression]]:
        return list(enumerate(self.record["inputs"]))

    def _model(self, values: Values) -> Model:
        factors = [values.get(name, 1.0) for name in self.record["places"]]
        if not self._made or self._made[0] != factors:
            options = json.loads(self.record["options"])
            for paths, factor in zip(self.record["places"].values(), factors, strict=True):
                for path in paths:
                    options = scaled_option(options, path, factor)
            self._made = factors, make_model(replace(self._recipe, options=options))
        return self._made[1]


@dataclass
class Versions:
    """One scope of the old and of the new file, at the time of the change."""

    old: System
    new: System
    period: float
    mean: Floats
    """The old estimate."""
    kept: tuple[np.ndarray, np.ndarray]
    """The places of the states that go on, in the old system and in the new."""
    scale: Floats
    offset: Floats
    """With `scale`: from the old units to the new, for each of those."""
    old_values: Values
    new_values: Values
    start: Floats
    """The new file's `initial`."""

    def converted(self, x: Floats, others: Floats) -> Floats:
        """A state of the new system, from one of the old and from `others` for what that lacks."""
        result = others.copy()
        result[self.kept[1]] = self.scale * x[self.kept[0]] + self.offset
        return result

    def are_mostly_unlike(self) -> bool:
        """Whether most vertices are gone, or have another capacitance or time constant, as after no ordinary
        edit. The old system may then be another plant with like names."""
        old, new, (there, here) = self.old, self.new, self.kept
        if not (isinstance(old, GraphSystem) and isinstance(new, GraphSystem)):
            return False
        A, B = (
            old.slopes(self.mean, self.old_values)[0],
            new.slopes(self.converted(self.mean, self.start), self.new_values)[0],
        )
        ratios = [
            B.diagonal()[here] / A.diagonal()[there],
            np.where(
                self.scale == 1,
                new.capacitances(self.new_values)[here] / old.capacitances(self.old_values)[there],
                1.0,
            ),
        ]
        unlike = np.count_nonzero((np.abs(np.log(ratios)) > math.log(_UNLIKE)).any(axis=0))
        return bool(unlike + len(self.mean) - len(there) > max(len(self.mean) / 2, 2))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
