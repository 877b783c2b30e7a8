"""Sparse matrices whose entries are a plant's coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Mask, sum_at


class Entries(NamedTuple):
    """A sparse matrix for each model. An entry is its sign times the value in its slot.

    Rows and columns count across the models, and entries in one place add up.
    """

    row: Indices
    column: Indices
    slot: Indices
    sign: Floats

    @classmethod
    def of(cls, entries: Sequence[tuple[int, int, int, int]]) -> Entries:
        row, column, slot, sign = np.array(entries, np.intp).reshape(-1, 4).T.copy()
        return cls(row, column, slot, sign.astype(float))

    def where(self, some: Mask) -> Entries:
        return Entries(self.row[some], self.column[some], self.slot[some], self.sign[some])

    def amounts(self, values: Floats) -> Floats:
        return values.take(self.slot, -1) * self.sign

    def times(self, values: Floats, vector: Floats | None, rows: int) -> Floats:
        """The product with a flat vector. None stands for ones, which gives the sum of each row."""
        amounts = self.amounts(values)
        return sum_at(self.row, amounts if vector is None else amounts * vector.take(self.column, -1), rows)

    def dense(self, values: Floats, shape: tuple[int, int, int]) -> Floats:
        """`shape` counts the models, and the rows and columns of each."""
        at = self.row * shape[2] + self.column % max(shape[2], 1)
        return sum_at(at, self.amounts(values), shape[0] * shape[1] * shape[2]).reshape(
            *values.shape[:-1], *shape
        )
