"""Writes one section of a launch file anew, leaving the rest as its author laid it out."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NoReturn

import yaml

from ...graphs.errors import InputError
from ...nodes.recipes import Recipe
from .description import Branch, Diagnosis, LaunchFile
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
    return _with_section(launch, "observers", {_name(tree.name): _fields(tree, "")})


def with_diagnosis(launch: LaunchFile, diagnosis: Diagnosis) -> str:
    fields: _Fields = {"false_alarms": _number(diagnosis.false_alarms)}
    if not diagnosis.everywhere:
        fields["everywhere"] = "false"
    if diagnosis.detectors != Diagnosis.detectors:
        fields["detectors"] = list(map(_recipe, diagnosis.detectors))
    fields["calibration"] = {_name(name): _data(data) for name, data in diagnosis.calibration.items()}
    return _with_section(launch, "diagnosis", fields)


def _with_section(launch: LaunchFile, name: str, fields: _Fields) -> str:
    """A section that the file lacks goes after `observers`."""
    text = launch.text
    lines = lines_of(text)
    starts = [0, *accumulate(map(len, lines))]
    root, key, last = _locate(launch, name) or _locate(launch, "observers") or _refuse(launch)
    start = starts[key.start_mark.line] + key.start_mark.column
    end = starts[last.end_mark.line] + last.end_mark.column
    end = len(text[:end].rstrip())  # a block scalar takes its line breaks with it
    if root.flow_style:
        section, between = f'"{name}": {_flow(fields)}', ", "
    else:
        newline = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
        section = newline.join([f"{name}:", *_block(fields, " " * (key.start_mark.column + 2))])
        between = newline + " " * key.start_mark.column
    if key.value != name:
        start, section = end, between + section
    result = text[:start] + section + text[end:]
    try:
        loads(result, launch.path)
    except InputError as error:
        raise launch.error(
            f"with its new `{name}`, the file would not load: {error.problem}",
            f"If other sections use an anchor (&NAME) from `{name}`, move it out of there.",
            key.start_mark.line + 1,
        ) from None
    return result


def _locate(launch: LaunchFile, name: str) -> tuple[Any, Any, Any] | None:
    """The events of the top map, of its key `name`, and of the last thing written under that key."""
    events = events_of(launch.text)
    root = next(event for event in events if isinstance(event, yaml.MappingStartEvent))
    while not isinstance(key := next(events), yaml.MappingEndEvent):
        last = _skip(next(events), events)
        if getattr(key, "value", None) == name:
            return root, key, last
    return None


def _refuse(launch: LaunchFile) -> NoReturn:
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
    if branch.estimator and not branch.shared:
        fields["estimator"] = _recipe(branch.estimator)
    if branch.diagnosis is not None:
        chosen = branch.diagnosis
        fields["diagnosis"] = list(map(_recipe, chosen)) if isinstance(chosen, tuple) else _data(chosen)
    if branch.average:
        fields["average"] = "true"
    if branch.model and not branch.shared:
        fields["model"] = _name(branch.model)
    if branch.sensors:
        fields["sensors"] = list(map(_name, branch.sensors))
    if branch.model and not branch.children:
        return fields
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
    if branch.share_filters:
        fields["share_filters"] = "true"
    if branch.groups:
        fields["groups"] = {_name(name): list(map(_name, group)) for name, group in branch.groups.items()}
    fields["children"] = {_name(child.name): _fields(child, branch.host) for child in branch.children}
    return fields


def _recipe(recipe: Recipe) -> str:
    return _flow(_data({"type": recipe.kind, **recipe.options} if recipe.options else recipe.kind))


def _data(value: Any) -> str | list[str] | _Fields:
    if isinstance(value, dict):
        return {_name(key): _data(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_flow(_data(inner)) for inner in value]
    if isinstance(value, float):
        return repr(float(value))
    return _name(value) if isinstance(value, str) and value != "inf" else json.dumps(value)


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
        if isinstance(value, dict) and value:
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
