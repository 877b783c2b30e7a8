"""Writes an explicit tree of observers into a launch file, leaving the rest as its author laid it out."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import yaml

from ...graphs.errors import InputError
from .description import Branch, LaunchFile
from .document import events_of
from .reader import loads
from .text import lines_of

_WIDTH = 110
_BARE = re.compile(r"[^\W\d][\w.-]*")
# This reader would take them as names, but other YAML tools would not.
_RESERVED = {"true", "false", "yes", "no", "on", "off", "null"}

_Fields = dict[str, "str | list[str] | _Fields"]


def with_observers(launch: LaunchFile, tree: Branch) -> str:
    """The file's text with `tree` as its `observers` section."""
    text = launch.text
    lines = lines_of(text)
    starts = [0, *accumulate(map(len, lines))]
    root, key, last = _locate(launch)
    start = starts[key.start_mark.line] + key.start_mark.column
    end = starts[last.end_mark.line] + last.end_mark.column
    end = len(text[:end].rstrip())  # a block scalar takes its line breaks with it
    fields: _Fields = {_name(tree.name): _fields(tree, "")}
    if root.flow_style:
        section = f'"observers": {_flow(fields)}'
    else:
        newline = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
        section = newline.join(["observers:", *_block(fields, " " * (key.start_mark.column + 2))])
    result = text[:start] + section + text[end:]
    try:
        loads(result, launch.path)
    except InputError as error:
        raise launch.error(
            f"with the tree written in, the file would not load: {error.problem}",
            "If other sections use an anchor (&NAME) from `observers`, move it out of there.",
            key.start_mark.line + 1,
        ) from None
    return result


def _locate(launch: LaunchFile) -> tuple[Any, Any, Any]:
    """The events of the top map, of its key `observers`, and of the last thing written under that key."""
    events = events_of(launch.text)
    root = next(event for event in events if isinstance(event, yaml.MappingStartEvent))
    while not isinstance(key := next(events), yaml.MappingEndEvent):
        last = _skip(next(events), events)
        if getattr(key, "value", None) == "observers":
            return root, key, last
    raise launch.error(
        "`observers` comes from an alias or a merge, so it cannot be replaced", "Write it at the top level."
    )


def _skip(event: Any, events: Iterator[Any]) -> Any:
    """Pass over one value. An indented block ends only after the comments below it, so its end is no use."""
    if not isinstance(event, yaml.CollectionStartEvent):
        return event
    last = event
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        last = _skip(inner, events)
    return inner if event.flow_style else last


def _fields(branch: Branch, inherited: str) -> _Fields:
    fields: _Fields = {"period": _number(branch.period)}
    if branch.host and branch.host != inherited:
        fields["host"] = _name(branch.host)
    if recipe := branch.estimator:
        kind = {"type": recipe.kind, **recipe.options}
        fields["estimator"] = json.dumps(kind, ensure_ascii=False) if recipe.options else _name(recipe.kind)
    if branch.average:
        fields["average"] = "true"
    if branch.model:
        return fields | {"model": _name(branch.model)}
    if not branch.children:
        fields["vertices"] = list(map(_name, branch.vertices))
        if isinstance(branch.overlap, list):
            fields["overlap"] = list(map(_name, branch.overlap))
        elif branch.overlap is not None:
            fields["overlap"] = str(branch.overlap)
        return fields
    if branch.aggregation != Branch.aggregation:
        fields["aggregation"] = branch.aggregation
    if branch.order is not None:
        fields["order"] = str(branch.order)
    if branch.groups:
        fields["groups"] = {_name(name): list(map(_name, group)) for name, group in branch.groups.items()}
    fields["children"] = {_name(child.name): _fields(child, branch.host) for child in branch.children}
    return fields


def _number(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _name(name: str) -> str:
    bare = _BARE.fullmatch(name) and name.lower() not in _RESERVED
    return name if bare else json.dumps(name, ensure_ascii=False)


def _flow(value: str | list[str] | _Fields) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(inner)}" for key, inner in value.items()) + "}"
    return value if isinstance(value, str) else f"[{', '.join(value)}]"


def _block(fields: _Fields, indent: str) -> Iterator[str]:
    for key, value in fields.items():
        if isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from _block(value, indent + "  ")
        elif isinstance(value, list) and value:
            line = f"{indent}{key}: [{value[0]}"
            for name in value[1:]:
                if len(line) + len(name) + 3 > _WIDTH:
                    yield line + ","
                    line = f"{indent}  {name}"
                else:
                    line += f", {name}"
            yield line + "]"
        else:
            yield f"{indent}{key}: {_flow(value)}"
