"""Works out the values of the leaves' models that their parents' models need."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.dynamics.compiled import CompiledPlant
from ....graphs.expressions.evaluator import Evaluator
from ....graphs.expressions.syntax import state
from ..spec import ObserverBatch


class ReportedValues:
    """A coefficient is its mean over the step. Anything else, such as a flow, is taken at the step's end."""

    def __init__(self, batch: ObserverBatch, plant: CompiledPlant) -> None:
        self._plant, self._last = plant, np.zeros(len(batch.reported))
        self._slots = indices(plant.slots.get(pair, 0) for pair in batch.reported)
        self._rest = indices(at for at, pair in enumerate(batch.reported) if pair not in plant.slots)
        rest = [batch.reported[at] for at in self._rest]
        first = plant.count * plant.width
        places = {
            index: plant.places(index)
            | {
                state(name): at
                for at, name in enumerate(plant.models[index].states, first + index * plant.order)
            }
            for index in {index for index, _ in rest}
        }
        self._evaluate = Evaluator.placed((term, places[index]) for index, term in rest)

    def __call__(self, mean: Floats, spans: Sequence[tuple[float, Floats]]) -> Floats:
        """`spans` has the length and the inputs of each part of the step."""
        each = [self._plant.coefficients(u).values.take(self._slots) for _, u in spans]
        values = each[0] if len(each) == 1 else np.average(each, 0, [ticks for ticks, _ in spans])
        if len(self._rest):
            rest = self._evaluate(
                np.concatenate([spans[-1][1].ravel(), mean[:, : self._plant.order].ravel()])
            )
            values[self._rest] = np.where(np.isfinite(rest), rest, self._last[self._rest])
        self._last = values
        return values
