"""Edge laws: the power that flows along an edge.

A law is a frozen dataclass whose fields are its keys in the launch file. To add one, write the class
and name it in `EDGE_LAWS`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Protocol

from .expressions import Expression, apply


class EdgeLaw(Protocol):
    never_negative: ClassVar[tuple[str, ...]]

    def gains(self) -> tuple[Expression, Expression]:
        """`forward` and `backward`, both >= 0, in: power = forward * x[from] - backward * x[to]."""


@dataclass(frozen=True)
class Conduction:
    """power = conductance * (x[from] - x[to]). Convection has the same form (Tannous 2020, 2.2.2)."""

    conductance: Expression
    never_negative: ClassVar[tuple[str, ...]] = ("conductance",)

    def gains(self) -> tuple[Expression, Expression]:
        return self.conductance, self.conductance


@dataclass(frozen=True)
class Advection:
    """power = cp * flow * x[upstream]. A negative flow makes `to` the upstream end."""

    cp: Expression
    flow: Expression
    never_negative: ClassVar[tuple[str, ...]] = ("cp",)

    def gains(self) -> tuple[Expression, Expression]:
        forward, backward = apply("max", self.flow, 0.0), apply("max", apply("USub", self.flow), 0.0)
        return apply("Mult", self.cp, forward), apply("Mult", self.cp, backward)


EDGE_LAWS: dict[str, type[EdgeLaw]] = {
    "conduction": Conduction,
    "convection": Conduction,
    "advection": Advection,
}
