"""Carries over what a leaf follows beside its filter: the effects of a misfit and of silent inputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....graphs.arrays import Floats
from ....nodes.core.messages import Snapshot
from .stored import StoredFilter


class LastingErrors:
    """For a batch with `shape` filters and states, and with so many inputs and sensors in each at most."""

    def __init__(self, shape: tuple[int, ...], inputs: int, sensors: int) -> None:
        self._misfit, self._silence = np.zeros((*shape, 1)), np.zeros((*shape, inputs))
        self._sizes, self._caution = np.zeros((2, shape[0], sensors))
        self._age = np.zeros(shape[0], int)

    def put(
        self,
        index: int,
        names: Mapping[str, Any],
        sources: Sequence[StoredFilter],
        holders: Sequence[Sequence[StoredFilter]],
    ) -> Floats:
        """Fills in one filter, with each state from the first of its `holders`. Returns the variance from
        silent inputs that this filter does not read."""
        inputs, rest = {name: at for at, name in enumerate(names["inputs"])}, np.zeros(len(holders))
        for at, (name, some) in enumerate(zip(names["states"], holders, strict=True)):
            for one in some[:1]:
                self._misfit[index, at] = one.misfit[one.place[name]]
                for channel, column in one.silence.items():
                    if channel in inputs:
                        self._silence[index, at, inputs[channel]] = column[one.place[name]]
                    else:
                        rest[at] += column[one.place[name]] ** 2
        stored = {name: row for one in reversed(sources) for name, row in one.objections().items()}
        for at, name in enumerate(names["sensors"]):
            size, self._caution[index, at], age = stored.get(name, (0.0, 0.0, 0))
            self._sizes[index, at], self._age[index] = size, max(self._age[index], age * (size != 0))
        return rest

    def saved(self) -> Snapshot:
        objecting = self._sizes.any() or self._caution.any()
        return {
            "misfit": self._misfit if self._misfit.any() else None,
            "silence": self._silence if self._silence.any() else None,
            "objections": (self._sizes, self._age, self._caution) if objecting else None,
        }
