"""Reads values where they stand: inside a subsystem, a word may be a parameter or a name of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace

from ....graphs.errors import InputError
from ....graphs.expressions.calculus import substitute
from ....graphs.expressions.notation import written
from ....graphs.expressions.syntax import Expression, channels_of, state, states_of
from ..node import YamlNode
from ..signals import read_expression

_JOINT = "\1"
"""Between a subsystem's prefix and a name used in it, until it is known whether the name is its own."""


def resolve(reference: str, *known: Collection[str]) -> str:
    """A subsystem's own name hides the plant's."""
    prefix, _, name = reference.rpartition(_JOINT)
    return prefix + name if any(prefix + name in names for names in known) else name


@dataclass
class Scope:
    prefix: str = ""
    arguments: dict[str, Value] = field(default_factory=dict)
    _expressions: dict[str, Expression] = field(default_factory=dict)

    def bind(self, node: YamlNode) -> Value:
        """A value that is just a parameter becomes what was passed, with its line, whatever its shape."""
        if isinstance(node.value, str) and (given := self.arguments.get(node.value)):
            return Value(replace(given.node, key=node.key), given.scope)
        return Value(node, self)

    def argument(self, name: str) -> Expression:
        if name not in self._expressions:
            self._expressions[name] = self.arguments[name].expression()
        return self._expressions[name]


@dataclass
class Value:
    node: YamlNode
    scope: Scope

    def reference(self) -> str:
        return self.scope.prefix + _JOINT + self.node.name()

    def items(self, example: str) -> list[Value]:
        return [self.scope.bind(item) for item in self.node.items(example)]

    def entries(self, example: str) -> dict[str, Value]:
        return {key: self.scope.bind(node) for key, node in self.node.entries(example).items()}

    def expression(self) -> Expression:
        scope, expression = self.scope, read_expression(self.node)
        words = {name: scope.argument(name) for name in channels_of(expression) if name in scope.arguments}
        for name in states_of(expression):
            words[state(name)] = state(scope.bind(replace(self.node, value=name)).reference())
        if not words:
            return expression
        expression = substitute(expression, words)
        text_of(expression, self.node)  # parameters that are passed down could double in size at each level
        if isinstance(expression, float) and not math.isfinite(expression):
            raise self.node.error(
                f"in '{scope.prefix[:-1]}', '{self.node.key}' has no finite value",
                "Look for a parameter that makes it divide by zero.",
            )
        return expression


def text_of(expression: Expression, at: YamlNode, vertex: Callable[[str], str] = str) -> str:
    try:
        return written(expression, vertex)
    except InputError as error:
        raise at.error(error.problem, error.mend) from None


class KeyReader:
    """The keys of one thing. It notes which are read, so that one with no effect can be refused."""

    def __init__(self, name: str, value: Value, known: Collection[str], example: str) -> None:
        self.name, self.node, self._example = name, value.node, example
        self._values = {key: value.scope.bind(one) for key, one in value.node.fields(known, example).items()}
        self._read: set[str] = set()
        self._parts: list[KeyReader] = []

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __getitem__(self, key: str) -> Value:
        if key not in self._values:
            raise self.node.error(f"'{key}' is missing in '{self.name}'", f"Add it, as in `{self._example}`.")
        self._read.add(key)
        return self._values[key]

    def given(self, keys: Iterable[str]) -> dict[str, Value]:
        return {key: self[key] for key in keys if key in self}

    def part(self, key: str, known: Collection[str], example: str) -> KeyReader:
        self._parts.append(KeyReader(f"{self.name}.{key}", self[key], known, f"{key}: {example}"))
        return self._parts[-1]

    def one_of(self, *keys: str) -> str:
        found = [key for key in keys if key in self]
        if len(found) > 1:
            raise self[found[1]].node.error(
                f"'{self.name}' has both `{found[0]}` and `{found[1]}`", "Keep one: it settles the other."
            )
        if not found:
            raise self.node.error(
                f"'{self.name}' needs " + " or ".join(f"`{key}`" for key in keys),
                f"Add one, as in `{self._example}`.",
            )
        return found[0]

    def size(self, key: str, default: float | None = None, *, zero: bool = False) -> Expression:
        """Above zero, or with `zero` not below it. One that follows a channel cannot be checked here."""
        if default is not None and key not in self:
            return default
        size = self[key].expression()
        if isinstance(size, float) and (size < 0 or not (size or zero)):
            wanted = "zero or more" if zero else "above zero"
            raise self[key].node.error(
                f"the {key} of '{self.name}' is {size:g}, but must be {wanted}",
                "Remove the minus sign." if size else "Give a positive number.",
            )
        return size

    def fraction(self, key: str) -> Expression:
        size = self.size(key, 1.0, zero=True)
        if isinstance(size, float) and size > 1:
            raise self[key].node.error(
                f"the {key} of '{self.name}' is {size:g}, but goes from 0 to 1", "Write 80 % as 0.8."
            )
        return size

    def count(self, key: str) -> int:
        if key not in self:
            return 1
        node, count = self[key].node, self[key].expression()
        return (replace(node, value=text_of(count, node)) if isinstance(count, float) else node).whole(1)

    def finish(self) -> None:
        for key, value in self._values.items():
            if key not in self._read:
                raise value.node.error(
                    f"`{key}` has no effect on '{self.name}', given its other keys",
                    "Remove it, or add the keys that it goes with.",
                )
        for part in self._parts:
            part.finish()
