"""Checks of the numbers that a launch file gives a model or an estimator."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from ...graphs.arrays import Floats


def is_number(value: Any) -> bool:
    """Whether the value is one finite number. True and False are not numbers."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def as_array(name: str, value: Any) -> Floats:
    try:
        return np.array(value, float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold only numbers, in rows of equal length") from None
