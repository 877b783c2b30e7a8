"""Unpacks samples. Of a large one whose channels have come before, only the numbers are read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import msgpack

from ...graphs.arrays import Floats
from ..intake.validator import Readings
from .templates import FLOAT, Packed, Template

_LEAST_BYTES = 1000  # Some 50 channels. Below that, unpacking is as quick.
_MOST_BYTES = 50_000_000  # Of all templates, which bounds memory when the channels change in every message.
_MOST_SEEN = 10_000
_KEY = msgpack.packb("values")
_MARK = msgpack.ExtType(0, b"")
_PACKED_MARK = msgpack.packb(_MARK)
_HEAD = 6  # The bytes of a map that tell templates apart at once: its size and the start of its first name.
_MOST_ALIKE = 8  # Templates with one head and topic, which are tried in turn.


class PackedReadings(Readings, Packed, Mapping[str, float]):
    """A sample's values. As a map, they are unpacked only if they are looked at."""

    def __init__(self, names: tuple[str, ...], numbers: Floats, packed: memoryview) -> None:
        Readings.__init__(self, names, numbers)
        Packed.__init__(self, packed)

    @cached_property
    def _map(self) -> dict[str, float]:
        return dict(zip(self.names, self.numbers.tolist(), strict=True))

    def __getitem__(self, name: str) -> float:
        return self._map[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


class SampleReader:
    def __init__(self) -> None:
        self._templates: dict[tuple[bytes, bytes], list[tuple[Template, tuple[str, ...]]]] = {}
        self._bytes = 0
        self._seen: set[int] = set()

    def unpack(self, topic: bytes, payload: bytes) -> Any:
        """As `wire.unpack`, but the `values` may be `PackedReadings`."""
        if len(payload) < _LEAST_BYTES:
            return msgpack.unpackb(payload)
        start = payload.find(_KEY) + len(_KEY)
        key = topic, payload[start : start + _HEAD]
        for template, names in self._templates.get(key, ()):
            if (numbers := template.read(payload, start)) is not None:
                end = start + len(template.buffer)
                body = msgpack.unpackb(payload[:start] + _PACKED_MARK + payload[end:])
                if type(body) is dict and body.get("values") == _MARK:
                    return body | {"values": PackedReadings(names, numbers, memoryview(payload)[start:end])}
        body = msgpack.unpackb(payload)
        if type(body) is dict and type(values := body.get("values")) is dict:
            self._learn(key, values, payload, start)
        return body

    def _learn(self, key: tuple[bytes, bytes], values: dict[Any, Any], payload: bytes, start: int) -> None:
        """A template costs several samples' time, so it is made only when its channels come a second time."""
        if set(map(type, values.values())) != {float} or len(self._templates.get(key, ())) >= _MOST_ALIKE:
            return
        if self._bytes > _MOST_BYTES or len(self._seen) > _MOST_SEEN:
            self._templates, self._bytes, self._seen = {}, 0, set()
        names = tuple(values)
        if (mark := hash((key, names))) not in self._seen:
            self._seen.add(mark)
        elif ~mark not in self._seen and set(map(type, names)) == {str}:
            self._seen.add(~mark)
            template = Template(msgpack.packb(dict.fromkeys(names, FLOAT)))
            if template.read(payload, start) is not None:
                self._templates.setdefault(key, []).append((template, names))
                self._bytes += len(template.buffer)
