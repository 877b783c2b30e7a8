"""Reads loops: which passages the fluid runs through, and in what order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from ....graphs.errors import listing, suggest
from ....graphs.expressions.syntax import Expression
from ....graphs.plant.heat import FLUIDS
from .base import Passage
from .flat_plant import FlatPlant
from .flows import Circuit, Link
from .values import KeyReader, Value, resolve

_LOOP = "{flow: 0.05, path: [tank, plate, tank]}"
_PATH = "path: [tank, plate, tank]"
_BRANCHES = "branches: [[split, valve, plate, merge]]"
_FLUID = "fluid: {specific_heat: 3500, density: 1050}"


@dataclass(eq=False)
class FluidPort:
    """A subsystem's port for fluid: a stretch of whichever loop names it."""

    name: str
    path: Value
    branches: Value | None = None


@dataclass
class PathTargets:
    """All that a path may name."""

    flat: FlatPlant
    named: dict[str, Passage | FluidPort] = field(default_factory=dict)
    ports: dict[str, list[str]] = field(default_factory=dict)
    """By component and use of a subsystem."""

    def find(self, item: Value) -> Passage | FluidPort:
        reference = item.reference()
        name = resolve(reference, self.ports, self.named, self.flat.sinks)
        if name in self.named:
            return self.named[name]
        if name in self.ports:
            if len(ports := self.ports[name]) != 1:
                raise item.node.error(f"'{name}' has {len(ports)} ports for fluid", self._mend(name))
            return self.named[ports[0]]
        if name in self.flat.sinks:
            return Passage(name, cells=[name])
        owner, _, port = reference.rpartition(".")
        if "." in item.node.text() and (owner := resolve(owner, self.ports)) in self.ports:
            raise item.node.error(f"'{owner}' has no port '{port}' for fluid", self._mend(owner))
        known = [one.removeprefix(item.scope.prefix) for one in (*self.named, *self.flat.sinks)]
        raise item.node.error(f"there is no component or sink '{name}'", suggest(name, known))

    def _mend(self, owner: str) -> str:
        if ports := self.ports[owner]:
            return f"Write one of: {listing(ports)}."
        return "Give its subsystem one, as in `ports: {coolant: [plate, pipe]}`."


def read_fluid(value: Value | None) -> Mapping[str, Expression]:
    if value is None or isinstance(value.node.value, str):
        return FLUIDS[value.node.choice(FLUIDS) if value else "water"]
    keys = KeyReader("fluid", value, FLUIDS["water"], _FLUID)
    return {key: keys.size(key) for key in FLUIDS["water"] if key in keys or key == "specific_heat"}


class FluidLoop:
    def __init__(
        self, name: str, value: Value, targets: PathTargets, fluid: Mapping[str, Expression]
    ) -> None:
        keys = KeyReader(name, value, ("path", "branches", "flow", "fluid"), f"{value.node.key}: {_LOOP}")
        self.name, self.node, self._targets = name, value.node, targets
        self._fluid = read_fluid(keys["fluid"]) if "fluid" in keys else fluid
        self._links: list[Link] = []
        self._sinks: dict[str, Passage] = {}
        self._routes: dict[FluidPort, tuple[Passage, Passage] | None] = {}
        first = self._path(keys["path"], least=2)[0][1]
        self._branches(keys.given(["branches"]).get("branches"))
        self._circuit = Circuit(name, value.node, self._links)
        self._circuit.solve((first, keys.size("flow", zero=True)) if "flow" in keys else None)
        self.passages = list(self._circuit.into)

    def connect(self, flat: FlatPlant) -> None:
        """Add the edges along which the fluid runs. Call it when the components are built."""
        cp = self._fluid["specific_heat"]
        for passage, links in self._circuit.out_of.items():
            for tail, head in pairwise(passage.cells):
                flat.edge("advection", tail, head, self.node, cp=cp, flow=passage.flow)
            for link in links if passage.cells else ():
                after = link.head
                while not after.cells:  # a pump or a valve that holds no fluid
                    after = self._circuit.out_of[after][0].head
                tail, head = passage.cells[-1], after.cells[0]
                if tail != head and not (tail in flat.sinks and head in flat.sinks):
                    flat.edge("advection", tail, head, link.at, cp=cp, flow=link.flow)
        if not any(cell in flat.vertices for passage in self.passages for cell in passage.cells):
            raise self.node.error(f"nothing in the loop '{self.name}' holds fluid", "Add a tank or a pipe.")

    def _path(self, path: Value, least: int) -> list[tuple[Passage, Passage]]:
        """The inlet and the outlet of each thing that it names."""
        items = path.items(_PATH)
        if len(items) < least:
            raise path.node.error(f"a path in '{self.name}' is too short", f"Write it as in `{_PATH}`.")
        ends = [self._ends(item) for item in items]
        seen: set[Passage] = set()
        for index, (item, (inlet, _)) in enumerate(zip(items, ends, strict=True)):
            if inlet in seen and (index < len(items) - 1 or inlet is not ends[0][0]):
                raise item.node.error(
                    f"the path passes '{inlet.name}' twice",
                    "Only its first name may come again, as its last. Put other ways under `branches`.",
                )
            seen.add(inlet)
        self._links += [
            Link(before[1], after[0], item.node)
            for (before, after), item in zip(pairwise(ends), items[1:], strict=True)
        ]
        return ends

    def _branches(self, branches: Value | None) -> None:
        for branch in branches.items(_BRANCHES) if branches else ():
            branch.node.items(_BRANCHES)
            self._path(branch, least=2)

    def _ends(self, item: Value) -> tuple[Passage, Passage]:
        way = self._targets.find(item)
        if isinstance(way, FluidPort):
            if way not in self._routes:
                self._routes[way] = None
                stops = self._path(way.path, least=1)
                self._routes[way] = stops[0][0], stops[-1][1]
                self._branches(way.branches)
            if not (ends := self._routes[way]):
                raise item.node.error(f"the port '{way.name}' runs through itself", "List only components.")
            return ends
        if way.component is None:
            way = self._sinks.setdefault(way.name, way)
        elif way.component.boundary:
            # An ideal chiller can serve any number of loops.
            way = self._sinks.setdefault(way.name, Passage(way.name, way.component, cells=[way.name]))
        if way.loop not in ("", self.name):
            raise item.node.error(
                f"'{way.name}' is in two loops, '{way.loop}' and '{self.name}'",
                "Streams that mix are one loop: make one a branch of the other, under `branches`.",
            )
        way.loop, way.fluid = self.name, self._fluid
        return way, way
