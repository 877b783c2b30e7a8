"""The public wire format: two frames, a topic and a msgpack map. See docs/wire.md."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from .templates import Packed, pack_map

VERSION = 1
SAMPLES = b"samples/"
ESTIMATES = b"estimates/"
ALARMS = b"alarms/"
FORECASTS = b"forecasts/"
NETWORK = b"network/"
STATUS = b"status/"
ACKS = b"acks/"
CHANGES = b"changes/"
MISSED = b"missed/"


def topic(prefix: bytes, name: str) -> bytes:
    """Topics match by prefix, so each ends with a slash: `loop1` must not match `loop10`."""
    return prefix + name.encode() + b"/"


def name_in(topic: bytes) -> str:
    """The observer or the source that a topic names."""
    return topic.partition(b"/")[2][:-1].decode(errors="replace")


def pack(body: Any) -> bytes:
    """A map's own values may be `Packed` already."""
    if type(body) is dict and any(isinstance(value, Packed) for value in body.values()):
        return pack_map(body)
    return msgpack.packb(body, default=_plain)


def unpack(payload: bytes) -> Any:
    return msgpack.unpackb(payload)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.item() if value.size == 1 else value.tolist()
    raise TypeError(f"cannot send a {type(value).__name__}; send a number")


def plain_values(values: Mapping[Any, Any]) -> Mapping[str, Any]:
    """A sample's values with anything that is neither a number nor text turned into short text."""
    if isinstance(values, Packed):
        return values
    if {str}.issuperset(map(type, values)) and {float, int, bool, str}.issuperset(map(type, values.values())):
        return values
    plain = {}
    for name, value in values.items():
        key = name if isinstance(name, str) else repr(name)
        plain[key] = value if isinstance(value, float | int | str) else f"<{type(value).__name__}>"
    return plain
