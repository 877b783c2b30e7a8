"""Capacitances and conductances from geometry, in SI units. Any argument may follow a channel."""

from __future__ import annotations

import math

from ..expressions.calculus import clamped, minus, over, plus, raised, times
from ..expressions.syntax import Expression, apply

FLUIDS: dict[str, dict[str, Expression]] = {
    "water": {"specific_heat": 4182.0, "density": 998.0, "viscosity": 1.0e-3, "conductivity": 0.6},
    "air": {"specific_heat": 1006.0, "density": 1.2, "viscosity": 1.8e-5, "conductivity": 0.026},
}
"""At 20 degC and one atmosphere."""

_LAMINAR_NUSSELT, _LAMINAR, _TURBULENT = 3.66, 2300.0, 10000.0


def disc(diameter: Expression) -> Expression:
    """The area of a circle."""
    return times(math.pi / 4, diameter, diameter)


def lateral_area(diameter: Expression, length: Expression) -> Expression:
    """The lateral area of a cylinder."""
    return times(math.pi, diameter, length)


def shell(inner: Expression, outer: Expression, length: Expression, conductivity: Expression) -> Expression:
    """The conductance through a tube's wall: 2 pi k L / ln(outer / inner)."""
    return over(times(2 * math.pi, conductivity, length), apply("log", over(outer, inner)))


def in_series(*conductances: Expression) -> Expression:
    if len(conductances) == 1:
        return conductances[0]
    if 0.0 in conductances:
        return 0.0
    return over(1.0, plus(*(over(1.0, one) for one in conductances)))


def tube_film(
    flow: Expression,
    diameter: Expression,
    specific_heat: Expression,
    viscosity: Expression,
    conductivity: Expression,
) -> Expression:
    """The film coefficient Nu k / D of developed flow in a round tube.

    Nu is 3.66 up to Re = 2300, 0.023 Re^0.8 Pr^0.4 (Dittus and Boelter) from 10,000,
    and straight between.
    """
    reynolds = times(over(4 / math.pi, times(diameter, viscosity)), apply("abs", flow))
    prandtl = over(times(specific_heat, viscosity), conductivity)
    turbulent = times(0.023, raised(prandtl, 0.4), raised(apply("max", reynolds, _TURBULENT), 0.8))
    share = clamped(over(minus(reynolds, _LAMINAR), _TURBULENT - _LAMINAR))
    nusselt = plus(_LAMINAR_NUSSELT, times(share, minus(turbulent, _LAMINAR_NUSSELT)))
    return times(over(conductivity, diameter), nusselt)
