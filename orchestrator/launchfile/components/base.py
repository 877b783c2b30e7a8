"""What all kinds of component share: passages for fluid, cells, walls and losses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from ....graphs.expressions.calculus import over, times
from ....graphs.expressions.syntax import Expression
from ....graphs.plant import heat
from ..node import NUMBER, YamlNode
from .flat_plant import FlatPlant
from .values import KeyReader, Value

VERTEX = ("initial", "initial_std", "disturbance", "unit", "min", "max", "unknown_load")
AMOUNT = ("volume", "mass", "capacitance")
_WALL = ("mass", "specific_heat", "capacitance", *VERTEX)


@dataclass(eq=False)
class Passage:
    """One way through a component. Its loop fills in the fluid and the flow, and `build` the rest."""

    name: str
    component: Component | None = None
    """None for a sink."""
    loop: str = ""
    fluid: Mapping[str, Expression] = field(default_factory=dict)
    flow: Expression = 0.0
    cells: list[str] = field(default_factory=list)
    """From the inlet to the outlet."""

    def needs(self, key: str, at: YamlNode) -> Expression:
        if key not in self.fluid:
            raise at.error(
                f"'{self.name}' needs the {key} of the fluid in '{self.loop}'", f"Add `{key}` to that fluid."
            )
        return self.fluid[key]


class Component:
    known: ClassVar[tuple[str, ...]]
    example: ClassVar[str]
    ports: ClassVar[tuple[str, ...]] = ("",)

    def __init__(self, name: str, value: Value, flat: FlatPlant) -> None:
        example = f"{value.node.key}: {{type: {value.entries('')['type'].node.value}, {self.example}}}"
        self.keys = KeyReader(name, value, ("type", *self.known, *VERTEX), example)
        self.keys["type"]  # marks it as read, or `finish` would refuse it
        self.name, self.node, self.flat = name, value.node, flat
        self.passages = [Passage(f"{name}.{port}" if port else name, self) for port in self.ports]
        self.vertices: list[str] = []

    def build(self) -> None:
        """Add its vertices to the flat plant, and all its edges except those along which the fluid runs."""
        raise NotImplementedError

    def setting(self) -> tuple[str, Expression] | None:
        """The `flow` through it, or its `share` of the flow that reaches the place before it."""
        return None

    @property
    def boundary(self) -> bool:
        return False

    def _cells(self, part: str, capacitance: Expression, own: KeyReader | None = None) -> list[str]:
        count = self.keys.count("cells")
        self.flat.reserve(count, self.node)
        names = [self.name + part + (str(cell + 1) if count > 1 else "") for cell in range(count)]
        options = self.keys.given(VERTEX) | (own.given(VERTEX) if own else {})
        for name in names:
            self.flat.vertex(name, self.node, over(capacitance, float(count)), options)
        self.vertices += names
        return names

    def _join(
        self, tails: list[str], heads: list[str], total: Expression, at: YamlNode | None = None
    ) -> None:
        each = over(total, float(len(tails)))
        for tail, head in zip(tails, heads, strict=True):
            self.flat.edge("convection", tail, head, at or self.node, conductance=each)

    def _heat(self, cells: list[str]) -> None:
        for cell in cells if "power" in self.keys else ():
            power = self.keys["power"]
            self.flat.source(cell, power.node, over(power.expression(), float(len(cells))))

    def _lose(self, cells: list[str], conductance: Expression) -> None:
        ambient = self.keys["ambient"]
        name = ambient.reference()
        if NUMBER.fullmatch(ambient.node.text().removeprefix("~")):
            self.flat.sink(name := f"{self.name}_ambient", ambient.node, ambient.expression())
        self._join(cells, [name] * len(cells), conductance, ambient.node)

    def _insulation(self) -> tuple[Expression, Expression]:
        keys = self.keys.part(
            "insulation", ("thickness", "conductivity"), "{thickness: 0.01, conductivity: 0.04}"
        )
        return keys.size("thickness"), keys.size("conductivity")

    def _wall(self) -> list[str]:
        keys = self.keys.part("wall", _WALL, "{mass: 1, specific_heat: 900}")
        key = keys.one_of("mass", "capacitance")
        return self._cells(
            "_wall", times(keys.size(key), keys.size("specific_heat") if key == "mass" else 1.0), keys
        )


def held(keys: KeyReader, passage: Passage, volume: Expression | None = None) -> Expression:
    """The capacitance of the fluid inside. `volume` serves if no amount is given."""
    if not any(key in keys for key in AMOUNT):
        if "diameter" in keys:
            volume = times(
                heat.disc(keys.size("diameter")), keys.size("length"), float(keys.count("channels"))
            )
        if volume is not None:
            return times(volume, passage.needs("density", keys.node), passage.fluid["specific_heat"])
    key = keys.one_of(*AMOUNT)
    density = passage.needs("density", keys.node) if key == "volume" else 1.0
    return times(keys.size(key), density, 1.0 if key == "capacitance" else passage.fluid["specific_heat"])


def wetted(keys: KeyReader, passage: Passage) -> Expression:
    """The conductance between the fluid and its wall."""
    if "conductance" in keys or ("diameter" not in keys and keys.one_of("conductance", "film") != "film"):
        return keys.size("conductance", zero=True)
    if "area" in keys or "diameter" not in keys:
        area = keys.size("area")
    else:
        area = times(
            heat.lateral_area(keys.size("diameter"), keys.size("length")), float(keys.count("channels"))
        )
    if "film" in keys:
        return times(area, keys.size("film", zero=True))
    fluid = (passage.needs(key, keys.node) for key in ("specific_heat", "viscosity", "conductivity"))
    flow = over(passage.flow, float(keys.count("channels")))
    return times(area, heat.tube_film(flow, keys.size("diameter"), *fluid))
