"""Reads maps from the bus, where any value may be missing, nil or of the wrong type."""

from __future__ import annotations

import math
from typing import Any

from . import wire


def finite(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


class Fields:
    """A map that is checked as it is read, so that rows which are not on screen cost nothing."""

    def __init__(self, raw: object = None) -> None:
        self.raw: dict[Any, Any] = raw if isinstance(raw, dict) else {}

    @classmethod
    def decode(cls, payload: bytes) -> Fields:
        """The map in a message; empty if there is none."""
        try:
            return cls(wire.unpack(payload))
        except (ValueError, TypeError):
            return cls()

    def __bool__(self) -> bool:
        return bool(self.raw)

    def __getitem__(self, key: str) -> Fields:
        return Fields(self.raw.get(key))

    def names(self) -> list[str]:
        return [key for key in self.raw if isinstance(key, str)]

    def number(self, key: str) -> float | None:
        return finite(self.raw.get(key))

    def text(self, key: str) -> str:
        value = self.raw.get(key)
        return value if isinstance(value, str) else ""

    def sequence(self, key: str) -> list[Any]:
        value = self.raw.get(key)
        return value if isinstance(value, list) else []

    def counts(self) -> list[tuple[str, float]]:
        """The entries that count something, largest first."""
        counted = [(name, count) for name in self.names() if (count := self.number(name))]
        return sorted(counted, key=lambda entry: -entry[1])
