"""Arithmetic over channels, parsed against a whitelist. Nothing here calls `eval`.

An expression is a number, a channel's name, or a tuple of an operation and its arguments. Being plain
data, equal expressions compare and hash equal, so each is evaluated once however often it is used.
The state of a vertex is a name too, marked by a character that no channel can have.
"""

from __future__ import annotations

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, suggest

Expression: TypeAlias = "float | str | tuple[Any, ...]"

MOST_CHARACTERS = 4000  # far beyond a formula written by hand; it bounds the parser's work
MOST_TERMS = 2000  # signals that use each other can double the terms at each level
MOST_DEPTH = 150  # expressions are walked recursively, a few of Python's 1000 frames to a level
_STATE, _FACTOR = "\0", "±"
MARK = re.compile(r"(?<![\w.])~([-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
"""A number that `fit` may change, such as ~1000. To all else it is the plain number."""


def _comparison_operation(comparison: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: comparison(left, right) * 1.0


def _root(z: Any, width: Any) -> Any:
    """sign(z) sqrt|z|, but straight within about `width` of zero, where its slope would be infinite."""
    return z / np.sqrt(np.hypot(z, width))


def _root_slope(z: Any, width: Any) -> Any:
    size = np.hypot(z, width)
    return (1 - 0.5 * (z / size) ** 2) / np.sqrt(size)


_OF_ONE = ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh", "sign")
_OF_MANY = ("min", "max")
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _OF_ONE},
    "min": np.minimum,
    "max": np.maximum,
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "Lt": _comparison_operation(np.less),
    "LtE": _comparison_operation(np.less_equal),
    "Gt": _comparison_operation(np.greater),
    "GtE": _comparison_operation(np.greater_equal),
    "Eq": _comparison_operation(np.equal),
    "NotEq": _comparison_operation(np.not_equal),
    "if": np.where,
    "root": _root,
    "root_slope": _root_slope,
}
_ALLOWED = "Use numbers, channels, + - * / ^, one comparison, `a if test else b`, and " + ", ".join(
    _OF_ONE + _OF_MANY
)


def apply(operation: str, *arguments: Expression) -> Expression:
    """Build an expression, working it out at once when it is constant."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation](*arguments))
    return (operation, *arguments)


def parse(text: str, lookup: Callable[[str], Expression] = str) -> Expression:
    """Parse `text`. `lookup` turns a name into what it stands for; by default, a channel."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the expression is over {MOST_CHARACTERS} characters long", "Shorten it.")
    names: dict[str, str] = {}

    # Names are swapped for placeholders, so that a channel may be called `in` or `T tank`.
    def placeholder(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if not match[1] and name in ("if", "else"):
            return name
        stand_in = f"_{len(names)}"
        names[stand_in] = name
        return f" {stand_in} "

    source = re.sub(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*(?:\.\w+)*)", placeholder, " ".join(text.splitlines()))
    if "~" in (source := MARK.sub(r" \1", source)):
        raise InputError(
            f"a tilde in {text[:80]!r} is not on a number", "Put it straight before one, as in `~2 * load`."
        )
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(source.replace("^", "**").strip(), mode="eval")
        expression = _convert(tree.body, names, lookup, 0)
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError, LookupError):
        wordy = any(map(keyword.iskeyword, names.values()))
        hint = " Write `and` as a product, and `or` with max." if wordy else ""
        raise InputError(f"cannot read the expression {text[:80]!r}", f"{_ALLOWED}.{hint}") from None
    for count, (term, depth) in enumerate(_walk(expression)):
        if count > MOST_TERMS or depth > MOST_DEPTH:
            raise _too_large()
        if isinstance(term, float) and not math.isfinite(term):
            raise InputError(
                f"{text[:80]!r} has no finite value", "Look for a division by zero or an overflow."
            )
    return expression


def state(vertex: str) -> str:
    """The expression for a vertex's state, which a launch file writes as x(vertex)."""
    return _STATE + vertex


def factor(parameter: str) -> str:
    """The channel for the unknown factor on an uncertain value. It is 1 if the value is as stated."""
    return _FACTOR + parameter


def is_factor(channel: str) -> bool:
    return channel.startswith(_FACTOR)


def channels_of(expression: Expression) -> list[str]:
    """The channels that an expression reads, in order of appearance."""
    return [name for name in _names(expression) if not name.startswith(_STATE)]


def states_of(expression: Expression) -> list[str]:
    """The vertices whose states it reads."""
    return [name[1:] for name in _names(expression) if name.startswith(_STATE)]


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    """The value of one expression; NaN if it needs a channel that `values` lacks."""
    if any(math.isnan(values.get(name, math.nan)) for name in _names(expression)):
        return math.nan

    # A NaN on the way need not spoil the result: `sqrt(x) if x > 0 else 0` has a value for every x.
    def value(term: Expression) -> float:
        if isinstance(term, tuple):
            return float(OPERATIONS[term[0]](*map(value, term[1:])))
        return float(values[term]) if isinstance(term, str) else term

    with np.errstate(all="ignore"):
        return value(expression)


def _names(expression: Expression) -> list[str]:
    return list(dict.fromkeys(term for term, _ in _walk(expression) if isinstance(term, str)))


def _walk(expression: Expression) -> Iterator[tuple[Expression, int]]:
    stack = [(expression, 0)]
    while stack:
        term, depth = stack.pop()
        yield term, depth
        if isinstance(term, tuple):
            stack.extend((argument, depth + 1) for argument in reversed(term[1:]))


def _too_large() -> InputError:
    return InputError(
        f"with its signals written out, the expression has over {MOST_TERMS} terms or {MOST_DEPTH} levels",
        "Simplify it, or compute it in the publisher and send it as a channel.",
    )


def _convert(
    node: ast.expr, names: dict[str, str], lookup: Callable[[str], Expression], depth: int
) -> Expression:
    if depth > MOST_DEPTH:
        raise _too_large()

    def each(*nodes: ast.expr) -> list[Expression]:
        return [_convert(child, names, lookup, depth + 1) for child in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return lookup(names[name])
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op).__name__ in OPERATIONS:
            return apply(type(op).__name__, *each(left, right))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return apply(type(sign).__name__, *each(operand))
        case ast.IfExp(test, body, orelse):
            return apply("if", *each(test, body, orelse))
        case ast.Call(ast.Name(id=name), [ast.Name(id=vertex)], []) if names[name] == "x":
            return state(names[vertex])
        case ast.Call(ast.Name(id=name), arguments, []):
            return _call(names[name], each(*arguments))
    raise SyntaxError


def _call(function: str, arguments: list[Expression]) -> Expression:
    if function in _OF_ONE and len(arguments) == 1:
        return apply(function, *arguments)
    if function in _OF_MANY and len(arguments) > 1:
        return reduce(lambda left, right: apply(function, left, right), arguments)
    if function in _OF_ONE + _OF_MANY:
        wanted = "one argument" if function in _OF_ONE else "two arguments or more"
        raise InputError(f"{function}() was given {len(arguments)} arguments", f"Give it {wanted}.")
    raise InputError(f"there is no function '{function}'", suggest(function, _OF_ONE + _OF_MANY))
