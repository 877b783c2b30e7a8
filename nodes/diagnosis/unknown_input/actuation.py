"""A leaf's model as unknown-input observers need it: cut down, and with slopes by the unknown inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....graphs.arrays import Floats, Indices, indices
from ....graphs.errors import listing, suggest
from ....graphs.expressions.syntax import states_of
from ....graphs.plant.equations import OUTSIDE
from ...models.graph import GraphModel
from ..base import DetectorContext
from ..differences import input_slopes

_NUDGE = 0.005
"""The step of a finite difference, as a share of an input's scale. It is well above an adaptive step's
error."""
_IDLE = 0.02
"""A command below this share of its scale is idle. A fault's size is divided by it, and would be mostly
noise."""
_LOAD = "\tinto "  # no channel of a user can have a tab


class Actuation:
    """The unknown inputs are the `actuators`, then the `disturbances`. Each is added to an input or a state.

    `kept` are the states that can reach a sensor. The others are left out of the observers.
    """

    def __init__(self, scene: DetectorContext, actuators: Any, disturbances: Any, window: int) -> None:
        self.scene, self.model = scene, scene.model
        self.disturbances = _names("disturbances", disturbances)
        self.actuators = self._usual() if actuators is None else _names("actuators", actuators)
        if not self.actuators:
            raise ValueError(
                "there is no pump or other actuator to watch. Name some inputs, as in "
                "`{type: unknown-input, actuators: [heater]}`"
            )
        self.names = [*self.actuators, *self.disturbances]
        places = [self._input(name, k >= len(self.actuators)) for k, name in enumerate(self.names)]
        for k, (name, place) in enumerate(zip(self.names, places, strict=True)):
            if name in self.names[:k] or (place is not None and place in places[:k]):
                raise ValueError(f"'{name}' is named twice in `actuators` and `disturbances`. Keep one")
        self.channels = [list(scene.sources[k]) for k in places[: len(self.actuators)] if k is not None]
        states, inputs = list(self.model.states), list(self.model.inputs)
        loaded = [name for name, place in zip(self.names, places, strict=True) if place is None]
        if scene.equations and loaded:
            powers = [*scene.equations.powers, *((states.index(name), _LOAD + name) for name in loaded)]
            self.model = GraphModel(replace(scene.equations, powers=powers))
        column = {name: k for k, name in enumerate(self.model.inputs)}
        self._given = indices(column[name] for name in inputs)
        self._into, self._onto = (np.zeros((size, len(places))) for size in (len(column), len(states)))
        for k, (name, place) in enumerate(zip(self.names, places, strict=True)):
            if place is not None or scene.equations:
                self._into[column[_LOAD + name if place is None else inputs[place]], k] = 1
            else:
                self._onto[states.index(name), k] = 1
        # The bank learns no parameter. Over a window, an error that lasts moves a score as far as white noise
        # of this std does.
        self._parameter_noise = scene.uncertainty.tolerances * math.sqrt(window)
        self.kept = self._seen()
        x, u = scene.typical
        std = np.sqrt(self.model.start()[1].diagonal())
        self.state_scale = np.where(std > 0, std, np.where(x != 0, 0.1 * np.abs(x), 1.0))
        self.scale = np.abs(self.commands(u))
        for _ in range(8):  # lets the fast states, such as pressures and flows, leave their initial values
            x = self.model.step(x, self.inputs(u), scene.period)
        self.settled = x
        self.scale = np.array([size or self._effective_size(k) for k, size in enumerate(self.scale)])

    def inputs(self, u: Floats, d: Floats | None = None) -> Floats:
        """Those of `model`, from those of the leaf and the unknown ones."""
        inputs = np.zeros(len(self._into)) if d is None else self._into @ d
        inputs[self._given] += u
        return inputs

    def commands(self, u: Floats) -> Floats:
        """What each unknown input is added to."""
        return self.inputs(u) @ self._into

    def running(self, commands: Floats) -> Floats:
        """The commands of the actuators that are not idle, and zero for all else."""
        running = np.where(np.abs(commands) > _IDLE * self.scale, commands, 0.0)
        running[len(self.actuators) :] = 0
        return running

    def growth(self, before: Floats, after: Floats) -> Floats:
        """A fault is a share of its command, so its offset grows with it."""
        before = self.running(before)
        return np.divide(after, before, out=np.ones(len(after)), where=before != 0)

    def effect(
        self, x: Floats, u: Floats, dt: float, shares: Mapping[int, tuple[float, float]]
    ) -> tuple[Floats, Floats] | None:
        """What changes in actuators, each a share with its std, add to a step, and the variance of that."""
        if not (shares := {k: pair for k, pair in shares.items() if pair[0]}):
            return None
        d = np.zeros(len(self.names))
        d[list(shares)] = [share for share, _ in shares.values()]
        shift = self._step(x, u, d * self.commands(u), dt) - self._step(x, u, 0 * d, dt)
        return shift, (shift * max(abs(std / share) for share, std in shares.values())) ** 2

    def linearise(self, x: Floats, u: Floats, d: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        moved, F, Q = self.model.linearise(x, self.inputs(u, d), dt)
        if (uncertainty := self.scene.uncertainty).stated:
            slopes = uncertainty.of_step(self.scene.model, x, moved, self.inputs(u, d)[self._given], dt)
            Q = Q + uncertainty.as_noise(*slopes, self._parameter_noise, dt / self.scene.period)
        return moved + self._onto @ d * dt, F, Q

    def reading_noise(self, x: Floats, u: Floats) -> Floats | float:
        """The variance that the stated uncertainty adds to the readings directly."""
        if not (uncertainty := self.scene.uncertainty).stated:
            return 0.0
        by_inputs, J = (one[self.scene.outputs] for one in uncertainty.of_outputs(self.scene.model, x, u))
        return uncertainty.as_noise(by_inputs, J, self._parameter_noise, 1.0).diagonal()

    def slopes(self, x: Floats, u: Floats, d: Floats, dt: float) -> Floats:
        """E: the derivative of a step by the unknown inputs."""
        steps = _NUDGE * self.scale
        return input_slopes(lambda at: self._step(x, u, at, dt), d, x, range(len(d)), steps, central=True)

    def direct(self, x: Floats, u: Floats, d: Floats) -> Floats:
        """The derivative of the sensors' outputs by the unknown inputs, with the state held."""

        def readings(at: Floats) -> Floats:
            return np.asarray(self.model.measure(x, self.inputs(u, at)), float)[self.scene.outputs]

        return input_slopes(readings, d, readings(d), range(len(d)), _NUDGE * self.scale)

    def _step(self, x: Floats, u: Floats, d: Floats, dt: float) -> Floats:
        return np.asarray(self.model.step(x, self.inputs(u, d), dt), float) + self._onto @ d * dt

    def _effective_size(self, k: int) -> float:
        """A scale for an input that is nominally zero: enough to move some state by its own in a tick."""
        u, dt, unit = self.scene.typical[1], self.scene.period, np.eye(len(self.names))[k]
        still = self._step(self.settled, u, 0 * unit, dt)
        for size in 10.0 ** np.arange(-9, 10):
            if (np.abs(self._step(self.settled, u, size * unit, dt) - still) > self.state_scale).any():
                return float(size)
        return 1.0

    def _usual(self) -> list[str]:
        if equations := self.scene.equations:
            return [name for name in equations.commands if name not in self.disturbances]
        pairs = zip(self.model.inputs, self.scene.sources, strict=True)
        return [name for name, some in pairs if some and {name, *some}.isdisjoint(self.disturbances)]

    def _input(self, name: str, or_state: bool) -> int | None:
        """Its place among the model's inputs. None for a state."""
        inputs, sources = list(self.model.inputs), self.scene.sources
        if name in inputs and (or_state or sources[inputs.index(name)]):
            return inputs.index(name)
        if len(fed := [k for k, some in enumerate(sources) if name in some]) == 1:
            return fed[0]
        if fed:
            several = listing(inputs[k] for k in fed)
            raise ValueError(f"'{name}' feeds several inputs of the model. Name one of them: {several}")
        if or_state and name in self.model.states:
            return None
        what, known = "input", list(dict.fromkeys(one for some in sources for one in some))
        if or_state:
            what, known = "input or state", [*known, *self.model.states]
        raise ValueError(f"this leaf has no {what} '{name}'. {suggest(name, known)}")

    def _seen(self) -> Indices:
        model, n = self.model, len(self.model.states)
        if not (equations := self.scene.equations):
            return np.arange(n)
        place = {name: k for k, name in enumerate(model.states)}
        reads: list[set[int]] = [set() for _ in range(n)]
        terms = [(target, {source}) for source, target, _ in equations.transfers]
        for *ends, power in equations.flows:
            terms += [(end, {place[one] for one in states_of(power) if one in place}) for end in ends]
        for end, read in terms:
            if end != OUTSIDE:
                reads[end] |= read
        seen: set[int] = set()
        outputs = [model.output_names[k] for k in self.scene.outputs]
        names = [states_of(equations.outputs[name]) if equations.outputs else [name] for name in outputs]
        new = {place[one] for some in names for one in some if one in place}
        while new:
            seen |= new
            new = set().union(*(reads[k] for k in new)) - seen
        return indices(sorted(seen))


def _names(option: str, value: Any) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"`{option}` must be a list of names, not {value!r}")
    return list(names)
