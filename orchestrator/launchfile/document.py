"""Builds the tree of nodes from YAML's events, within limits.

Working on events, and not on PyYAML's own tree, lets a file be refused at the line where it passes a
limit, before the rest is read. An alias shares its anchor's value, and counts as if written out.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from ...graphs.errors import InputError, suggest
from .node import YamlNode, shown
from .ranges import RANGE, write_out
from .syntax import PLACEHOLDER_MEND, check_plain, check_split, explain

MOST_DEPTH = 100  # The readers recurse, and must stay inside Python's limit of 1,000 frames.
# 50 for each vertex of the largest plant. Nested aliases could otherwise fill memory.
MOST_VALUES = 5_000_000

_HARMLESS_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "map", "seq", "merge")
}


def events_of(text: str) -> Iterator[Any]:
    return yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def read_document(text: str) -> YamlNode:
    events = events_of(text)
    documents: list[YamlNode] = []
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = _Builder(events).node(next(events), "", 0)
                if node.empty:
                    continue
                if documents:
                    raise InputError(
                        "a second YAML document starts here",
                        "Remove the `---`, or give each network its own file.",
                        line=_line(event),
                    )
                documents.append(node)
    except (yaml.YAMLError, UnicodeError) as error:
        raise explain(error, text) from None
    if not documents:
        raise InputError("the file is empty", "Start with `format: 1`, `plant:` and `observers:`.", line=1)
    return write_out(documents[0]) if RANGE.search(text) else documents[0]


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[YamlNode, int, int]] = {}  # the node, its values, and its levels
        self._values = 0
        self._deepest = 0

    def node(self, event: Any, key: str, depth: int) -> YamlNode:
        node = YamlNode("", _line(event), key)
        kind = type(event)
        if kind is yaml.AliasEvent:
            return self._alias(node, event.anchor, depth)
        if event.tag not in _HARMLESS_TAGS:
            tag = event.tag.replace("tag:yaml.org,2002:", "!!")
            raise node.error(
                f"the tag {shown(tag)} is not allowed", "Remove it, or put the whole value in quotes."
            )
        values, deepest = self._values, self._deepest
        self._deepest = depth
        self._count(node, 1, depth)
        if kind is yaml.ScalarEvent:
            node.value, node.quoted, node.offset = event.value, bool(event.style), event.start_mark.index
            if not node.quoted:
                check_plain(node, event.value)
        elif kind is yaml.SequenceStartEvent:
            node.value = self._list(key, depth + 1)
        else:
            node.value = self._map(bool(event.flow_style), depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - values, self._deepest - depth
        if deepest > self._deepest:
            self._deepest = deepest
        return node

    def _alias(self, node: YamlNode, anchor: str, depth: int) -> YamlNode:
        if anchor not in self._anchors:
            mend = suggest(anchor[:80], self._anchors) if self._anchors else "Mark a value with &NAME first."
            raise node.error(f"no complete value above is marked {shown('&' + anchor)}", mend)
        original, values, levels = self._anchors[anchor]
        self._count(node, values, depth + levels)
        node.value, node.quoted, node.offset = original.value, original.quoted, original.offset
        return node

    def _count(self, node: YamlNode, values: int, depth: int) -> None:
        self._values += values
        if self._values > MOST_VALUES:
            raise node.error(
                f"with its aliases written out, the file has over {MOST_VALUES:,} values",
                "Look for aliases of lists that hold aliases themselves.",
            )
        if depth > self._deepest:
            self._deepest = depth
        if depth > MOST_DEPTH:
            raise node.error(
                f"the file is nested over {MOST_DEPTH} levels deep", "Look for brackets that are not closed."
            )

    def _list(self, key: str, depth: int) -> list[YamlNode]:
        items = []
        end = None
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            items.append(item := self.node(event, key, depth))
            item.glued = end == (event.start_mark.line, event.start_mark.column - 1)
            end = event.end_mark.line, event.end_mark.column
        return items

    def _map(self, flow: bool, depth: int) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        merge = previous = None
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            key = self.node(event, "", depth)
            if not isinstance(name := key.value, str):
                raise key.error("a key must be a name, not a list or a map", PLACEHOLDER_MEND)
            node = self.node(next(self._events), name, depth)
            node.line = key.line
            if flow and previous and node.value == "":
                check_split(previous, name)
            merging = name == "<<" and not key.quoted
            if first := merge if merging else entries.get(name):
                raise key.error(
                    f"{shown(name)} is given twice, on lines {first.line} and {key.line}",
                    "Remove or rename one of them.",
                )
            if merging:
                merge = node
            else:
                entries[name] = previous = node
        return _merged(merge, entries) if merge else entries


def _merged(merge: YamlNode, own: dict[str, YamlNode]) -> dict[str, YamlNode]:
    """As YAML has it: a map's own keys win, then those of the first map merged."""
    entries: dict[str, YamlNode] = {}
    for source in merge.value if isinstance(merge.value, list) else [merge]:
        if not isinstance(source.value, dict):
            raise merge.error("`<<` can only merge maps", "Write `<<: *NAME`, where &NAME marks a map.")
        for name, node in source.value.items():
            entries.setdefault(name, node)
    return entries | own
