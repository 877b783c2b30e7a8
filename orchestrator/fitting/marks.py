"""Finds the free numbers in a launch file's text, and writes others in their place."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
import yaml

from ...graphs.errors import InputError, listing
from ...graphs.expressions.syntax import MARK
from ..launchfile import LaunchFile, loads
from ..launchfile.text import lines_of

_SECTIONS = ("plant", "signals", "sensors", "models")
_STDS = ("disturbance", "initial_std", "std")
_SETTINGS = ("min", "max", "timeout", "scale", "offset")
_QUOTED_NAME = re.compile("`[^`]*`")


@dataclass(frozen=True)
class Mark:
    name: str
    guess: float
    line: int
    span: tuple[int, int]
    """Of the number in the text, without its tilde."""
    physical: bool = True
    """Otherwise it is a noise level or a starting belief, which only a filter feels."""
    is_std: bool = False


class Sketch:
    """A launch file as a function of its marked numbers."""

    def __init__(self, launch: LaunchFile) -> None:
        self.launch = launch
        found = list(_find(launch))
        if not found:
            raise launch.error(
                "no value is marked as free",
                "Put a tilde before each number to fit, as in `capacitance: ~1000`.",
            )
        if launch.borrowed:
            raise launch.error(
                f"a fit cannot follow the estimates that feed {listing(launch.borrowed)}",
                "Fit each observer's model in a file of its own, with those inputs in the log.",
            )
        repeats, seen = Counter(mark.name for mark, _ in found), Counter[str]()
        self.marks: list[Mark] = []
        for mark, _ in found:
            seen[mark.name] += 1
            numbered = replace(mark, name=f"{mark.name}#{seen[mark.name]}")
            self.marks.append(numbered if repeats[mark.name] > 1 else mark)
        self.guesses = np.array([mark.guess for mark in self.marks])
        self.marks = [self._classified(index, path) for index, (_, path) in enumerate(found)]

    def text(self, values: Iterable[float], digits: int = 17) -> str:
        text, parts, end = self.launch.text, [], 0
        for mark, value in zip(self.marks, values, strict=True):
            if value != mark.guess:
                parts += [text[end : mark.span[0]], repr(float(f"{value:.{digits}g}")).removesuffix(".0")]
                end = mark.span[1]
        return "".join(parts) + text[end:]

    def at(self, values: Iterable[float], digits: int = 17) -> LaunchFile:
        return loads(self.text(values, digits), self.launch.path)

    def _classified(self, index: int, path: list[str]) -> Mark:
        """What a number is for shows in what changes with it, wherever a signal or an alias takes it."""
        mark, values = self.marks[index], self.guesses.copy()
        setting = path[-1] in _SETTINGS and path[0] in ("plant", "sensors")
        if path[0] not in _SECTIONS or setting:
            raise self.launch.error(
                f"'{mark.name}' is a setting, and cannot be fitted",
                "Remove its tilde. To fit a channel's gain or offset, write that in an expression.",
                mark.line,
            )
        if not mark.guess:
            raise self.launch.error(
                f"'{mark.name}' is ~0, but a fit changes values by factors",
                "Give a guess of the right sign and rough size.",
                mark.line,
            )
        values[index] *= 1 - 1e-6
        try:
            before, after = _effects(self.launch), _effects(self.at(values))
        except InputError as error:
            raise self.launch.error(
                f"'{mark.name}' cannot be fitted, since with another value {error.problem}",
                "Remove its tilde.",
                mark.line,
            ) from None
        if before == after:
            raise self.launch.error(
                f"nothing in the model depends on '{mark.name}'", "Use it, or remove its tilde.", mark.line
            )
        is_std = path[0] in ("plant", "sensors") and path[-1] in _STDS
        # The time of an unknown load or offset is its state's capacitance, yet a noise level.
        wanders = path[-1] == "time" and path[-2] in ("unknown_load", "unknown_offset")
        return replace(mark, physical=before[0] != after[0] and not wanders, is_std=is_std)


def _effects(launch: LaunchFile) -> tuple[Any, Any]:
    """All that moves the states and the readings, and all that only a filter uses."""
    plant, models = launch.plant, launch.models.values()
    one = plant.window(list(plant.vertices))
    outputs = [quantity.expression for quantity in plant.quantities.values()]
    named = [(repr(model.recipe), model.inputs) for model in models]
    stds = [channel.std for channel in launch.channels.values()]
    return (
        (one.capacitances, one.transfers, one.powers, one.flows, outputs, named),
        (one.disturbances, one.initial, stds, [model.initial for model in models]),
    )


def _find(launch: LaunchFile) -> Iterator[tuple[Mark, list[str]]]:
    """In the order of the text. An alias is its anchor's number again."""
    text = launch.text
    starts = [0, *accumulate(map(len, lines_of(text))), len(text)]
    seen: set[int] = set()

    def walk(node: yaml.Node, path: list[str]) -> Iterator[tuple[Mark, list[str]]]:
        if id(node) in seen:
            return
        seen.add(id(node))
        if isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                yield from walk(value, [*path, key.value])
        elif isinstance(node, yaml.SequenceNode):
            for number, item in enumerate(node.value, 1):
                yield from walk(item, [*path, _label(item) or str(number)])
        elif "~" in node.value and path[-1] not in ("name", "unit", "from", "to", "into"):
            start, end = (starts[at.line] + at.column for at in (node.start_mark, node.end_mark))
            written = _QUOTED_NAME.sub(lambda name: " " * len(name[0]), text[start:end])
            for match in MARK.finditer(written):
                span = start + match.start(1), start + match.end(1)
                yield Mark(_name(path), float(match[1]), len(lines_of(text[: span[0]])), span), path

    for document in yaml.compose_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        yield from walk(document, [])


def _label(item: yaml.Node) -> str:
    """Of an edge or a source."""
    if not isinstance(item, yaml.MappingNode):
        return ""
    words = {key.value: value.value for key, value in item.value if isinstance(value, yaml.ScalarNode)}
    ends = [words[key] for key in ("from", "to", "into") if key in words]
    return words.get("name") or "-".join(ends)


def _name(path: list[str]) -> str:
    if path[0] == "plant" and path[1] != "defaults":
        return ".".join(path[2:])
    return ".".join(path[1:] if path[0] in _SECTIONS else path)
