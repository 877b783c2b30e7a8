"""Reads tolerances, as in `conductance: 60 +- 10%`.

A file that has any is read twice. The *nominal* document has them taken out, and is what planning, simulation
and analysis work on. In the *parametric* one each uncertain value is multiplied by a factor, which is written
as a channel. Only the leaves' filters get the equations of that one.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...graphs.expressions.calculus import times
from ...graphs.expressions.syntax import Expression, channels_of, factor, is_factor
from .description import Parameter
from .node import YamlNode, shown

_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Without a per cent sign, `60 +- 5` is arithmetic, and is 55.
TOLERANCE = re.compile(
    rf"\s*(?:\+-(?=\s*{_NUMBER}\s*%)|\+/-|±)\s*(?P<size>{_NUMBER})(?P<percent>\s*%)?(?![\w.])"
)
"""What follows an uncertain value."""
SUBTRACTION = re.compile(rf"{_NUMBER}\s*\+-\s*{_NUMBER}(?![\w.]|\s*%)")
"""What looks like a tolerance, and is none."""
_MARKED = re.compile(rf"`[^`]*`|(?:(?<![\w.])~?(?P<number>{_NUMBER})|(?<=\S)){TOLERANCE.pattern}")
_SECTIONS = ("plant", "signals", "models")
_NAMES = ("name", "unit", "from", "to", "into", "type", "prefix", "follows", "ambient", "path")
_NOISE = ("initial", "initial_std", "disturbance", "unknown_load")
MOST_TOLERANCE = 10.0
"""A relative std of ten stands for a factor of 70 either way, at two stds."""


def value_name(path: Sequence[str]) -> str:
    """What the value at a path of keys is called in reports, such as `plate-tank.conductance`."""
    if path[0] == "plant" and path[1] != "defaults":
        return ".".join(path[2:])
    return ".".join(path[1:] if path[0] in (*_SECTIONS, "sensors") else path)


def item_label(words: Mapping[str, object]) -> str:
    """The name of an edge or a source, or else the names of its ends."""
    ends = [str(words[key]) for key in ("from", "to", "into") if key in words]
    return str(words.get("name") or "-".join(ends))


def read_tolerance(node: YamlNode) -> float:
    """A relative std, written as 0.1 or as 10%."""
    text = node.text("a number").strip()
    size = replace(node, value=text.removesuffix("%")).not_negative()
    if text.endswith("%"):
        return _checked(size / 100, node)
    if size > 1:
        raise node.error(
            f"a tolerance of {size:g} would be {100 * size:g} %",
            f"Write {size:g} % as {size / 100:g}, or as {size:g}%.",
        )
    return size


def _checked(tolerance: float, node: YamlNode) -> float:
    if tolerance > MOST_TOLERANCE:
        raise node.error(
            f"the tolerance of {shown(node.key)} is over {100 * MOST_TOLERANCE:g} %",
            "Mark the value with a tilde instead, and find it with `tiersense fit`.",
        )
    return tolerance


class Tolerances:
    """The two versions of a document, and its `parameters` by name."""

    def __init__(self, root: YamlNode, text: str) -> None:
        self.parameters: dict[str, Parameter] = {}
        self._names: dict[tuple[int, int], str] = {}
        """By the scalar's place in the text, and the tolerance's place in the scalar."""
        self._repeats: Counter[str] = Counter()
        self.nominal = self.parametric = root
        if TOLERANCE.search(text):
            self.nominal, self.parametric = self._versions(root, ())
        self.written = set(self.parameters)
        """The parameters that stand in the text."""

    def add(self, name: str, parameter: Parameter) -> str:
        """Returns the name, which has a number if it was taken."""
        self._repeats[name := name.replace("`", "'")] += 1
        name += f"#{self._repeats[name]}" * (self._repeats[name] > 1)
        self.parameters[name] = parameter
        return name

    def varied(self, tolerance: float, name: str, value: Expression) -> Expression:
        """A capacitance or a conductance with the plant's `tolerance`, unless it has one of its own."""
        if not tolerance or value == 0.0 or any(map(is_factor, channels_of(value))):
            return value
        parameter = Parameter(value if isinstance(value, float) else 1.0, tolerance)
        return times(value, factor(self.add(name, parameter)))

    def _versions(self, node: YamlNode, path: tuple[str, ...]) -> tuple[YamlNode, YamlNode]:
        if path and path[0] not in _SECTIONS:
            return node, node
        if isinstance(node.value, str):
            return self._scalar(node, path) if path and TOLERANCE.search(node.value) else (node, node)
        if isinstance(node.value, dict):
            pairs = {key: self._versions(one, (*path, key)) for key, one in node.value.items()}
            maps = ({key: pair[side] for key, pair in pairs.items()} for side in range(2))
            return replace(node, value=next(maps)), replace(node, value=next(maps))
        items = []
        for number, item in enumerate(node.value, 1):
            words = item.value.items() if isinstance(item.value, dict) else ()
            label = item_label({key: one.value for key, one in words if isinstance(one.value, str)})
            items.append(
                self._versions(item, (*path, label if label and path[0] == "plant" else str(number)))
            )
        lists = ([pair[side] for pair in items] for side in range(2))
        return replace(node, value=next(lists)), replace(node, value=next(lists))

    def _scalar(self, node: YamlNode, path: tuple[str, ...]) -> tuple[YamlNode, YamlNode]:
        text, of_model = node.text(), path[0] == "models" and path[2:3] == ("parameters",)
        if (path[0] == "plant" or len(path) == 3) and node.key in _NAMES:
            return node, node
        marks = [match for match in _MARKED.finditer(text) if match["size"]]
        keys = path[2:3] if path[0] == "models" else path[-2:] if path[0] == "plant" else ()
        if marks and (key := next((key for key in keys if key in _NOISE), None)):
            raise node.error(
                f"`{key}` cannot have a tolerance",
                "Give its uncertainty as `initial_std`." if key == "initial" else "Remove the tolerance.",
            )
        nominal, parametric, end = "", "", 0
        for count, mark in enumerate(marks):
            name = self._names.get((node.offset, count)) or self._parameter(node, path, mark)
            self._names[node.offset, count] = name
            before, number = text[end : mark.start()], mark[0][: max(mark.end("number") - mark.start(), 0)]
            nominal, end = nominal + before + number, mark.end()
            parametric += before + (f"({number} * `{factor(name)}`)" if number else f" * `{factor(name)}`")
            if of_model:
                self.parameters[name].options.append((path[1], *path[3:]))
        plain = replace(node, value=nominal + text[end:])
        return plain, plain if of_model else replace(node, value=parametric + text[end:])

    def _parameter(self, node: YamlNode, path: tuple[str, ...], mark: re.Match[str]) -> str:
        value, size = float(mark["number"] or 1), float(mark["size"])
        if not value or not (mark["number"] or mark["percent"]):
            raise node.error(
                f"in {shown(node.text())}, the tolerance is of " + ("an expression" if value else "zero"),
                "Write it in per cent, as in `+- 10%`."
                if value
                else "A tolerance is a factor on a value. For a power near zero, use an `unknown_load`.",
            )
        tolerance = _checked(size / (100 if mark["percent"] else value), node)
        negative = node.text()[: mark.start()].strip() in ("-", "~-")
        name = value_name([key for key in path if key != "parameters"])
        return self.add(name, Parameter(-value if negative else value, tolerance))
