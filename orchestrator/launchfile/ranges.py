"""Writes out ranges: `v<1..3>: {measures: voltage<1..3>}` stands for three entries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from .node import YamlNode, shown

RANGE = re.compile(r"<([0-9]{1,9})\.\.([0-9]{1,9})>")
_MOST_VALUES = 1_000_000  # Nested ranges multiply, so a short file could otherwise fill memory.


def write_out(root: YamlNode) -> YamlNode:
    """A key with a range repeats its entry, and an item with one repeats itself. Their ranges go in step."""
    return _Writer().copy(root, root.key, None)


def _numbers(match: re.Match[str]) -> range:
    first, last = int(match[1]), int(match[2])
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _ranges(node: YamlNode) -> Iterator[re.Match[str]]:
    """Those in a value, but not in its lists or under its ranged keys, which repeat on their own."""
    if isinstance(node.value, str):
        yield from RANGE.finditer(node.value)
    elif isinstance(node.value, dict):
        for key, child in node.value.items():
            if not RANGE.search(key):
                yield from _ranges(child)


def _size(node: YamlNode) -> int:
    if isinstance(node.value, str):
        return 1
    return 1 + sum(map(_size, node.value.values() if isinstance(node.value, dict) else node.value))


def _filled(text: str, turn: int) -> str:
    """`<01..12>` keeps its leading zeros."""
    return RANGE.sub(lambda match: str(_numbers(match)[turn]).zfill(min(map(len, match.groups()))), text)


class _Writer:
    def __init__(self) -> None:
        self._written = 0

    def copy(self, node: YamlNode, key: str, turn: int | None) -> YamlNode:
        if isinstance(node.value, dict):
            return replace(node, key=key, value=self._entries(node.value, turn))
        if isinstance(node.value, list):
            items = [
                self.copy(item, key, one)
                for item in node.value
                for one in self._turns(item, list(_ranges(item))) or [turn]
            ]
            return replace(node, key=key, value=items)
        if turn is None and (match := RANGE.search(node.value)):
            raise node.error(
                f"the range {match[0]} has no entry to repeat",
                "Put a range in the entry's name too, as in `v<1..6>: {measures: voltage<1..6>}`.",
            )
        return replace(node, key=key, value=_filled(node.value, turn or 0))

    def _entries(self, given: dict[str, YamlNode], turn: int | None) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        for key, node in given.items():
            own = list(RANGE.finditer(key))
            for one in self._turns(node, [*own, *_ranges(node)]) if own else [turn]:
                name = _filled(key, one or 0)
                if name in entries:
                    raise node.error(
                        f"{shown(name)} is given twice, first on line {entries[name].line}",
                        "Split the range around it, or remove one.",
                    )
                entries[name] = self.copy(node, name, one)
        return entries

    def _turns(self, node: YamlNode, ranges: list[re.Match[str]]) -> range:
        count = len(_numbers(ranges[0])) if ranges else 0
        for other in ranges:
            if len(_numbers(other)) != count:
                raise node.error(
                    f"{ranges[0][0]} has {count} numbers, but {other[0]} has {len(_numbers(other))}",
                    "The ranges of one entry go in step, so give them the same length.",
                )
        self._written += count * _size(node) if count else 0
        if self._written > _MOST_VALUES:
            raise node.error(f"the ranges stand for over {_MOST_VALUES:,} values", "Shorten them.")
        return range(count)
