"""Writes a launch file with its components, subsystems and ranges spelt out."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from ..document import read_document
from ..node import YamlNode
from .flatten import flatten

_WIDTH = 110
_BARE = re.compile(r"(?:[\w(~.+]|-[\w(.])[\w .+*/^()<>=!~-]*(?<! )|~?")


def flat_text(text: str) -> str:
    """`text` is that of a file that loads. Comments are lost."""
    return "\n".join(_block(flatten(read_document(text.removeprefix("\ufeff"))), "")) + "\n"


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
