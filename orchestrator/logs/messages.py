"""Bus messages as strict JSON, and recorded samples back again. See docs/recording.md."""

from __future__ import annotations

import json
import math
from typing import Any

from .rows import Values

_strict = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
_TYPES = {bool: "boolean", int: "number", float: "number", str: "string"}


def to_json(body: dict[str, Any]) -> bytes:
    """JSON has no NaN or infinity, and viewers refuse a message that holds one: those become text."""
    try:
        return _strict(body).encode()
    except (ValueError, TypeError):
        return _strict(_plain(body)).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value if value is None or type(value) in _TYPES else repr(value)


def split_sample(body: dict[str, Any]) -> dict[str, Any]:
    """Leave only finite numbers in `values`, so that they plot, and NaN stays apart from the text "NaN"."""
    sample = {**body, "values": {}}
    for name, value in body["values"].items():
        if not isinstance(value, int | float):
            sample.setdefault("text", {})[name] = str(value)
        elif math.isfinite(value):
            sample["values"][name] = value
        else:
            sample.setdefault("nonfinite", {})[name] = json.dumps(value)
    return sample


def sample_values(sample: dict[str, Any]) -> Values:
    """The readings that `split_sample` was given."""
    numbers = {**sample["values"], **sample.get("nonfinite", {})}
    return {name: float(value) for name, value in numbers.items()} | sample.get("text", {})


def schema_of(body: dict[str, Any], depth: int = 2) -> dict[str, Any]:
    """A JSON schema that names the fields of this message, for viewers to offer, and allows any others."""
    fields: dict[str, Any] = {}
    for key, value in body.items():
        if type(value) in _TYPES:
            fields[key] = {"type": _TYPES[type(value)]}
        elif isinstance(value, dict) and depth > 1:
            fields[key] = schema_of(value, depth - 1)
        elif isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            fields[key] = {"type": "array", "items": {"type": "string"}}
    return {"type": "object", "properties": fields}
