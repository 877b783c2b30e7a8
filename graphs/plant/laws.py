"""Edge laws: the power, or the mass, that flows along an edge.

A law is a frozen dataclass whose fields are its keys in the launch file. It has `gains` if it is linear in
its ends, or else `power`. `edges.py` gives each its name.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from ..expressions.calculus import clamped, minus, over, plus, raised, times
from ..expressions.syntax import Expression, apply

GRAVITY = 9.80665
STEFAN_BOLTZMANN = 5.670374419e-8
Lag = Callable[[str, Expression, float, float], Expression]
"""From a key, a command, a time constant and a delay to the value that follows the command."""


class EdgeLaw:
    """The base class of edge laws. A field annotated `float` takes a number, and any other an expression.

    `never_negative` and `positive` name the fields to check, and `unit` is that of what flows.
    """

    never_negative: ClassVar[tuple[str, ...]] = ()
    positive: ClassVar[tuple[str, ...]] = ()
    unit: ClassVar[str] = "W"

    def gains(self) -> tuple[Expression, Expression] | None:
        """`forward` and `backward`, both >= 0, in: power = forward * x(from) - backward * x(to)."""
        return None

    def power(self, tail: Expression, head: Expression) -> Expression:
        """The power from the tail to the head, given their values."""
        gains = self.gains()
        assert gains, "a law needs `gains` or `power`"
        if gains[0] == gains[1]:
            return times(gains[0], minus(tail, head))
        return minus(times(gains[0], tail), times(gains[1], head))

    def command(self) -> Expression:
        """The command that drives the edge, if it is an actuator."""
        return 0.0

    def with_lags(self, lag: Lag) -> Self:
        """The law with its actuators' own dynamics made into states."""
        return self

    @classmethod
    def implied(cls, unit: str) -> dict[str, float]:
        """The keys that follow from the unit of the edge's ends."""
        return {}

    def fault(self) -> str:
        """What is wrong with the values taken together, as "problem; mend", or else nothing."""
        return ""


@dataclass(frozen=True)
class Conduction(EdgeLaw):
    """power = conductance * (x(from) - x(to)). Convection has the same form (Tannous 2020, 2.2.2)."""

    conductance: Expression
    never_negative = ("conductance",)

    def gains(self) -> tuple[Expression, Expression]:
        return self.conductance, self.conductance


@dataclass(frozen=True)
class Advection(EdgeLaw):
    """power = cp * flow * x(upstream). A negative flow makes `to` the upstream end."""

    cp: Expression
    flow: Expression
    never_negative = ("cp",)

    def gains(self) -> tuple[Expression, Expression]:
        forward, backward = apply("max", self.flow, 0.0), apply("max", apply("USub", self.flow), 0.0)
        return apply("Mult", self.cp, forward), apply("Mult", self.cp, backward)


@dataclass(frozen=True)
class Radiation(EdgeLaw):
    """power = emissivity * sigma * area * (T(from)^4 - T(to)^4), with T counted from `absolute_zero`."""

    area: Expression
    absolute_zero: float
    emissivity: Expression = 1.0
    never_negative = ("area", "emissivity")

    def power(self, tail: Expression, head: Expression) -> Expression:
        # Held at zero from below, where the fourth power would turn the flow round.
        hot, cold = (raised(apply("max", minus(end, self.absolute_zero), 0.0), 4.0) for end in (tail, head))
        return times(STEFAN_BOLTZMANN, self.emissivity, self.area, minus(hot, cold))

    def fault(self) -> str:
        too_high = isinstance(self.emissivity, float) and self.emissivity > 1
        return "the emissivity is above 1; write 80 % as 0.8" if too_high else ""

    @classmethod
    def implied(cls, unit: str) -> dict[str, float]:
        zeros = {"K": 0.0, "degC": -273.15, "°C": -273.15, "C": -273.15}
        return {"absolute_zero": zeros[unit]} if unit in zeros else {}


@dataclass(frozen=True)
class ExpressionLaw(EdgeLaw):
    """power = the expression `flow`, which reads the edge's ends as it reads any other state."""

    flow: Expression
    unit = ""

    def power(self, tail: Expression, head: Expression) -> Expression:
        return self.flow


@dataclass(frozen=True, kw_only=True)
class _Hydraulic(EdgeLaw):
    """flow = area * sqrt(2 density drop / resistance), in kg/s from pascals (Tannous 2020, 2.11 and 2.13).

    The root takes the sign of the drop, and is straight within `laminar` of zero.
    """

    diameter: Expression
    density: Expression = 1000.0
    laminar: float = 10.0
    positive: ClassVar[tuple[str, ...]] = ("diameter", "density", "laminar")
    unit = "kg/s"

    def _flow(self, drop: Expression, resistance: Expression) -> Expression:
        area = times(math.pi / 4, raised(self.diameter, 2.0))
        ease = apply("sqrt", over(times(2.0, self.density), resistance))
        return times(area, ease, apply("root", drop, self.laminar))


@dataclass(frozen=True, kw_only=True)
class Pipe(_Hydraulic):
    """resistance = friction * length / diameter + loss. `rise` is how far `to` lies above `from`."""

    length: Expression
    friction: Expression = 0.03
    loss: Expression = 0.0
    rise: Expression = 0.0
    never_negative = ("length", "friction", "loss")

    def power(self, tail: Expression, head: Expression) -> Expression:
        drop = minus(minus(tail, head), times(GRAVITY, self.density, self.rise))
        return self._flow(drop, self._resistance())

    def fault(self) -> str:
        return "it has no resistance; give it a `length` or a `loss`" if self._resistance() == 0.0 else ""

    def _resistance(self) -> Expression:
        return plus(over(times(self.friction, self.length), self.diameter), self.loss)


@dataclass(frozen=True, kw_only=True)
class Valve(_Hydraulic):
    """An orifice whose area follows `opening`, from 0 to 1. `loss` is its resistance when it is wide open."""

    opening: Expression
    loss: Expression = 1.0
    positive = (*_Hydraulic.positive, "loss")

    def power(self, tail: Expression, head: Expression) -> Expression:
        return times(clamped(self.opening), self._flow(minus(tail, head), self.loss))


@dataclass(frozen=True, kw_only=True)
class Pump(_Hydraulic):
    """Its head in metres is head + head_per_pascal * (x(to) - x(from)) + head_per_speed * speed (2.12).

    The speed follows its command after a `delay`, with the time constant `lag` (6.25).
    """

    speed: Expression
    head_per_speed: Expression
    head: Expression = 0.0
    head_per_pascal: Expression = 0.0
    lag: float = 0.0
    delay: float = 0.0
    never_negative = ("lag", "delay")

    def power(self, tail: Expression, head: Expression) -> Expression:
        weight = times(GRAVITY, self.density)
        push = times(weight, plus(self.head, times(self.head_per_speed, self.speed)))
        return self._flow(minus(push, times(self._stiffness(), minus(head, tail))), 1.0)

    def command(self) -> Expression:
        return self.speed

    def with_lags(self, lag: Lag) -> Self:
        return replace(self, speed=lag("speed", self.speed, self.lag, self.delay), lag=0.0, delay=0.0)

    def fault(self) -> str:
        if isinstance(stiffness := self._stiffness(), float) and stiffness < 0:
            return "its flow would grow with the pressure against it; lower `head_per_pascal`"
        return ""

    def _stiffness(self) -> Expression:
        return minus(1.0, times(GRAVITY, self.density, self.head_per_pascal))
