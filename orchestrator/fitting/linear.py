"""A plant that is linear in its states, discretised exactly over all the steps of some logs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices
from ...graphs.expressions.calculus import derivative, substitute
from ...graphs.expressions.syntax import OPERATIONS, Expression, channels_of, state, states_of
from ...graphs.numerics.discretise import discretise
from ...graphs.plant.equations import signed_ends
from ..launchfile import LaunchFile
from .runs import Data

_CACHED_NUMBERS = 2e7


class System(NamedTuple):
    """x[k+1] = F[kind[k]] x[k] + shift[k] + noise of covariance Q[kind[k]];  y[k] = H x[k] + noise."""

    F: Floats
    Q: Floats
    kind: Indices
    shift: Floats
    H: Floats
    y: Floats
    """The readings, less the part that follows only the inputs."""
    variance: Floats
    initial: Floats
    """The belief of a filter that starts at each step."""
    initial_std: Floats


def is_linear(launch: LaunchFile) -> bool:
    """Whether `Linear` can take it. What a sensor reads must have constant slopes too."""
    plant = launch.plant
    if launch.models:
        return False
    read = [plant.value(one.measures) for one in launch.channels.values() if one.role != "input"]
    return all(isinstance(slope, float) for term in read for slope in _split(term)[0].values()) and not any(
        states_of(slope) for _, _, power in plant.flows() for slope in _split(power)[0].values()
    )


def gain_channels(launch: LaunchFile) -> list[str]:
    """The channels on which the matrix of a linear plant depends."""
    model = launch.plant.window(list(launch.plant.vertices))
    slopes = [slope for _, _, power in model.flows for slope in _split(power)[0].values()]
    terms = {*slopes, *(term[-1] for term in (*model.transfers, *model.capacitances))}
    return sorted({name for term in terms for name in channels_of(term)})


class Linear:
    """Makes the systems of launch files that differ only in their numbers."""

    def __init__(self, data: Data) -> None:
        self._data = data
        # Most expressions are the same from one trial to the next.
        self._series = lru_cache(int(_CACHED_NUMBERS / (data.steps * data.every)) + 1)(self._over_ticks)
        self._kinds = lru_cache(2)(self._sort_ticks)

    def system(self, launch: LaunchFile) -> System:
        data, plant = self._data, launch.plant
        model = plant.window(list(plant.vertices))
        n, place = len(model.states), {name: index for index, name in enumerate(model.states)}
        gains: list[tuple[int, int, int, Expression]] = []
        powers = [(row, 1, power) for row, power in model.powers]
        for source, target, gain in model.transfers:
            gains += [(row, source, sign, gain) for row, sign in signed_ends(source, target)]
        for source, target, power in model.flows:
            slopes, rest = _split(power)
            for row, sign in signed_ends(source, target):
                gains += [(row, place[name], sign, slope) for name, slope in slopes.items()]
                if rest != 0.0:
                    powers.append((row, sign, rest))

        varying = {term[-1] for term in (*gains, *model.capacitances)}
        settings, blocks, kind, members = self._kinds(
            tuple(sorted({name for term in varying for name in channels_of(term)}))
        )
        values = {term: _value(term, settings) for term in varying}
        A, capacitance = np.zeros((blocks.max() + 1, n, n)), np.zeros((blocks.max() + 1, n))
        for row, column, sign, gain in gains:
            A[:, row, column] += sign * values[gain]
        for row, term in model.capacitances:
            capacitance[:, row] += values[term]
        negative = any(np.min(values[gain]) < 0 for _, _, gain in model.transfers)
        if negative or not (np.isfinite(A).all() and (capacitance > 0).all()):
            raise ArithmeticError("a capacitance or conductance of the plant is impossible")
        F, G, Q = discretise(A / capacitance[:, :, None], model.disturbances / capacitance, data.period)

        driven = sorted({row for row, _, _ in powers})
        drive = np.zeros((len(driven), data.steps * data.every))
        for row, sign, term in powers:
            drive[driven.index(row)] += sign * self._series(term)
        F, G, Q = _chain(F, (G / capacitance[:, None, :])[:, :, driven], Q, blocks)
        by_step, shift = drive.T.reshape(data.steps, -1), np.empty((data.steps, n))
        for steps, response in zip(members, G, strict=True):
            shift[steps] = by_step[steps] @ response.T

        H, y = np.zeros((len(data.sensors), n)), data.readings.copy()
        for row, sensor in enumerate(data.sensors):
            slopes, rest = _split(plant.value(launch.channels[sensor].measures))
            H[row, [place[name] for name in slopes]] = list(slopes.values())
            y[:, row] -= _value(rest, data.present)
        initial = np.empty((data.steps, n))
        for row, (mean, _) in enumerate(model.initial):
            initial[:, row] = _value(mean, data.present)
        variance = np.array([launch.channels[name].std for name in data.sensors]) ** 2
        return System(F, Q, kind, shift, H, y, variance, initial, np.array([std for _, std in model.initial]))

    def _over_ticks(self, term: Expression) -> Any:
        if isinstance(term, tuple):
            return OPERATIONS[term[0]](*map(self._series, term[1:]))
        return _value(term, self._data.inputs)

    def _sort_ticks(self, channels: tuple[str, ...]) -> tuple[dict[str, Floats], Indices, Indices, list[Any]]:
        """The distinct values that the channels take together, the distinct sequences of those within a
        step, the sequence of each step, and the steps of each sequence."""
        data = self._data
        if not channels:
            return {}, np.zeros((1, data.every), int), np.zeros(data.steps, int), [slice(None)]
        columns = np.column_stack([data.inputs[name] for name in channels])
        settings, of_tick = np.unique(columns, axis=0, return_inverse=True)
        blocks, kind = np.unique(of_tick.reshape(data.steps, -1), axis=0, return_inverse=True)
        members = np.split(np.argsort(kind), np.cumsum(np.bincount(kind))[:-1])
        return dict(zip(channels, settings.T, strict=True)), blocks, kind, members


def _chain(F: Floats, G: Floats, Q: Floats, blocks: Indices) -> tuple[Floats, Floats, Floats]:
    """Joins the ticks of each block into one step. G gets columns for the powers of each tick."""
    total, noise, responses = F[blocks[:, -1]], Q[blocks[:, -1]], [G[blocks[:, -1]]]
    for ticks in blocks.T[-2::-1]:
        responses.append(total @ G[ticks])
        noise = noise + total @ Q[ticks] @ total.mT
        total = total @ F[ticks]
    return total, np.concatenate(responses[::-1], axis=2), noise


@lru_cache(4096)
def _split(term: Expression) -> tuple[dict[str, Expression], Expression]:
    """Its slope by each state, and its value where all are zero."""
    names = states_of(term)
    slopes = {name: derivative(term, state(name)) for name in names}
    # A switch on a state has no slope, and is not linear either.
    slopes |= {name: state(name) for name in _switched(term)}
    return slopes, substitute(term, {state(name): 0.0 for name in names})


def _switched(term: Expression) -> list[str]:
    if not isinstance(term, tuple):
        return []
    if term[0] in ("sign", "Lt", "LtE", "Gt", "GtE", "Eq", "NotEq"):
        return states_of(term)
    return [name for argument in term[1:] for name in _switched(argument)]


def _value(term: Expression, channels: Mapping[str, Floats]) -> Any:
    if isinstance(term, tuple):
        return OPERATIONS[term[0]](*(_value(argument, channels) for argument in term[1:]))
    return channels[term] if isinstance(term, str) else term
