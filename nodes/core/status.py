"""What an observer says of its own estimate. When several things are wrong, the highest is shown."""

from __future__ import annotations

from enum import IntEnum

RECOVERY = 10
"""Steps for which the end of a lock-out is shown."""


class Status(IntEnum):
    OK = 0
    PARTIAL = 1
    COVERING = 2
    MISSING_SENSOR = 3
    STALE_INPUT = 4
    PREDICTING = 5
    RECOVERING = 6
    BAD_INPUT = 7
    ISOLATED = 8
    FAILING = 9


WORDS = [status.name.lower().replace("_", "-") for status in Status]
