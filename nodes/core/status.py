"""What an observer says of its own estimate. When several things are wrong, the highest is shown."""

from __future__ import annotations

from enum import IntEnum

UNKNOWN = 1e30
"""The std of an output that cannot be worked out. NaN is never published."""
RECOVERY = 10
"""Steps for which the end of a lock-out is shown."""


class Status(IntEnum):
    OK = 0
    PARTIAL = 1
    COVERING = 2
    MISSING_SENSOR = 3
    ALARM = 4
    STALE_INPUT = 5
    PREDICTING = 6
    RECOVERING = 7
    BAD_INPUT = 8
    ISOLATED = 9
    FAILING = 10


WORDS = [status.name.lower().replace("_", "-") for status in Status]
