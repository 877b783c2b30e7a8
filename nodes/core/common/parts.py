"""A leaf's parts of the sums that drive the common variables, and the information that it sends up.

A part is the sum's terms that read the leaf's own vertices. With a Lagrange multiplier l for the sum f = g x,
the leaf's errors contribute exp(l f) to the joint density. Its expectation is Gaussian in l, so l is one more
common variable: its column is P g', and it has the information -g P g' with itself and -g U with the others.

Overlapping leaves model some vertices twice. Each row of these products is therefore taken only from the leaf
that owns that sensor or vertex, so nothing counts twice.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import diagonal, symmetric, times
from ..filters.base import BOUNDARY, BatchBelief, FilterBatch, Slopes
from ..filters.kalman import BatchedKalmanFilter
from ..leaf.errors import Conditions, Effect, Errors
from ..spec import ObserverBatch
from .columns import Columns, Parts
from .errors import CommonErrorModel, invertible

_MARGIN, _OF_BOUNDARY = 0.1, 200.0
"""A window's covariance lacks what lies beyond its boundary, so a part's variance is only so accurate. The
first share of it is added as noise. A total also gets so many times the variance of the boundary's lasting
effect on the part. With a precise meter on a slow rod, 5 left 84 % of the truth in band, 50 left 91 %, and
200 as much as one filter. The noise of the
total's own sensor counts towards both."""


class PartModel:
    def __init__(self, batch: ObserverBatch, filters: FilterBatch, model: CommonErrorModel) -> None:
        self._filters, self._model = cast(BatchedKalmanFilter, filters), model
        plant, layout = self._filters.plant, model.layout
        shape = plant.count, len(layout.driven)
        self._outputs = np.zeros((2, *shape), np.intp)
        """Of the leaf's own terms, and of all terms in its window."""
        self._used, self.total = np.zeros((2, *shape), bool), np.zeros(shape, bool)
        self.disturbance, self._allowance = np.zeros((2, *shape))
        for index, spec in enumerate(batch.filters):
            assert spec.common
            for part in spec.common.parts:
                at = index, layout.place("driven", *part.place)
                self.total[at], self.disturbance[at] = part.total, part.disturbance
                self._allowance[at] = part.allowance
                for side, name in enumerate((part.own, part.window)):
                    if name:
                        self._used[side][at] = True
                        self._outputs[side][at] = index * plant.height + list(spec.model.outputs).index(name)
        self.has: Mask = self._used[0]
        self._cut = np.array([bool(spec.boundary) for spec in batch.filters])[:, None]

    def added(
        self, errors: Errors, belief: BatchBelief, u: tuple[Floats, Floats], given: Conditions
    ) -> Columns:
        """The columns at the end of a step, with the multipliers'. `u` are the step's mean inputs, which the
        rates have, and its last ones, which the totals have."""
        model, layout, common = self._model, self._model.layout, errors.common
        assert common
        assert common.sums
        (mean, slopes), (_, window) = self._evaluate(belief, u)
        own = model.effect(errors, belief, slopes, given)
        H, cross = slopes.states, belief.covariance @ window.states.mT
        covariance, rows, by_parameters = H @ cross, cast(Floats, own.by_common), common.parameters
        through = None
        if (learnt := errors.parameters) and model.stage and by_parameters is not None:
            through = model.stage.effect(learnt, window).slopes
            pull = learnt.covariance @ through.mT
            covariance = covariance + cast(Floats, own.by_parameters) @ pull
            cross, by_parameters = cross + learnt.sensitivity @ pull, by_parameters.copy()
            by_parameters[..., layout.rate] = pull * model.learns(belief)
        margin = _MARGIN * self._cut * np.abs(covariance.diagonal(0, 1, 2))
        if belief.sensitivity is not None:
            lasting = times(np.abs(H), np.abs(belief.sensitivity[..., BOUNDARY]) * ~model.pinned)
            margin = margin + _OF_BOUNDARY * self.total * lasting**2
        covariance = covariance + diagonal(np.maximum(margin - self._allowance, 0.0))
        noise = np.zeros(mean.shape)
        if slopes.inputs is not None and self._model.noisy:
            # A total reads the next sample of an input, whose noise is not that of this step.
            rows = rows + model.direct(Errors(), common, slopes, given) * ~self.total[..., None]
            noise = np.sqrt(own.noise) * self.total
            variance = times(slopes.inputs**2, model.own_noise(given) ** 2) * ~self.total
            covariance = covariance + diagonal(variance)
        change, U = H @ common.sums.moved, common.states.copy()
        U[..., layout.rate] = cross
        parts = Parts(
            np.hstack([mean + own.shift, change[..., -1]]),
            np.hstack([rows, change[..., :-1]]),
            covariance,
            H,
            noise,
            _length(own),
            (window.states, through),
        )
        return common._replace(states=U, parameters=by_parameters, parts=parts)

    def capacitance(self, u: Floats) -> Floats:
        return self._filters.plant.coefficients(u).capacitance

    def _evaluate(self, belief: BatchBelief, u: tuple[Floats, Floats]) -> list[tuple[Floats, Slopes]]:
        """The values and the slopes of the own parts, and of the window's."""
        tables = self._tables(belief, u[0])
        if u[1] is not u[0] and self.total.any():
            pairs = zip(self._tables(belief, u[1]), tables, strict=True)
            tables = [np.where(self.total[..., None], *pair) for pair in pairs]
        count = self._filters.parameters
        return [
            (mean[..., 0], Slopes(H, *((direct[0], direct[0][..., :count]) if direct else (None, None))))
            for mean, H, *direct in zip(*tables, strict=True)
        ]

    def _tables(self, belief: BatchBelief, u: Floats) -> list[Floats]:
        plant = self._filters.plant
        H, offset = plant.output_map(u)
        tables = [(times(H, belief.mean) + offset)[..., None], H]
        if (direct := plant.slopes.of_outputs(belief.mean, u)) is not None:
            tables.append(direct)
        used = self._used[..., None]
        return [np.where(used, one.reshape(-1, one.shape[2]).take(self._outputs, 0), 0.0) for one in tables]


def _length(effect: Effect) -> Floats:
    silence = effect.by_silence
    return np.zeros(effect.slopes.states.shape[:2]) if silence is None else np.linalg.norm(silence, axis=2)


def information(common: Columns, sensors: Mask) -> tuple[Floats, Floats]:
    """The matrix and the vector from those sensors, on the errors of the variables' assumed values."""
    assert common.sums
    _, _, M, innovation, noise = common.sums
    weighed = np.linalg.solve(invertible(noise, noise), np.concatenate([M, innovation[..., None]], axis=2))
    both = (M * sensors[..., None]).mT @ weighed
    return symmetric(both[..., :-1]), both[..., -1]
