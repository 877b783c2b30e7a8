"""Builds expressions from others: sums and products that stay short, substitution, and derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

from .syntax import Expression, apply, state, states_of


def plus(*terms: Expression) -> Expression:
    return reduce(lambda a, b: apply("Add", a, b), [term for term in terms if term != 0.0] or [0.0])


def added(terms: Sequence[Expression]) -> Expression:
    """A sum of any length. A long one is added in halves, since expressions are walked recursively."""
    half = len(terms) // 2
    return plus(*terms) if len(terms) <= 8 else plus(added(terms[:half]), added(terms[half:]))


def minus(a: Expression, b: Expression) -> Expression:
    return a if b == 0.0 else apply("USub", b) if a == 0.0 else apply("Sub", a, b)


def times(*factors: Expression) -> Expression:
    if 0.0 in factors:
        return 0.0
    # Numbers go first, where they fold into one.
    ordered = sorted((one for one in factors if one != 1.0), key=lambda one: not isinstance(one, float))
    return reduce(lambda a, b: apply("Mult", a, b), ordered or [1.0])


def over(a: Expression, b: Expression) -> Expression:
    return a if a == 0.0 or b == 1.0 else apply("Div", a, b)


def raised(a: Expression, b: Expression) -> Expression:
    return a if b == 1.0 else 1.0 if b == 0.0 else apply("Pow", a, b)


def clamped(share: Expression) -> Expression:
    """Clamps a value between 0 and 1."""
    return apply("min", apply("max", share, 0.0), 1.0)


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, tuple):
        return apply(expression[0], *(substitute(argument, values) for argument in expression[1:]))
    return values.get(expression, expression) if isinstance(expression, str) else expression


_PARTIALS: dict[str, Callable[..., tuple[Expression, ...]]] = {
    "abs": lambda a: (apply("sign", a),),
    "sqrt": lambda a: (over(0.5, apply("sqrt", a)),),
    "exp": lambda a: (apply("exp", a),),
    "log": lambda a: (over(1.0, a),),
    "sin": lambda a: (apply("cos", a),),
    "cos": lambda a: (apply("USub", apply("sin", a)),),
    "tanh": lambda a: (minus(1.0, raised(apply("tanh", a), 2.0)),),
    "Add": lambda a, b: (1.0, 1.0),
    "Sub": lambda a, b: (1.0, -1.0),
    "Mult": lambda a, b: (b, a),
    "Div": lambda a, b: (over(1.0, b), over(minus(0.0, a), raised(b, 2.0))),
    "Pow": lambda a, b: (times(b, raised(a, minus(b, 1.0))), times(raised(a, b), apply("log", a))),
    "USub": lambda a: (-1.0,),
    "UAdd": lambda a: (1.0,),
    "root": lambda z, width: (apply("root_slope", z, width), 0.0),
}
"""The derivative of an operation by each of its arguments. One that is not here is flat, or a choice."""
_CHOICES = {"min": "LtE", "max": "GtE"}


def derivative(expression: Expression, name: str) -> Expression:
    if not isinstance(expression, tuple):
        return float(expression == name)
    operation, *arguments = expression
    inner = [derivative(argument, name) for argument in arguments]
    if all(slope == 0.0 for slope in inner):
        return 0.0
    # A choice is not multiplied out, since the branch that is not taken may have no value.
    if operation == "if":
        return apply("if", arguments[0], *inner[1:])
    if operation in _CHOICES:
        return apply("if", apply(_CHOICES[operation], *arguments), *inner)
    if operation not in _PARTIALS:
        return 0.0
    return plus(*map(times, _PARTIALS[operation](*arguments), inner))


def gradient(expression: Expression) -> dict[str, Expression]:
    """The derivative by each vertex that it reads. For a long sum, the work is in proportion to its terms."""
    if not isinstance(expression, tuple) or expression[0] not in _PARTIALS:
        return {name: derivative(expression, state(name)) for name in states_of(expression)}
    operation, *arguments = expression
    inner = [gradient(argument) for argument in arguments]
    partials = _PARTIALS[operation](*arguments) if any(inner) else ()
    return {
        name: plus(*(times(slope, one.get(name, 0.0)) for slope, one in zip(partials, inner, strict=True)))
        for some in inner
        for name in some
    }


def affine(expression: Expression) -> tuple[dict[str, Expression], Expression] | None:
    """Splits an expression into each state's coefficient and the rest, or gives None if it is not affine."""
    if not is_affine(expression):
        return None
    slopes = gradient(expression)
    return slopes, _at_zero(expression) if slopes else expression


def is_affine(term: Expression) -> bool:
    """Decides by form, since a switch on a state has a derivative of zero and is not affine."""
    if not isinstance(term, tuple) or not states_of(term):
        return True
    operation, *arguments = term
    free = [not states_of(argument) for argument in arguments]
    linear = {"Mult": any(free), "Div": free[-1], "if": free[0], "Add": True, "Sub": True}
    return linear.get(operation, operation in ("USub", "UAdd")) and all(map(is_affine, arguments))


def _at_zero(term: Expression) -> Expression:
    """The value of an affine term where all states are zero, with the products of zero left out."""
    if not states_of(term):
        return term
    if not isinstance(term, tuple):
        return 0.0
    short: dict[str, Callable[..., Expression]] = {"Add": plus, "Sub": minus, "Mult": times, "Div": over}
    return short.get(term[0], partial(apply, term[0]))(*map(_at_zero, term[1:]))
