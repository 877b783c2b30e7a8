"""A plant that is linear in its states, discretised exactly over all the steps of some logs.

    x[k+1] = F[kind[k]] x[k] + shift[k] + noise of covariance Q[kind[k]]        y[k] = H x[k] + noise

A *setting* is a value of the channels that the plant's matrix follows. A step lasts several ticks, and steps
with the same sequence of settings are of one *kind*. The plant is compiled once, with the numbers that depend
on free parameters among its inputs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ...graphs.dynamics.compiled import CompiledPlant, Entries
from ...graphs.expressions.calculus import affine, plus, substitute, times
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression, channels_of, state
from ...graphs.numerics.discretise import discretise
from .free_parameters import ModelTerms, ParametricFile
from .runs import FitData, tabulate


class StepModel(NamedTuple):
    """The matrices of the equations above."""

    F: Floats
    Q: Floats
    shift: Floats
    H: Floats
    y: Floats
    """The readings, less the part that follows only the inputs."""
    variance: Floats
    """Of each sensor's noise."""
    initial: Floats
    """The mean of a filter that starts at each step."""
    initial_variance: Floats


def is_linear(sketch: ParametricFile) -> bool:
    """Whether `StepModels` can take it. What a sensor reads must have constant slopes too."""
    if sketch.launch.models:
        return False
    plant = sketch.terms.compiled()
    return plant.affine and not matrix_channels(plant, plant.outputs.states)


def matrix_channels(plant: CompiledPlant, *parts: Entries) -> set[str]:
    """The inputs that some entries follow. By default, those are the entries of the plant's matrix."""
    slots = {slot for part in parts or (plant.dynamics.states, plant.capacitances) for slot in part.slot}
    return {name for (_, term), slot in plant.slots.items() if slot in slots for name in channels_of(term)}


class _Series:
    """An expression of channels and named numbers, over `rows` values of each channel.

    Most are affine in the numbers. Their slopes are then evaluated once, and only combined for each trial.
    """

    def __init__(self, term: Expression, names: Sequence[str], channels: Mapping[str, Floats], rows: int):
        self._term, self._channels, self._rows = term, channels, rows
        self._names = [name for name in channels_of(term) if name not in channels]
        self.reads = indices(map(names.index, self._names))
        self._slopes = None
        if parts := affine(substitute(term, {name: state(name) for name in self._names})):
            self._slopes = tabulate(
                [*map(parts[0].__getitem__, self._names), parts[1]], channels, rows
            ).T.copy()

    def __call__(self, numbers: Floats) -> Floats:
        if self._slopes is not None:
            return np.append(numbers[self.reads], 1.0).dot(self._slopes)
        term = substitute(self._term, dict(zip(self._names, numbers[self.reads].tolist(), strict=True)))
        return tabulate([term], self._channels, self._rows)[:, 0]


class StepModels:
    """Makes the `StepModel` of `terms`, for any numbers in place of its `names`."""

    def __init__(self, data: FitData, terms: ModelTerms, names: Sequence[str]) -> None:
        self.terms, self._data = terms, data
        self._plant = plant = terms.compiled()
        ticks, followed = data.steps * data.every, matrix_channels(plant)
        table = np.column_stack(
            [np.zeros(ticks), *(data.inputs[name] for name in data.inputs if name in followed)]
        )
        _, first, setting = np.unique(table, axis=0, return_index=True, return_inverse=True)
        sequences, self.kind = np.unique(setting.reshape(data.steps, -1), axis=0, return_inverse=True)
        self._joins = _plan_joins(sequences)
        self._settings = np.zeros((len(first), 1, plant.width))
        self._named = [place for place, name in enumerate(plant.inputs[0]) if name not in data.inputs]
        self._read = [names.index(plant.inputs[0][place]) for place in self._named]
        for name, place in plant.places(0).items():
            self._settings[:, 0, place] = data.inputs[name][first] if name in data.inputs else 0.0
        self._stds = Evaluator([*terms.disturbances, *terms.initial_stds, *terms.sensor_stds], names)

        # The powers are kept with the steps in order of kind, so that each kind is one matrix product.
        self.order = np.argsort(self.kind, kind="stable")
        self._spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(np.bincount(self.kind))])]
        inputs = {name: one.reshape(data.steps, -1)[self.order].ravel() for name, one in data.inputs.items()}
        powers, offsets = _row_sums(plant, plant.dynamics.constant), _row_sums(plant, plant.outputs.constant)
        self._driven = list(powers)
        self._powers = [_Series(term, names, inputs, ticks) for term in powers.values()]
        at_steps = [*(offsets.get(row, 0.0) for row in range(len(data.sensors))), *terms.initial_means]
        self._at_steps = [_Series(term, names, data.present, data.steps) for term in at_steps]

    def at(self, numbers: Floats, noisy: bool) -> StepModel:
        """The model, from which `change` then measures. Unless it is `noisy`, Q is left at zero."""
        data, sensors = self._data, len(self._data.sensors)
        self._numbers, self._noisy = numbers, noisy
        self._continuous = A, capacitance, noise, H, initial_variance, variance = self._matrices(numbers)
        F, self._response, Q = self._discretise(A, capacitance, noise, self._driven)
        self._drive = np.empty((data.steps, data.every, len(self._powers)))
        for column, power in enumerate(self._powers):
            self._drive[..., column] = power(numbers).reshape(data.steps, -1)
        self._table = np.column_stack([series(numbers) for series in self._at_steps])
        shift, y = self.by_kind(self._drive, self._response), data.readings - self._table[:, :sensors]
        self._model = StepModel(F, Q, shift, H, y, variance, self._table[:, sensors:], initial_variance)
        return self._model

    def change(self, change: Floats) -> dict[str, Floats]:
        """To first order, what a small change of the numbers adds to each field that it can affect."""
        numbers, model, sensors = self._numbers + change, self._model, len(self._data.sensors)
        matrices = A, capacitance, noise, H, initial_variance, variance = self._matrices(numbers)
        same = list(map(np.array_equal, matrices, self._continuous))
        after = {"H": H, "variance": variance, "initial_variance": initial_variance}
        if not (same[0] and same[1]):
            after["F"], response, Q = self._discretise(A, capacitance, noise, self._driven)
            after |= {"shift": self.by_kind(self._drive, response)} | ({"Q": Q} if self._noisy else {})
        elif not same[2]:
            after["Q"] = self._discretise(A, capacitance, noise, [])[2]
        found = {name: value - getattr(model, name) for name, value in after.items()}
        for column, power in enumerate(self._powers):
            if change[power.reads].any():
                more = power(numbers).reshape(self._data.steps, -1) - self._drive[..., column]
                response = self._response[:, column :: len(self._powers)]
                found["shift"] = found.get("shift", 0.0) + self.by_kind(more, response)
        if moved := [index for index, series in enumerate(self._at_steps) if change[series.reads].any()]:
            table = np.zeros_like(self._table)
            for index in moved:
                table[:, index] = self._at_steps[index](numbers) - self._table[:, index]
            found |= {"y": -table[:, :sensors], "initial": table[:, sensors:]}
        return {name: value for name, value in found.items() if value.any()}

    def by_kind(self, rows: Floats, matrices: Floats) -> Floats:
        """Each step's row times the matrix of its kind. `rows` are in order of kind, and results of time."""
        rows, products = rows.reshape(len(rows), -1), np.empty((len(rows), matrices.shape[-1]))
        products[self.order] = np.concatenate(
            [rows[span].dot(matrix) for span, matrix in zip(self._spans, matrices, strict=True)]
        )
        return products

    def _matrices(self, numbers: Floats) -> tuple[Floats, ...]:
        """A, the capacitances and the disturbances' rates by setting, then H, P0 and R."""
        plant, n = self._plant, self._plant.order
        self._settings[..., self._named] = numbers[self._read]
        coefficients, stds = plant.evaluate(self._settings), self._stds(numbers)
        if coefficients.impossible is not None:
            raise ArithmeticError("a capacitance, conductance or power of the plant is impossible")
        A = plant.matrix(coefficients)[:, 0]
        capacitance = np.broadcast_to(coefficients.capacitance[..., 0, :], A.shape[:2])
        (H,) = plant.outputs.states.dense(coefficients.values[0], (1, plant.height, n))
        return (
            A,
            capacitance,
            self._noisy * stds[:n] / capacitance,
            H,
            stds[n : 2 * n] ** 2,
            stds[2 * n :] ** 2,
        )

    def _discretise(
        self, A: Floats, capacitance: Floats, noise: Floats, driven: list[int]
    ) -> tuple[Floats, Floats, Floats]:
        """By kind: F, the response, and Q. The response has a row for the power of each tick and state."""
        F, G, Q = discretise(A, noise, self._data.period)
        tick = step = F.mT.copy(), (G.mT[:, driven] / capacitance[:, driven, None]), Q
        for from_tick, first, second in self._joins:
            (F1, G1, Q1), (F2, G2, Q2) = (tick if from_tick else step), step
            F2, rows = F2[second], G1.shape[1]
            G = np.empty((len(F2), rows + G2.shape[1], A.shape[-1]))
            np.matmul(G1[first], F2, out=G[:, :rows])
            G[:, rows:] = G2[second]
            step = F1[first] @ F2, G, F2.mT @ Q1[first] @ F2 + Q2[second] if self._noisy else Q
        return step[0].mT, step[1], step[2]


def _plan_joins(sequences: Indices) -> list[tuple[bool, Indices | slice, Indices | slice]]:
    """How to build distinct sequences of settings from single ticks, as in binary exponentiation.

    Each join puts a first part, which is a tick or a result of the join before, ahead of another such result.
    A part that several sequences share is built once.
    """
    length = sequences.shape[1]
    if length == 1:
        return []
    odd = bool(length % 2)
    parts = sequences[:, 1:] if odd else sequences.reshape(-1, length // 2)
    if length == 2:
        which = sequences.ravel()
    else:
        parts, which = np.unique(parts, axis=0, return_inverse=True)
    pair = (sequences[:, 0], which) if odd else (which[::2], which[1::2])
    # Indexing by a slice saves a copy.
    first, second = (slice(len(one)) if (one == np.arange(len(one))).all() else one for one in pair)
    return [*_plan_joins(parts), (odd, first, second)]


def _row_sums(plant: CompiledPlant, entries: Entries) -> dict[int, Expression]:
    """The sum of each row that has entries, as an expression."""
    terms, sums = [term for _, term in plant.slots], dict[int, Expression]()
    for row, slot, sign in zip(entries.row.tolist(), entries.slot, entries.sign.tolist(), strict=True):
        sums[row] = plus(sums.get(row, 0.0), times(sign, terms[slot]))
    return sums
