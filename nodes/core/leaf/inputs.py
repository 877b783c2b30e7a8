"""Works out the values of a pack's models from the channels, and tells which members a bad one affects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, indices
from ....graphs.dynamics.compiled import Terms
from ....graphs.expressions.evaluator import Program
from ....graphs.expressions.syntax import channels_of
from ....graphs.plant.equations import Equations


class Inputs:
    def __init__(self, models: Sequence[Equations], terms: Terms, channels: Sequence[str]) -> None:
        self._terms = terms
        self._program = Program(terms.expressions, channels)
        uses = [
            (index, term)
            for index, model in enumerate(models)
            for term in dict.fromkeys(model.expressions())
            if not isinstance(term, float)
        ]
        self._user, self._used = indices(index for index, _ in uses), terms.slots(term for _, term in uses)
        number = {name: index for index, name in enumerate(channels)}
        read = {term: [number[name] for name in channels_of(term)] for term in terms.expressions}
        self._reader = indices(index for index, term in uses for _ in read[term])
        self._read = indices(channel for _, term in uses for channel in read[term])
        self._watched = np.unique(self._read)
        self._seen: bytes | None = None
        self._values = np.zeros(len(terms.expressions))
        self._unusable: Mask | None = None

    def values(self, held: Floats, previous: Floats | None) -> Floats:
        """One that comes out impossible keeps its `previous`. Unchanged inputs give the same array again."""
        if (seen := held.take(self._watched).tobytes()) != self._seen:
            self._seen, self._values = seen, self._program(held)
            usable = self._terms.physical(self._values)
            self._unusable = None if np.count_nonzero(usable) == len(usable) else ~usable
        if self._unusable is None:
            return self._values
        if previous is None:
            previous = np.zeros(len(self._values))
            previous[self._terms.capacitance_slot] = 1.0
        return np.where(self._unusable, previous, self._values)

    def misled(self) -> Mask | None:
        """The members for which the last values had an impossible one."""
        if self._unusable is None:
            return None
        return np.bincount(self._user, self._unusable[self._used], self._terms.count) > 0

    def readers(self, channels: Indices) -> Mask:
        return np.bincount(self._reader, np.isin(self._read, channels), self._terms.count) > 0
