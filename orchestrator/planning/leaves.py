"""Makes a leaf: its model, its sensors, what it publishes, and the estimator that suits it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial

from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.decomposition.region import Window
from ...graphs.expressions.syntax import states_of
from ...graphs.plant.equations import Equations
from ...nodes.models.base import Model
from ...nodes.models.graph import GraphModel
from ...nodes.recipes import Recipe
from ..launchfile import Branch, LaunchFile
from ..launchfile.dry_run import try_estimator
from ..launchfile.recipes import blame
from .node import Node

_BATCHED = (
    None,
    *(Recipe(kind, options) for kind in ("kalman", "extended") for options in ({}, {"bounds": "clip"})),
)
"""The estimators that are the plain Kalman filter on a plant that is linear in its states."""


class LeafMaker:
    def __init__(self, launch: LaunchFile, nominal: NominalPlant) -> None:
        self._launch, self._nominal = launch, nominal
        plant = launch.plant
        self._attached, self._hosted, self._sensors = (defaultdict[str, list[str]](list) for _ in range(3))
        for name, host in plant.hosts.items():
            self._attached[host].append(name)
        for name, quantity in plant.quantities.items():
            self._hosted[quantity.host].append(name)
        self.sensed: dict[str, tuple[int, float]] = {}
        """For planning, a sensor counts as one on the vertex that it is most sensitive to."""
        for name, channel in launch.channels.items():
            if channel.role == "sensor":
                self._sensors[channel.measures].append(name)
                if channel.measures in plant.vertices:
                    self.sensed[name] = nominal.index[channel.measures], channel.std
                elif channel.measures in plant.quantities:
                    slopes = nominal.slopes(plant.value(channel.measures))
                    vertex = max(
                        slopes,
                        key=lambda vertex: abs(slopes[vertex]) * nominal.initial_std[vertex],
                        default=0,
                    )
                    if slopes.get(vertex):
                        self.sensed[name] = vertex, channel.std / abs(slopes[vertex])

    def own(self, vertices: list[str]) -> list[int]:
        """By number, with what is attached to them."""
        return [self._nominal.index[name] for name in self._with_attached(vertices)]

    def of_model(self, branch: Branch) -> Node:
        named = self._launch.models[branch.model]
        published, sensors = list(named.names), branch.sensors
        if branch.shared:
            published = named.seen_by(branch.name)
        elif not branch.children or self._launch.diagnosis.of(branch):
            sensors = [channel for name in published for channel in self._sensors.get(name, ())]
        equations = Equations(list(named.model.states), initial=named.initial)
        estimator = branch.estimator or _usual(named.model)
        return Node(
            branch, {}, equations, extras=published, sensors=sensors, estimator=estimator, batched=False
        )

    def of_vertices(
        self,
        branch: Branch,
        window: Window | None,
        others: Collection[str] = (),
        common: Collection[str] = (),
    ) -> Node:
        """`others` are the quantities of the leaves that share its filter. `common` are the vertices and
        the totals that a parent estimates."""
        plant, own = self._launch.plant, self._with_attached(branch.vertices)
        extras = [name for vertex in own for name in self._hosted.get(vertex, ())]
        names = own
        if window:
            read = [
                vertex
                for name in extras
                if name not in common
                for vertex in states_of(plant.value(name))
                if vertex not in common
            ]
            names = self._with_attached([*(self._nominal.names[vertex] for vertex in window.vertices), *read])
        inside = set(names)
        quantities = [
            name
            for vertex in names
            for name in self._hosted.get(vertex, ())
            if name in extras
            or name in others
            or (
                name in self._sensors
                and name not in common
                and inside.issuperset(states_of(plant.value(name)))
            )
        ]
        measured = [name for name in names if name in self._sensors] + quantities
        sensors = [channel for name in measured for channel in self._sensors.get(name, ())]
        model = plant.window(names, [name for name in measured if name in inside or name not in common])
        node = Node(
            branch, {name: [name] for name in own}, model, window=window, extras=extras, sensors=sensors
        )
        node.estimator, node.batched = branch.estimator, model.affine and branch.estimator in _BATCHED
        if not node.batched:
            graph = GraphModel(model)
            node.estimator = branch.estimator or _usual(graph)
            with blame(partial(self._launch.error, line=branch.line), f"the estimator of '{branch.name}'"):
                try_estimator(node.estimator, graph)
        return node

    def _with_attached(self, vertices: Iterable[str]) -> list[str]:
        names = list(vertices)
        return list(dict.fromkeys(names + [one for name in names for one in self._attached.get(name, ())]))


def _usual(model: Model) -> Recipe:
    return Recipe("kalman" if model.linear else "extended")
