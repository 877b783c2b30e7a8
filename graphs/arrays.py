"""Names for the array types that the project passes around."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def indices(items: Iterable[int]) -> Indices:
    """An index array, also when there are no items."""
    return np.fromiter(items, dtype=np.intp)


def sum_at(at: Indices, amounts: Floats, size: int) -> Floats:
    """A vector of `size` in which each amount is added at its index."""
    return np.bincount(at, amounts, size).astype(np.float64, copy=False)
