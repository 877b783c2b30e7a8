"""The true state of all that a launch file describes: its plant, and its models."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import networkx as nx
import numpy as np

from ...graphs.arrays import Floats, indices
from ...graphs.dynamics.simulator import Simulator, symmetric_root
from ...graphs.errors import InputError
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression, apply, evaluate, state, states_of
from ...graphs.plant.graph import Plant
from ...graphs.plant.laws import Conduction
from ..launchfile import LaunchFile, NamedModel
from ..launchfile.recipes import blame
from .devices import FaultInjector, stream

_MOST_PASSES = 8  # each resolves one link of a chain of estimated inputs; a cycle of them might never settle
_LOAD = "\tload on "  # no channel of a user can have a tab


class TrueSystem:
    """Steps the plant and the models. `noise` scales all randomness.

    An input that is an estimate gets the true value, held over a tick.
    """

    def __init__(self, launch: LaunchFile, inputs: Mapping[str, float], seed: int, noise: float) -> None:
        scenario, self._launch = launch.scenario, launch
        column = {name: index for index, name in enumerate(launch.names)}
        self._size = len(column)
        self._estimated_columns = {
            name: column[one.name] for name, one in launch.borrowed.items() if not one.of_std
        }
        self._estimated = {
            name: 0.0 if one.of_std else launch.typical().get(name, 0.0)
            for name, one in launch.borrowed.items()
        }
        self._elapsed = 0.0
        self._loads = {_LOAD + one.channel: one.channel for one in scenario.faults if one.of == "vertex"}
        self._faults = [
            (_LOAD + one.channel if one.of == "vertex" else one.channel, FaultInjector(one, seed))
            for one in scenario.faults
            if one.of != "channel"
        ]
        inputs = self._true_inputs(inputs)
        plant = true_plant(
            launch.plant, noise or 1.0, scenario.parameter_error, stream(seed, "parameter error"), self._loads
        )
        random = stream(seed, "process noise") if noise else None
        self._parts = [
            (indices(column[name] for name in names), Simulator(plant, inputs, random, names))
            for names in _parts(plant)
        ]
        self._models = []
        for name, named in (launch.models | scenario.models).items():
            true = _TrueModel(named, inputs, noise, stream(seed, f"model {name}"))
            known = {column[one]: place for one, place in true.places.items() if one in column}
            self._models.append((indices(known), indices(known.values()), true))
        self._vertices, self._channels = len(plant.vertices), plant.inputs()
        self._quantities = Evaluator(
            [one.expression for one in plant.quantities.values()],
            [*map(state, plant.vertices), *self._channels],
        )

    def step(self, inputs: Mapping[str, float], dt: float) -> None:
        inputs = self._true_inputs(inputs)
        self._elapsed = round(self._elapsed + dt, 9)
        for _, part in self._parts:
            part.step(inputs, dt)
        for _, _, model in self._models:
            model.step(inputs, dt)

    def observe(self, inputs: Mapping[str, float]) -> Floats:
        """Each of the launch file's `names`; NaN for one that only an estimator has."""
        truth = np.full(self._size, np.nan)
        for columns, part in self._parts:
            truth[columns] = part.state
        # An output may follow an estimated input that is itself an output.
        for _ in range(_MOST_PASSES):
            values = self._true_inputs(inputs)
            if self._launch.plant.quantities:
                found = self._quantities(
                    np.r_[truth[: self._vertices], [values[name] for name in self._channels]]
                )
                truth[self._vertices : self._vertices + len(found)] = found
            for columns, places, model in self._models:
                truth[columns] = model.observe(values)[places]
            estimated = {
                name: float(truth[at])
                for name, at in self._estimated_columns.items()
                if truth[at] == truth[at]
            }
            if estimated.items() <= self._estimated.items():
                break
            self._estimated |= estimated
        return truth

    def _true_inputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """Returns the inputs that act on the plant, with estimated inputs and faults applied."""
        values = {**inputs, **self._estimated, **dict.fromkeys(self._loads, 0.0)}
        for name, fault in self._faults:
            values[name] = fault.report(self._elapsed, values[name])
        return values


class _TrueModel:
    def __init__(
        self, named: NamedModel, inputs: Mapping[str, float], noise: float, random: np.random.Generator
    ) -> None:
        self._model, self._noise, self._random, self._line = named.model, noise, random, named.line
        self._channels = named.channels()
        self._inputs = Evaluator(named.inputs, self._channels)
        entries = list(enumerate([*named.model.states, *named.model.output_names]))
        self.places = {named.prefix + name: place for place, name in reversed(entries)}
        mean, std = np.array([(evaluate(start, inputs), std) for start, std in named.initial]).T
        self._x = self._bounded(random.normal(mean, noise * std))

    def step(self, inputs: Mapping[str, float], dt: float) -> None:
        model, x, u = self._model, self._x, self._u(inputs)
        with blame(self._error, "simulating the model"):
            w = self._noise * self._random.normal(0.0, model.noise_std)
            added = symmetric_root(np.asarray(model.noise(x, u, dt))) @ self._random.standard_normal(len(x))
            self._x = self._bounded(model.noisy_step(x, u, dt, w) + self._noise * added)
            if not np.isfinite(self._x).all():
                raise ValueError("its state has no finite value")

    def observe(self, inputs: Mapping[str, float]) -> Floats:
        with blame(self._error, "simulating the model"):
            return np.concatenate([self._x, self._model.measure(self._x, self._u(inputs))])

    def _u(self, inputs: Mapping[str, float]) -> Floats:
        return self._inputs(np.array([inputs[name] for name in self._channels], float))

    def _bounded(self, x: Floats) -> Floats:
        return x if self._model.limits is None else x.clip(*self._model.limits)

    def _error(self, problem: str, mend: str) -> InputError:
        return InputError(problem, mend, line=self._line)


def true_plant(
    plant: Plant,
    noise: float,
    error: float,
    random: np.random.Generator,
    loads: Mapping[str, str] | None = None,
) -> Plant:
    """The plant with `noise` times its randomness, and parameters that are off by a relative std of `error`.

    Flows are left alone, since flows that no longer balanced would make energy from nothing.
    `loads` names a channel of power for some vertices.
    """
    if noise == 1 and error == 0 and not loads:
        return plant
    spread = math.sqrt(math.log1p(error**2))

    def off(value: Expression) -> Expression:
        return apply("Mult", random.lognormal(-(spread**2) / 2, spread), value) if error else value

    true = Plant()
    for name, vertex in plant.vertices.items():
        std, disturbance = noise * vertex.initial_std, noise * vertex.disturbance
        capacitance = vertex.capacitance if name in plant.hosts else off(vertex.capacitance)
        true.add_vertex(
            name, replace(vertex, capacitance=capacitance, initial_std=std, disturbance=disturbance)
        )
        for power in plant.graph.nodes[name]["powers"]:
            true.add_source(name, power)
    for name, value in plant.sinks.items():
        true.add_sink(name, value)
    for channel, name in (loads or {}).items():
        true.add_source(name, channel)
    true.hosts, true.quantities = plant.hosts, dict(plant.quantities)
    for source, target, edge in plant.graph.edges(data=True):
        law = edge["law"]
        true.add_edge(
            source,
            target,
            Conduction(off(law.conductance)) if isinstance(law, Conduction) else law,
            edge["name"],
        )
    return true


def _parts(plant: Plant) -> list[list[str]]:
    """Splits off each connected part that has nonlinear flows, which costs more. The linear rest is first."""
    links = nx.Graph()
    for source, target, power in plant.flows():
        nx.add_star(links, [name for name in (*states_of(power), source, target) if name in plant.vertices])
    special = set(links)
    if special:
        links.add_edges_from(plant.graph.subgraph(plant.vertices).edges())
    parts = [part for part in nx.connected_components(links) if part & special]
    parts.insert(0, set(plant.vertices).difference(*parts))
    return [[name for name in plant.vertices if name in part] for part in parts if part]
