"""What an observer says of its own estimate. When several things are wrong, the highest is shown."""

from __future__ import annotations

from enum import IntEnum

UNKNOWN = 1e30
"""The std of an output that cannot be worked out. NaN is never published."""
RECOVERY = 10
"""Steps for which the repair of a covariance, or the end of a long silence, is shown."""


class Status(IntEnum):
    OK = 0
    PARTIAL = 1
    COVERING = 2
    MISSING_SENSOR = 3
    MISFIT = 4
    ALARM = 5
    STALE_INPUT = 6
    PREDICTING = 7
    RECOVERING = 8
    BAD_INPUT = 9
    ISOLATED = 10
    FAILING = 11


WORDS = [status.name.lower().replace("_", "-") for status in Status]
