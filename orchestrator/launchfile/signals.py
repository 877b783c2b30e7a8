"""Reads expressions, writing out the named signals in them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter

from ...graphs.errors import InputError, listing
from ...graphs.expressions.calculus import substitute
from ...graphs.expressions.syntax import Expression, channels_of, parse, state, states_of
from .node import NOT_FINITE, NUMBER, YamlNode, number_mend, shown


class Signals:
    """The `signals` section, and a record of the channels that the plant reads through it or directly."""

    def __init__(self, section: YamlNode) -> None:
        self.nodes = section.entries("signals: {power: volts * amps}")
        self.used: dict[str, YamlNode] = {}
        """Each channel that `use` has met, with the first place."""
        self.states: dict[str, YamlNode] = {}
        """The same for each vertex that is read as x(NAME)."""
        self._signals: dict[str, Expression] = {}
        self._seen: dict[tuple[str, bool, object], Expression] = {}
        needs = {
            name: [other for other in channels_of(read_expression(node)) if other in self.nodes]
            for name, node in self.nodes.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise self.nodes[circle[0]].error(
                f"the signal '{circle[0]}' depends on itself: {listing(circle)}",
                "Break the circle. A signal that converts a channel needs a name of its own.",
            ) from None
        for name in order:
            self._signals[name] = read_expression(self.nodes[name], self._signals)

    def use(self, node: YamlNode, ends: Mapping[str, Expression] | None = None) -> Expression:
        """One of the plant's values. Large plants repeat few expressions, so each is parsed once.

        Only with `ends` may it read states. They give the values of `from` and `to`, if it has those.
        """
        text = node.text("a number or an expression")
        key = text, node.quoted, ends is not None and ("from" in text or "to" in text) and tuple(ends.items())
        if key not in self._seen or (ends is None and "(" in text and states_of(self._seen[key])):
            expression = read_expression(node, self._signals)
            if ends is None and (read := states_of(expression)):
                raise node.error(
                    f"{shown(node.key)} cannot follow the state of '{read[0]}'",
                    "Only edges and sources can. Elsewhere, use an input with `estimate`.",
                )
            if ends:
                expression = substitute(expression, {**ends, **{state(end): ends[end] for end in ends}})
            self._seen[key] = self._noted(expression, node)
        return self._seen[key]

    def use_with(self, node: YamlNode, value_of: Callable[[str], Expression | None]) -> Expression:
        """A value in which some names have another meaning."""
        words = {word: value_of(word) for word in channels_of(read_expression(node))}
        known = {word: self._signals.get(word, word) if one is None else one for word, one in words.items()}
        return self._noted(substitute(read_expression(node), known), node)

    def _noted(self, expression: Expression, node: YamlNode) -> Expression:
        for channel in channels_of(expression):
            self.used.setdefault(YamlNode(channel, node.line).name(), node)
        for vertex in states_of(expression):
            self.states.setdefault(vertex, node)
        return expression


def read_expression(node: YamlNode, signals: Mapping[str, Expression] | None = None) -> Expression:
    text = node.text("a number or an expression").strip()
    if node.empty or not text:
        raise node.error(f"{shown(node.key)} has no value", "Give a number, a channel or an expression.")
    if NUMBER.fullmatch(text) or NOT_FINITE.fullmatch(text):
        return node.number()
    known = signals or {}
    try:
        expression = parse(text, lambda name: known.get(name, name))
    except InputError as error:
        raise node.error(error.problem, number_mend(text) or error.mend) from None
    return node.in_range(expression) if isinstance(expression, float) else expression
