"""What each kind of component is made of. To add one, write its class and name it in `KINDS`."""

from __future__ import annotations

from typing import ClassVar

from ....graphs.expressions.calculus import clamped, minus, over, plus, times
from ....graphs.expressions.syntax import Expression, state
from ....graphs.plant import heat
from .base import AMOUNT, VERTEX, Component, held, wetted

_SIDE = (*AMOUNT, "length", "diameter", "channels", "conductance", "area", "film")
_OUTSIDE = ("ambient", "outside_film", "insulation")
_JUNCTION_VOLUME = 1e-4  # 0.1 litre. A vertex needs some capacitance, and a large one would add a false lag.


class Tank(Component):
    known = (*AMOUNT, "power", "area", "conductance", *_OUTSIDE)
    example = "volume: 0.01, ambient: 20, area: 0.3, outside_film: 5"

    def build(self) -> None:
        keys, (passage,) = self.keys, self.passages
        passage.cells = self._cells("", held(keys, passage))
        self._heat(passage.cells)
        if "ambient" not in keys:
            return
        if keys.one_of("conductance", "area") == "conductance":
            return self._lose(passage.cells, keys.size("conductance", zero=True))
        layers = [keys.size("outside_film", zero=True)]
        if "insulation" in keys:
            thickness, conductivity = self._insulation()
            layers.append(over(conductivity, thickness))
        self._lose(passage.cells, times(keys.size("area"), heat.in_series(*layers)))


class Junction(Component):
    known = AMOUNT
    example = "volume: 1e-4"

    def build(self) -> None:
        self.passages[0].cells = self._cells("", held(self.keys, self.passages[0], _JUNCTION_VOLUME))


class PumpComponent(Component):
    known: ClassVar[tuple[str, ...]] = (*AMOUNT, "flow", "power")
    example = "flow: 0.05"

    def setting(self) -> tuple[str, Expression]:
        return "flow", self.keys.size("flow", zero=True)

    def build(self) -> None:
        if "power" in self.keys or any(key in self.keys for key in AMOUNT):
            self.passages[0].cells = self._cells("", held(self.keys, self.passages[0]))
            self._heat(self.passages[0].cells)


class ValveComponent(PumpComponent):
    known = (*AMOUNT, "flow", "share", "opening")
    example = "share: 0.5"

    def setting(self) -> tuple[str, Expression]:
        key = self.keys.one_of("share", "flow")
        # A channel may send anything, and a share beyond 1 would turn the other branch round.
        size = clamped(self.keys.fraction(key)) if key == "share" else self.keys.size(key, zero=True)
        return key, times(size, clamped(self.keys.fraction("opening")))


class Chiller(Component):
    known = (*AMOUNT, "setpoint", "capacity", "band")
    example = "setpoint: 17, capacity: 2000, volume: 0.005"

    @property
    def boundary(self) -> bool:
        return "capacity" not in self.keys

    def build(self) -> None:
        keys, (passage,) = self.keys, self.passages
        setpoint = keys["setpoint"].expression()
        if self.boundary:
            passage.cells = [self.name]
            return self.flat.sink(self.name, keys["setpoint"].node, setpoint)
        passage.cells = self._cells("", held(keys, passage))
        duty = clamped(over(minus(state(self.name), setpoint), keys.size("band", 1.0)))
        self.flat.source(self.name, self.node, times(-1.0, keys.size("capacity", zero=True), duty))


class ColdPlate(Component):
    known = (*_SIDE, "wall", "power", "cells")
    example = "power: load, volume: 3e-5, conductance: 60, wall: {mass: 1, specific_heat: 900}"

    def build(self) -> None:
        (passage,) = self.passages
        passage.cells, wall = self._cells("_fluid", held(self.keys, passage)), self._wall()
        self._join(wall, passage.cells, wetted(self.keys, passage))
        self._heat(wall)


class HeatExchanger(Component):
    known = ("a", "b", "wall", "cells", "arrangement")
    example = "a: {mass: 0.1, conductance: 700}, b: {mass: 0.1, conductance: 700}, wall: {capacitance: 600}"
    ports = ("a", "b")

    def build(self) -> None:
        keys, (a, b) = self.keys, self.passages
        first, second = (keys.part(port, _SIDE + VERTEX, "{mass: 0.1, conductance: 700}") for port in "ab")
        a.cells, wall = self._cells("_a", held(first, a), first), self._wall()
        b.cells = self._cells("_b", held(second, b), second)
        self._join(a.cells, wall, wetted(first, a))
        self._join(wall, b.cells, wetted(second, b))
        if "arrangement" not in keys or keys["arrangement"].node.choice(("counter", "parallel")) == "counter":
            b.cells = b.cells[::-1]


class PipeComponent(Component):
    known = ("length", "diameter", "film", "cells", "wall", "power", *_OUTSIDE)
    example = "length: 2, diameter: 0.01, cells: 4, ambient: 20, outside_film: 5"

    def build(self) -> None:
        keys, (passage,) = self.keys, self.passages
        length, diameter = keys.size("length"), keys.size("diameter")
        passage.cells = outermost = self._cells("_fluid", held(keys, passage))
        if "wall" in keys:
            outermost, diameter = self._tube(length, diameter)
            self._join(passage.cells, outermost, wetted(keys, passage))
        self._heat(outermost)
        if "ambient" not in keys:
            return
        layers = [] if "wall" in keys else [wetted(keys, passage)]
        if "insulation" in keys:
            thickness, conductivity = self._insulation()
            inner, diameter = diameter, plus(diameter, times(2.0, thickness))
            layers.append(heat.shell(inner, diameter, length, conductivity))
        layers.append(times(keys.size("outside_film", zero=True), heat.lateral_area(diameter, length)))
        self._lose(outermost, heat.in_series(*layers))

    def _tube(self, length: Expression, inner: Expression) -> tuple[list[str], Expression]:
        example = "{outer_diameter: 0.012, density: 7800, specific_heat: 480}"
        keys = self.keys.part("wall", ("outer_diameter", "density", "specific_heat", *VERTEX), example)
        outer = keys.size("outer_diameter")
        section = minus(heat.disc(outer), heat.disc(inner))
        if isinstance(section, float) and section <= 0:
            raise keys["outer_diameter"].node.error(
                f"the outer diameter of '{self.name}' is not above its diameter",
                "Swap them, or check the units.",
            )
        capacitance = times(section, length, keys.size("density"), keys.size("specific_heat"))
        return self._cells("_wall", capacitance, keys), outer


KINDS: dict[str, type[Component]] = {
    "tank": Tank,
    "pump": PumpComponent,
    "pipe": PipeComponent,
    "cold_plate": ColdPlate,
    "heat_exchanger": HeatExchanger,
    "junction": Junction,
    "valve": ValveComponent,
    "chiller": Chiller,
}
