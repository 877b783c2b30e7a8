"""The same predictions for any plant and for named models, from one extended Kalman filter at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression
from ...nodes.models.base import Model, wrapped
from ...nodes.models.graph import GraphModel
from ..launchfile import LaunchFile
from .predictors import Errors
from .runs import Data


class _Part(NamedTuple):
    """The plant, or one named model, with its sensors."""

    model: Model
    inputs: Sequence[Expression]
    initial: Sequence[tuple[Expression, float]]
    sensors: Indices
    reads: Indices
    """For each sensor, a place among the outputs followed by the states."""


class GeneralPredictor:
    """Takes the arguments of `LinearPredictor`. Its steps must be single ticks."""

    def __init__(
        self, data: Data, pieces: Sequence[range], *, free: bool = False, gains_of: LaunchFile | None = None
    ) -> None:
        self._data, self._pieces, self._free = data, pieces, free
        self.read = np.isfinite(data.readings[np.concatenate(pieces)])
        self._gains: dict[tuple[int, int], Floats] = {}
        self._std: Floats | None = None
        if gains_of:
            self._std = self._run(gains_of, keep=True).std

    def __call__(self, launches: Iterable[LaunchFile]) -> Iterator[Errors]:
        return map(self._run, launches)

    def _run(self, launch: LaunchFile, keep: bool = False) -> Errors:
        data = self._data
        error = np.full((sum(map(len, self._pieces)), len(data.sensors)), np.nan)
        std = np.ones_like(error)
        for number, part in enumerate(_parts(launch, data.sensors)):
            noise = np.array([launch.channels[data.sensors[index]].std for index in part.sensors])
            for row, (errors, stds) in enumerate(self._filter(part, noise, number, keep)):
                error[row, part.sensors], std[row, part.sensors] = errors, stds
        return Errors(error, std if self._std is None else self._std)

    def _filter(self, part: _Part, noise: Floats, number: int, keep: bool) -> Iterator[tuple[Floats, Floats]]:
        data, model = self._data, part.model
        over, now = (_table(part.inputs, channels, data.steps) for channels in (data.inputs, data.present))
        starts = _table([mean for mean, _ in part.initial], data.present, data.steps)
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
                if not self._free and (own := model.output_noise(x, now[step])) is not None:
                    R = R + np.r_[own, np.zeros(len(x))][part.reads] ** 2
                spread = ((H @ P) * H).sum(axis=1)
                used = np.isfinite(readings[step]) & (step == piece[0] if self._free else fused)
                if used.any():
                    HP = H[used] @ P
                    gain = self._gains.get((number, row))
                    if gain is None:
                        gain = np.linalg.solve(HP @ H[used].T + np.diag(R[used]), HP).T
                    if keep:
                        self._gains[number, row] = gain
                    x, P = x + gain @ error[used], P - gain @ HP
                    x, P = x if model.limits is None else x.clip(*model.limits), (P + P.T) / 2
                    if self._free or not fused.all():
                        after, H = compare(x, step)
                        error = np.where(fused & (not self._free), error, after)
                        spread = np.where(fused, spread, ((H @ P) * H).sum(axis=1))
                yield error, noise if self._free else np.sqrt(spread.clip(0) + R)
                row += 1
                if self._free or self._std is not None:
                    x = np.asarray(model.step(x, over[step], data.period), float)
                else:
                    x, F, Q = model.linearise(x, over[step], data.period)
                    P = F @ P @ F.T + Q


def _parts(launch: LaunchFile, sensors: list[str]) -> Iterator[_Part]:
    plant, measures = launch.plant, [launch.channels[name].measures for name in sensors]

    def reading(names: list[str]) -> tuple[Indices, Indices]:
        own = [index for index, name in enumerate(measures) if name in names]
        return indices(own), indices(names.index(measures[index]) for index in own)

    outputs = [name for name in dict.fromkeys(measures) if name in plant.vertices or name in plant.quantities]
    if outputs:
        equations = plant.window(list(plant.vertices), outputs)
        graph = GraphModel(equations)
        yield _Part(graph, graph.inputs, equations.initial, *reading(outputs))
    for named in launch.models.values():
        own, reads = reading(
            [named.prefix + name for name in (*named.model.output_names, *named.model.states)]
        )
        if len(own):
            yield _Part(named.model, named.inputs, named.initial, own, reads)


def _table(terms: Sequence[Expression], channels: dict[str, Floats], steps: int) -> Floats:
    values = np.column_stack([np.zeros((steps, 0)), *channels.values()])
    return Evaluator(terms, list(channels))(values)
