"""The prediction errors of any plant and of named models, from an extended Kalman filter.

Derivatives are finite differences, so the filter runs over every tick for each free parameter.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, indices
from ...graphs.expressions.syntax import Expression
from ...graphs.numerics.gaussian import correct, predict
from ...nodes.models.base import Model, wrapped
from ...nodes.models.graph import GraphModel
from ..launchfile import LaunchFile
from .free_parameters import ParametricFile
from .prediction import NUDGE, PredictionErrors
from .runs import FitData, tabulate


class _Subsystem(NamedTuple):
    """The plant, or one named model, with its sensors."""

    model: Model
    inputs: Sequence[Expression]
    initial: Sequence[tuple[Expression, float]]
    sensors: Indices
    reads: Indices
    """For each sensor, a place among the outputs followed by the states."""


class ExtendedPredictor:
    """A `Predictor` with the options of `LinearPredictor`. The steps of `data` must be single ticks."""

    def __init__(
        self,
        sketch: ParametricFile,
        data: FitData,
        pieces: Sequence[range],
        free_run: bool = False,
        gains_at: Floats | None = None,
    ) -> None:
        self._sketch, self._data, self._pieces, self._free_run = sketch, data, pieces, free_run
        self._gains: dict[tuple[int, int], Floats] = {}
        self._held_std: Floats | None = None
        self._latest: tuple[bytes, PredictionErrors] | None = None
        if gains_at is not None:
            self._held_std = self._run(gains_at, hold=True).std

    def errors(self, values: Floats) -> PredictionErrors:
        if self._latest is None or self._latest[0] != values.tobytes():
            self._latest = values.tobytes(), self._run(values)
        return self._latest[1]

    def derivatives(self, values: Floats, free: Mask) -> PredictionErrors:
        nudged = [self._run(one) for one in values * np.exp(-NUDGE * np.eye(len(values))[free])]
        return PredictionErrors(*(np.subtract(self.errors(values), nudged) / NUDGE).swapaxes(0, 1))

    def _run(self, values: Floats, hold: bool = False) -> PredictionErrors:
        data, launch = self._data, self._sketch.at(values)
        error = np.full((sum(map(len, self._pieces)), len(data.sensors)), np.nan)
        std = np.ones_like(error)
        for number, part in enumerate(_subsystems(launch, data.sensors)):
            noise = np.array([launch.channels[data.sensors[index]].std for index in part.sensors])
            for row, (errors, stds) in enumerate(self._filter(part, noise, number, hold)):
                error[row, part.sensors], std[row, part.sensors] = errors, stds
        return PredictionErrors(error, std if self._held_std is None else self._held_std)

    def _filter(
        self, part: _Subsystem, noise: Floats, number: int, hold: bool
    ) -> Iterator[tuple[Floats, Floats]]:
        """The errors and their stds at each step. With `hold`, the gains are kept for all later runs."""
        data, model, free_run = self._data, part.model, self._free_run
        over, now = (tabulate(part.inputs, channels, data.steps) for channels in (data.inputs, data.present))
        starts = tabulate([mean for mean, _ in part.initial], data.present, data.steps)
        readings, fused = data.readings[:, part.sensors], data.fused[part.sensors]
        identity, row = np.eye(len(model.states)), 0
        angles = model.angle_mask
        if angles is not None:
            angles = np.r_[angles, np.zeros(len(identity), bool)][part.reads]

        def compare(x: Floats, step: int) -> tuple[Floats, Floats]:
            outputs, slopes = model.linearise_outputs(x, now[step])
            error = readings[step] - np.concatenate([outputs, x])[part.reads]
            return wrapped(error, angles), np.concatenate([slopes, identity])[part.reads]

        for piece in self._pieces:
            x, P = starts[piece[0]], np.diag([std**2 for _, std in part.initial])
            for step in piece:
                error, H = compare(x, step)
                R = noise**2
                if not free_run and (own := model.output_noise(x, now[step])) is not None:
                    R = R + np.r_[own, np.zeros(len(x))][part.reads] ** 2
                variance = ((H @ P) * H).sum(axis=1)
                used = np.isfinite(readings[step]) & (step == piece[0] if free_run else fused)
                if used.any():
                    if (K := self._gains.get((number, row))) is None:
                        K, P, _, _ = correct(P, H[used], R[used])
                    if hold:
                        self._gains[number, row] = K
                    x = x + K @ error[used]
                    x = x if model.limits is None else x.clip(*model.limits)
                    if free_run or not fused.all():
                        after, H = compare(x, step)
                        error = np.where(fused & (not free_run), error, after)
                        variance = np.where(fused, variance, ((H @ P) * H).sum(axis=1))
                yield error, noise if free_run else np.sqrt(variance.clip(0) + R)
                row += 1
                if free_run or self._held_std is not None:
                    x = np.asarray(model.step(x, over[step], data.period), float)
                else:
                    x, F, Q = model.linearise(x, over[step], data.period)
                    P = predict(P, F, Q)


def _subsystems(launch: LaunchFile, sensors: list[str]) -> Iterator[_Subsystem]:
    plant, measures = launch.plant, [launch.channels[name].measures for name in sensors]

    def reading(names: list[str]) -> tuple[Indices, Indices]:
        own = [index for index, name in enumerate(measures) if name in names]
        return indices(own), indices(names.index(measures[index]) for index in own)

    outputs = [name for name in dict.fromkeys(measures) if name in plant.vertices or name in plant.quantities]
    if outputs:
        equations = plant.window(list(plant.vertices), outputs)
        graph = GraphModel(equations)
        yield _Subsystem(graph, graph.inputs, equations.initial, *reading(outputs))
    for named in launch.models.values():
        own, reads = reading(
            [named.prefix + name for name in (*named.model.output_names, *named.model.states)]
        )
        if len(own):
            yield _Subsystem(named.model, named.inputs, named.initial, own, reads)
