"""Names for the array types that the project passes around."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def indices(items: Iterable[int]) -> Indices:
    """An index array, also when there are no items."""
    return np.fromiter(items, dtype=np.intp)


def any_in_row(mask: Mask) -> Mask:
    return np.logical_or.reduce(mask, axis=-1)


def padded(rows: Sequence[Sequence[int]], filler: int) -> Indices:
    """Rows of unequal length as one array."""
    array = np.full((len(rows), max(map(len, rows))), filler, np.intp)
    for index, row in enumerate(rows):
        array[index, : len(row)] = row
    return array


def sum_at(at: Indices, amounts: Floats, size: int) -> Floats:
    """A vector of `size` in which each amount is added at its index. Leading axes of `amounts` are kept."""
    if amounts.ndim == 1:
        return np.bincount(at, amounts, size).astype(np.float64, copy=False)
    rows = math.prod(amounts.shape[:-1])
    flat = (at + size * np.arange(rows)[:, None]).ravel()
    return sum_at(flat, amounts.ravel(), rows * size).reshape(*amounts.shape[:-1], size)
