"""Writes an expression as text that `parse` reads back to the same thing."""

from __future__ import annotations

import re
from collections.abc import Callable

from ..errors import InputError
from .syntax import MOST_CHARACTERS, Expression, states_of

_SIGNS = {"Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "Pow": "^"}
_SIGNS |= {"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "==", "NotEq": "!="}
_BARE = re.compile(r"(?!(?:if|else|inf|infinity|nan|null)$)[^\W\d]\w*(?:\.\w+)*", re.IGNORECASE)


def written(expression: Expression, vertex: Callable[[str], str] = str) -> str:
    """Returns the expression as text. `vertex` renames the vertices whose states it reads."""
    if isinstance(expression, str):
        states = states_of(expression)
        return f"x({_name(vertex(states[0]))})" if states else _name(expression)
    if not isinstance(expression, tuple):
        return repr(float(expression)).removesuffix(".0")
    operation, *arguments = expression
    bare = [written(argument, vertex) for argument in arguments]
    terms = [text if _is_atom(one) else f"({text})" for one, text in zip(arguments, bare, strict=True)]
    if operation in _SIGNS:
        text = f" {_SIGNS[operation]} ".join(terms)
    elif operation in ("USub", "UAdd"):
        text = ("-" if operation == "USub" else "+") + terms[0]
    elif operation == "if":
        text = f"{terms[1]} if {terms[0]} else {terms[2]}"
    else:
        text = f"{operation}({', '.join(bare)})"
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"written out, this value is over {MOST_CHARACTERS} characters long", "Move a part to `signals`."
        )
    return text


def _is_atom(term: Expression) -> bool:
    """Whether it needs no brackets beside an operator. Only functions have lower-case names."""
    if isinstance(term, tuple):
        return term[0].islower() and term[0] != "if"
    return isinstance(term, str) or term >= 0


def _name(name: str) -> str:
    return name if _BARE.fullmatch(name) else f"`{name}`"
