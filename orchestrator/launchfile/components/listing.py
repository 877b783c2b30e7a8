"""Writes a launch file with its components, subsystems and ranges spelt out."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from ....graphs.expressions.syntax import factor
from ..document import read_document
from ..node import YamlNode
from ..tolerances import Tolerances
from .flatten import flatten

_WIDTH = 110
_SIGNAL = "factor on "
_BARE = re.compile(r"(?:[\w(~.+]|-[\w(.])[\w .+*/^()<>=!~%-]*(?<! )|~?")


def flat_text(text: str) -> str:
    """`text` is that of a file that loads. Comments are lost."""
    text = text.removeprefix("\ufeff")
    root = read_document(text)
    marks = Tolerances(root, text)
    if (flat := flatten(marks.parametric)) is marks.parametric:
        flat = root
    elif marks.parameters:
        # A value may have gone into several vertices and edges, and stays one unknown as a signal.
        sections, original = dict(flat.entries("")), root.entries("")
        signals = dict(sections["signals"].entries("")) if "signals" in sections else {}
        for name, one in marks.parameters.items():
            if not one.options:
                signals[_SIGNAL + name] = YamlNode(f"1 +- {100 * one.tolerance:.6g}%", 0)
        sections["signals"] = YamlNode(signals, 0)
        for name, model in original["models"].entries("").items() if "models" in original else ():
            if given := model.entries("").get("parameters"):
                sections["models"].entries("")[name].entries("")["parameters"] = given
        flat = YamlNode(sections, 0)
    written = "\n".join(_block(flat, "")) + "\n"
    return written.replace(f"`{factor('')}", f"`{_SIGNAL}") if marks.parameters else written


def _scalar(text: str, quoted: bool = False) -> str:
    return text if not quoted and _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)


def _flow(node: YamlNode) -> str:
    if isinstance(node.value, dict):
        return "{" + ", ".join(f"{_scalar(key)}: {_flow(one)}" for key, one in node.value.items()) + "}"
    if isinstance(node.value, list):
        return f"[{', '.join(map(_flow, node.value))}]"
    return _scalar(node.value, node.quoted)


def _block(node: YamlNode, indent: str) -> Iterator[str]:
    for key, one in node.entries("").items():
        start, line = f"{indent}{_scalar(key)}:", _flow(one)
        inner = one.value.values() if isinstance(one.value, dict) else one.value
        nested = any(isinstance(child, YamlNode) and isinstance(child.value, dict) for child in inner)
        if isinstance(one.value, str) or (not nested and len(start) + len(line) < _WIDTH):
            yield f"{start} {line}"
        elif isinstance(one.value, dict):
            yield start
            yield from _block(one, indent + "  ")
        else:
            yield start
            yield from (f"{indent}  - {_flow(item)}" for item in one.value)
