"""Takes the columns of the common variables through a step, beside a leaf's other errors.

    predict   U <- F U + (the effect of the boundary's columns, and of the variables' changes)
    update    M = H U        U <- U - K M

The readings' information on the variables is then M' V^-1 M, where V is the covariance of the filter's own
innovations. A leaf's own parameters count as further states in all this.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import diagonal, times
from ..filters.base import BatchBelief, FilterBatch, Observation, Slopes
from ..filters.kalman import BatchedKalmanFilter
from ..leaf.errors import Conditions, Effect, ErrorModel, Errors
from ..leaf.signals import Inputs
from ..spec import ObserverBatch
from .columns import Columns, Pins, StepSums
from .layout import Layout


class CommonErrorModel(ErrorModel):
    """`Errors.common` is None only while a gap is crossed, and after a failure."""

    def __init__(self, batch: ObserverBatch, filters: FilterBatch, inputs: Inputs, period: float) -> None:
        super().__init__(batch, filters, inputs, period)
        assert batch.common
        self.layout = layout = Layout(batch.common.blocks)
        self._kalman, specs = cast(BatchedKalmanFilter, filters), batch.filters
        self.states = Pins.of(specs, "driven", [one.model.states for one in specs], layout)
        self.parameters = Pins.of(specs, "parameters", [list(one.parameters) for one in specs], layout)
        self.noises = Pins.of(specs, "noises", self._kalman.plant.channels, layout)
        self.pinned = self.states.mask(self._kalman.plant.shape)
        self.pick = np.zeros((*self.pinned.shape, len(layout.driven)))
        """By filter, state and driven variable: 1 where the state is that variable."""
        self.pick[self.states] = 1.0
        self.regular = True
        """Whether the step has the usual length, so that the variables' changes are spread over it."""
        self.boundary: Floats | None = None
        """The columns of the boundary's values: by kept variable, filter and entry of `u`."""
        self._own_noise = ~self.noises.mask((len(specs), filters.channels))

    def predict(
        self,
        errors: Errors,
        before: BatchBelief,
        belief: BatchBelief,
        u: Floats,
        dt: float,
        given: Conditions,
    ) -> tuple[Errors, BatchBelief]:
        if (common := errors.common) is None or (sums := common.sums) is None:
            return super().predict(errors, before, belief, u, dt, given)
        layout, F = self.layout, self._kalman.last_transition()
        U, share = F @ common.states, dt / self.period
        if self.boundary is not None:
            U[..., layout.kept] += self._kalman.boundary_effect(u, self.boundary)
        if self.regular and len(layout.driven):
            mean, change = self._responses(F, sums.elapsed, share)
            U[..., layout.mean] += mean
            U[..., layout.change] += change
            assumed = common.belief.mean
            shift = times(mean, assumed[:, layout.mean]) + times(change, assumed[:, layout.change])
            belief = self._filters.shifted(belief, shift)
        self._step: Slopes | None = None
        after, belief = super().predict(errors, before, belief, u, dt, given)
        if self._step:
            U += self.direct(errors, common, self._step, given)
        moved = sums.moved + np.concatenate([U - common.states, (belief.mean - before.mean)[..., None]], 2)
        sums = sums._replace(elapsed=sums.elapsed + share, moved=moved)
        return after._replace(common=common._replace(states=U, sums=sums)), belief

    def update(
        self,
        errors: Errors,
        prior: BatchBelief,
        observed: Observation,
        effect: Effect,
        innovation: Floats,
        distrust: Floats | float,
    ) -> Errors:
        after, M = super().update(errors, prior, observed, effect, innovation, distrust), effect.by_common
        if (common := errors.common) is None or (sums := common.sums) is None or M is None:
            return after
        K, noise = self._filters.gain(prior, observed, effect.slopes.states)
        rows = observed.present[..., None]
        sums = StepSums(
            *sums[:2],
            sums.slopes + M * rows,
            sums.innovation + np.where(observed.present, innovation, 0.0),
            sums.noise + self._distrusted(noise, effect, distrust) * (rows & rows.mT),
        )
        return after._replace(common=common._replace(states=common.states - K @ M, sums=sums))

    def end_step(
        self, errors: Errors, belief: BatchBelief, count: int, misfit: Mask | bool
    ) -> tuple[Errors | None, BatchBelief]:
        """What the leaf is about to learn of its own parameters depends on the common variables too."""
        own, common = errors.parameters, errors.common
        if own and common and (sums := common.sums) and common.parameters is not None and self.learns(belief):
            cross = own.covariance @ own.slopes.mT
            noise = sums.noise + own.slopes @ cross
            taken = cross @ np.linalg.solve(invertible(noise, sums.noise), sums.slopes)
            errors = errors._replace(
                common=common._replace(
                    states=common.states - own.sensitivity @ taken,
                    parameters=common.parameters - taken,
                    sums=sums._replace(noise=noise),
                )
            )
        return super().end_step(errors, belief, count, misfit)

    def direct(self, errors: Errors, common: Columns, slopes: Slopes, given: Conditions | None) -> Floats:
        """The columns of some quantities, but for what comes through the states. Without the conditions that
        are `given`, the inputs' noise is left out."""
        found = np.zeros((*slopes.states.shape[:2], common.states.shape[2]))
        if errors.parameters and common.parameters is not None and slopes.factors is not None:
            found += slopes.factors * np.exp(errors.parameters.theta)[:, None] @ common.parameters
        if given and slopes.inputs is not None and len((noises := self.noises).row):
            std = self._inputs.noise(given.held, given.others)[noises.filter, noises.row]
            found[noises.filter, :, self.layout.noises[noises.variable]] += (
                slopes.inputs[noises.filter, :, noises.row] * std[:, None]
            )
        return found

    def own_noise(self, given: Conditions) -> Floats:
        """The std of the inputs whose noise is not common."""
        return self._inputs.noise(given.held, given.others)[:, : self._filters.channels] * self._own_noise

    def effect(self, errors: Errors, belief: BatchBelief, slopes: Slopes, given: Conditions) -> Effect:
        effect = super().effect(errors, belief, slopes, given)
        if (common := errors.common) is None:
            return effect
        M = slopes.states @ common.states
        if slopes.factors is not None:
            M += self.direct(errors, common, slopes, None)
        return effect._replace(variance=effect.variance + common.variance(M), by_common=M)

    def _step_slopes(
        self, before: BatchBelief, belief: BatchBelief, u: Floats, dt: float, given: Conditions
    ) -> Slopes:
        self._step = super()._step_slopes(before, belief, u, dt, given)
        return self._step

    def _noise(self, errors: Errors, given: Conditions) -> Floats:
        return self.own_noise(given) if errors.common else super()._noise(errors, given)

    def _responses(self, F: Floats, elapsed: float, share: float) -> tuple[Floats, Floats]:
        """Of a prediction, to each driven variable's mean change over the step, and to its final one.

        A slow state responds to the mean. One that follows the variable within the step responds to its last
        value. The weight between the two is exact for a first-order lag and a ramp.
        """
        response = F @ self.pick
        reach = response.sum(axis=2, keepdims=True).clip(1e-4, 1 - 1e-9)
        late = np.where(self.pinned[..., None], 1.0, 2 / reach + 2 / np.log1p(-reach) - 1)
        return response * (1 - late), response * ((1 - late) * ((share - 1) / 2) + late * share)


def invertible(noise: Floats, own: Floats) -> Floats:
    """With a row of the identity for each sensor that had no reading, which has no `own` variance."""
    return noise + diagonal(own.diagonal(0, 1, 2) <= 0)
