"""A leaf loop that notes each prediction and update in the linear form that the smoother needs.

Nothing else needs noting. To the smoother, any variance that is added on the way is process noise, and any
shift of the mean is a known input.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import correct, diagonal, times
from ...estimators.filter import GaussianFilter
from ..filters.base import BatchBelief, FilterBatch, Observation
from ..filters.parameters import ParameterBelief, ParameterFilter
from ..filters.single import SingleFilter
from ..leaf.errors import ErrorModel, Errors, UnknownInputs
from ..leaf.history import Step
from ..leaf.loop import LeafLoop
from ..leaf.signals import Inputs
from ..leaf.state import LoopState
from ..leaf.validation import Screened
from ..spec import Common, ObserverBatch


class Predicted(NamedTuple):
    F: Floats


class Updated(NamedTuple):
    """A sensor without a reading has a row of zeros in H."""

    H: Floats
    K: Floats
    weight: Floats
    """The inverse of the innovations' covariance."""
    innovation: Floats
    """As it would have been with the launch file's parameters."""
    errors: dict[str, Floats]
    """What each kind of error column has put into the innovation."""
    by_common: Floats | None
    """The innovation's slopes by the common variables, for given parameters."""


class Pulled(NamedTuple):
    """A term that is added to the adjoint, and one to the information vector of the parameters."""

    states: Floats
    parameters: Floats | None


class HeardAgain(NamedTuple):
    """The error from some silent inputs has been handed to the filter."""

    columns: Floats
    """As the covariance took them. Those of other inputs are zero."""
    scale: Floats
    """How much larger that is than was assumed during the silence."""


class Noted(NamedTuple):
    """Readings that the parameters learn from: innovation = slopes theta + an error of covariance `noise`."""

    slopes: Floats
    innovation: Floats
    noise: Floats
    present: Mask
    by_common: Floats | None


class Forgot(NamedTuple):
    share: Floats
    """By filter, of what was known of the parameters."""


class Restarted(NamedTuple):
    filters: Mask


Event: TypeAlias = Predicted | Updated | Pulled | HeardAgain | Noted | Forgot | Restarted


class _Trace:
    events: list[Event] | None = None
    """None while nothing is being noted."""


class TracedErrors(ErrorModel):
    def __init__(self, batch: ObserverBatch, filters: FilterBatch, inputs: Inputs, period: float) -> None:
        super().__init__(batch, filters, inputs, period)
        self.trace = _Trace()
        if self.stage:
            self.stage = _TracedParameters(batch, filters, self.trace)

    def heard_again(
        self,
        errors: Errors,
        belief: BatchBelief,
        silent: UnknownInputs | None,
        scale: UnknownInputs | None = None,
    ) -> tuple[Errors, BatchBelief]:
        after, widened = super().heard_again(errors, belief, silent, scale)
        if self.trace.events is not None and widened is not belief:
            assert errors.silence is not None
            over = errors.silence if after.silence is None else errors.silence - after.silence
            factor = np.ones(over.shape)
            if scale is not None:
                factor *= scale.std[:, None, : over.shape[2]] * scale.stretch[..., None]
            self.trace.events.append(HeardAgain(over * factor, factor))
        return after, widened


class _TracedParameters(ParameterFilter):
    def __init__(self, batch: ObserverBatch, filters: FilterBatch, trace: _Trace) -> None:
        super().__init__(batch.filters, filters)
        self._trace = trace

    def note(
        self, own: ParameterBelief, slopes: Floats, innovation: Floats, noise: Floats, present: Mask
    ) -> ParameterBelief:
        if (events := self._trace.events) is not None:
            update = events[-1]
            assert isinstance(update, Updated)
            events.append(Noted(slopes, update.innovation, noise, present, update.by_common))
        return super().note(own, slopes, innovation, noise, present)

    def _forgotten(self, theta: Floats, covariance: Floats, share: Floats) -> tuple[Floats, Floats]:
        if self._trace.events is not None:
            self._trace.events.append(Forgot(share))
        return super()._forgotten(theta, covariance, share)


class TracedLoop(LeafLoop):
    _errors_type = TracedErrors
    errors: TracedErrors

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        super().__init__(batch, common, filters)
        self.trace = self.errors.trace
        self._F = np.zeros(0)

    def attend(self, step: Step[LoopState]) -> None:
        """Makes `conditions` and `tamed` those of a step that has been run earlier."""
        self._step, self._silent = step, step.silence and step.silence.inputs

    def _predict(self, state: LoopState, u: Floats, ticks: float) -> LoopState:
        after = super()._predict(state, u, ticks)
        if (events := self.trace.events) is None:
            return after
        if after.belief is self.validator.first:
            events.append(Restarted(np.ones(len(u), bool)))
        elif not after.failures:
            events.append(Predicted(self._transition(state.belief, after.u, ticks * self._period)))
        return after

    def _cross_gap(self, state: LoopState) -> LoopState:
        if (events := self.trace.events) is None:
            return super()._cross_gap(state)
        first, after = len(events), super()._cross_gap(state)
        # The predictions before the last only size the error, and the filter does not go on from them.
        predictions = [at for at in range(first, len(events)) if isinstance(events[at], Predicted)]
        del events[first : predictions[-1] if predictions else first]
        return after

    def _screen(self, state: LoopState, observed: Observation) -> tuple[LoopState, Screened]:
        self._screened = super()._screen(state, observed)
        return self._screened

    def _correct(self, first: BatchBelief, prior: BatchBelief, observed: Observation) -> BatchBelief:
        posterior = super()._correct(first, prior, observed)
        if self.trace.events is not None:
            self.trace.events.append(self._updated(*self._screened))
        return posterior

    def _transition(self, belief: BatchBelief, u: Floats, dt: float) -> Floats:
        if (F := self.filters.last_transition()) is None:
            estimator, x, P = self._single(belief)
            return estimator.transition(x, P, u[0], dt)[None]
        if not np.array_equal(F, self._F):  # the filters overwrite theirs
            self._F = F.copy()
        return self._F

    def _updated(self, state: LoopState, screened: Screened) -> Updated:
        belief, observed, effect = state.belief, screened.observed, screened.effect
        innovation, H, noise = self._tangent(belief, observed, screened.innovation)
        K, _, _, weight = correct(belief.covariance, H, noise, observed.present)
        columns = {"sensitivity": belief.sensitivity, "misfit": state.errors and state.errors.misfit}
        errors = {kind: H @ one for kind, one in columns.items() if one is not None}
        if effect and effect.by_silence is not None:
            errors["silence"] = effect.by_silence
        if effect and effect.by_parameters is not None:
            assert state.errors and state.errors.parameters
            errors["parameters"] = effect.by_parameters
            innovation = innovation + times(effect.by_parameters, state.errors.parameters.theta)
        read, by_common = observed.present[..., None], effect and effect.by_common
        if by_common is not None:
            assert state.errors and state.errors.common
            if (through := state.errors.common.parameters) is not None:
                by_common = by_common - errors["parameters"] @ through
            by_common = np.where(read, by_common, 0.0)
        return Updated(
            np.where(read, H, 0.0),
            K,
            weight,
            np.where(observed.present, innovation, 0.0),
            {kind: np.where(read, one, 0.0) for kind, one in errors.items()},
            by_common,
        )

    def _tangent(
        self, belief: BatchBelief, observed: Observation, innovation: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The innovation, H and the readings' noise, as the filters' own update has them."""
        filters = self.filters
        if not isinstance(filters, SingleFilter):
            return innovation, filters.reading_slopes(belief, observed.u).states, observed.variance
        estimator, x, P = self._single(belief)
        own, tangent = estimator.tangent(x, P, observed.u[0], filters.readings(observed))
        innovation, rows = np.zeros(innovation.shape), np.zeros((*innovation.shape, tangent.shape[1]))
        innovation[observed.present], rows[observed.present] = own, tangent
        H, curvature = np.split(rows, [len(x)], axis=2)
        if not curvature.any():
            return innovation, H, observed.variance
        return innovation, H, diagonal(observed.variance) + curvature @ curvature.mT

    def _single(self, belief: BatchBelief) -> tuple[GaussianFilter, Floats, Floats]:
        """The estimator, and the mean and covariance that it goes on from."""
        mean, P, unclipped = belief.memory
        estimator = cast(GaussianFilter, cast(SingleFilter, self.filters).estimator)
        return estimator, mean if unclipped is None else unclipped, P
