"""Checks a batch of filters against each reading as it comes, and against their record after a step."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, any_in_row, padded
from ...models.base import wrapped
from ..filters.base import BatchBelief, FilterBatch, Observation
from .consistency import Spread, all_clear, implied_error, limits_for, objections, unwound
from .errors import Conditions, Effect, ErrorModel, Errors
from .gate import ESTABLISHED, GLITCH_STDS, SLOW, WEIGHT, Gate, Verdict
from .input_fit import InputFit
from .signals import Inputs, Sensors
from .state import LoopState, Misfit

_MOST_FROM_INPUT = 15.0
"""Times the error that the readings alone imply. An input that hardly reaches the sensors can explain them
only by an absurd size."""
_UNSEEN, _CAUTION_GROWS, _CAUTION_FADES = 1.5, 0.03, 0.996
"""The cause of a misfit often stays after the readings fit again, and only shows at times. After a misfit of
some thirty steps or more, the bands therefore go on allowing for a bias of so many stds, which the tests
would be slow to notice. That halves in about ninety steps."""
_LEAST_CAUTION = 0.2  # below this it adds under a tenth of a reading's std
_UNNOTICED = 30  # steps for which a misfit is taken to have gone on before it showed
_LEAST = 0.05  # of a misfit's error, for a state with no time constant, such as an unknown coefficient
_MOST_WIDENING = 1e12  # of the first variance, for an output that hardly depends on the states
_OF_MISFIT = 0.02
"""Of a misfit's square. Parameters are then learnt as from noise of that size, since they may be its
cause."""
_NOTHING_REFUSED: dict[str, Mask] = {}


class Screened(NamedTuple):
    observed: Observation
    """For the filters: the readings to be used, less what the parameters add to them."""
    innovation: Floats
    error: Floats
    """The innovation in stds. It is zero where there is no reading."""
    effect: Effect | None
    distrust: Floats | float
    """The variance of lasting errors that must not be taken for those of parameters."""
    tested: bool
    """False if the readings were all plainly ordinary."""
    verdict: Verdict | None
    refused: dict[str, Mask]
    """By reason."""


class Validator:
    first: BatchBelief
    """The belief at the start of the run. Its variances are the user's statement of the states' scales."""
    pinned: Mask | None = None
    """The states that a parent estimates, which only it can make follow a reading."""

    def __init__(
        self, filters: FilterBatch, inputs: Inputs, sensors: Sensors, errors: ErrorModel, gate: float
    ) -> None:
        self._filters, self._inputs, self._sensors, self._errors = filters, inputs, sensors, errors
        self._gate, self._limits = Gate(gate, sensors.real), limits_for(sensors.owned)
        self._sampled = padded([np.flatnonzero(row).tolist() for row in inputs.sampled], -1)

    def screen(
        self, state: LoopState, observed: Observation, given: Conditions | None
    ) -> tuple[LoopState, Screened]:
        """The state to be updated, and the readings to do that with."""
        filters, belief, errors = self._filters, state.belief, state.errors
        u, z, variance, present, offset = observed
        mean, spread = filters.expect(belief, u)
        effect, refused = None, _NOTHING_REFUSED
        if errors and given:
            effect = self._errors.on_readings(errors, belief, u, given)
            mean, variance = mean + effect.shift, variance + effect.noise
            spread = np.maximum(spread + effect.variance, 0.0)
            observed = Observation(u, z - effect.shift, variance, present, offset)
        innovation, borrowed = wrapped(z - mean, filters.angles), filters.borrowed(belief, u)
        total = spread + variance + borrowed
        if filters.outputs_read_inputs and np.count_nonzero(
            valueless := present & ~np.isfinite(innovation + total)
        ):
            refused, present = {"estimator-failed": valueless}, present & ~valueless
            observed = observed._replace(present=present)
        error = np.where(present, innovation / np.sqrt(total), 0.0)
        record, verdict = self._gate.passed(state.record, z, error, present), None
        tested = not record
        if not record:
            record, verdict = self._gate.test(state.record, z, error, present)
        if verdict:
            reasons = {"spike": verdict.spike | verdict.code, "stuck": verdict.stuck}
            refused = refused | {reason: some for reason, some in reasons.items() if some.any()}
            observed = observed._replace(present=present & ~(reasons["spike"] | verdict.stuck))
            error = np.where(verdict.code | verdict.stuck, 0.0, error)
            if verdict.followed.any():
                belief = self._opened(state, u, np.where(verdict.followed, innovation**2, 0.0))
                sizes = np.abs(error) * verdict.followed / 2
                implied = self._implied(state, u, sizes, Spread(spread, total, 0.0))
                state = state._replace(errors=(errors or Errors()).with_misfit(implied))
                effect = effect or Effect(filters.reading_slopes(belief, u), 0.0, None, None, 0.0, 0.0, 0.0)
        if errors and state.misfit:
            borrowed = borrowed + _OF_MISFIT * state.misfit.sizes**2 * variance
        screened = Screened(observed, innovation, error, effect, borrowed, tested, verdict, refused)
        return LoopState(belief, record, *state[2:]), screened

    def all_clear(self, state: LoopState) -> bool:
        """The quick test after a step. If it fails, `test` decides."""
        return state.misfit is None and all_clear(state.record, self._limits)

    def test(self, state: LoopState, given: Conditions) -> LoopState:
        """With the sensors that do not fit, and bands that allow for the error which that implies."""
        state = state._replace(record=unwound(state.record, self._limits))
        spread, errors = self._spread(state, given), state.errors
        before = state.misfit.age if state.misfit else np.zeros(len(state.u), np.intp)
        sizes = np.nan_to_num(objections(state.record, self._limits, spread, before > 0))
        age, caution = (before + 1) * any_in_row(sizes > 0), _caution(state.misfit, sizes > 0)
        if not caution.any():
            errors = errors and self._errors.tidied(errors._replace(fit=None))
            return state._replace(errors=errors, misfit=None)
        errors, fit = errors or Errors(), None
        error = self._implied(state, state.u, np.maximum(sizes, _UNSEEN * caution**2), spread, age)
        if age.any():
            fit = (errors.fit or InputFit.blank(self._sampled, self._filters.order)).only(age > 0)
            error = np.clip(fit.state_error() / 2, error, _MOST_FROM_INPUT * error)
        errors = errors.with_misfit(error)._replace(fit=fit)
        return state._replace(errors=errors, misfit=Misfit(sizes, age, caution))

    def if_rejected_are_right(
        self, state: LoopState, given: Callable[[LoopState], Conditions]
    ) -> Floats | None:
        """How far the states may then be off. A first rejection counts for no more than a plant can do."""
        record = state.record
        if not record.busy or not np.count_nonzero(record.rejected):
            return None
        sizes = np.minimum(np.abs(record.rejected), np.where(record.rejections > 1, np.inf, GLITCH_STDS)) / 2
        return self._implied(state, state.u, sizes, self._spread(state, given(state)))

    def _spread(self, state: LoopState, given: Conditions) -> Spread:
        belief, u, noise = state.belief, state.u, self._sensors.variance
        estimate, lasting = self._filters.expect(belief, u)[1], self._filters.borrowed(belief, u)
        noise = noise + lasting
        if (more := self._filters.noise(belief, u)) is not None:
            noise = noise + more
        if state.errors:
            effect = self._errors.on_readings(state.errors, belief, u, given)
            estimate, noise, lasting = (
                np.maximum(estimate + effect.variance, 0.0),
                noise + effect.noise,
                lasting + effect.lasting,
            )
        return Spread(estimate, estimate + noise, lasting)

    def _implied(
        self, state: LoopState, u: Floats, sizes: Floats, spread: Spread, age: Indices | None = None
    ) -> Floats:
        """How far each state may be off. `age` is a misfit's, and is None for a single step in a reading."""
        scales = self._variance_of(self.first), self._filters.expect(self.first, u)[1]
        error = implied_error(sizes, spread, self._variance_of(state.belief), scales, lasting=age is not None)
        if (rates := self._filters.relaxation(state.belief, state.u)) is not None:
            # A slow state cannot have gone far in a brief misfit.
            seconds = (_UNNOTICED + np.reshape(0 if age is None else age, (-1, 1))) * self._errors.period
            error *= np.maximum(
                -np.expm1(-rates * seconds), np.maximum(self._at_fault(state, u, sizes > 0), _LEAST)
            )
        return np.nan_to_num(error) * self._inputs.modelled

    def _at_fault(self, state: LoopState, u: Floats, sensors: Mask) -> Mask:
        """The states that may be off at once if these sensors object.

        In a graph those are the vertices that the sensors read. Before a sensor has a record, the start was
        wrong, and that may hold for any state. A named model has no near and far.
        """
        if not self._filters.plant:
            return self._inputs.modelled
        read = ((self._filters.reading_slopes(state.belief, u).states != 0) & sensors[..., None]).any(axis=1)
        new = any_in_row(sensors & (state.record.means[SLOW, WEIGHT] < ESTABLISHED))
        return np.where(new[:, None], self._inputs.modelled, read)

    def _opened(self, state: LoopState, u: Floats, squared: Floats) -> BatchBelief:
        """The belief with as much more variance as explains the `squared` innovations."""
        filters, belief = self._filters, state.belief
        spread, shape = (
            filters.expect(belief, u)[1],
            self._variance_of(self.first) + self._variance_of(belief),
        )
        allowed = self._at_fault(state, u, squared > 0) & (True if self.pinned is None else ~self.pinned)

        def gained(variance: Floats) -> Floats:
            return filters.expect(filters.widen(belief, variance), u)[1] - spread

        # Where the variance is zero for all that a sensor reads, the states count alike.
        shape = (
            np.where(any_in_row((squared > 0) & (gained(shape * allowed) <= 0))[:, None], 1.0, shape)
            * allowed
        )
        more = gained(shape)
        scale = np.max(squared / more, axis=1, where=(squared > 0) & (more > 0), initial=0.0)
        return filters.widen(belief, shape * np.minimum(scale, _MOST_WIDENING)[:, None])

    def _variance_of(self, belief: BatchBelief) -> Floats:
        return np.maximum(belief.variance[:, : self._filters.order], 0.0)


def _caution(before: Misfit | None, objecting: Mask) -> Floats:
    caution = before.caution if before else np.zeros(objecting.shape)
    caution = caution * _CAUTION_FADES * (objecting | (caution > _LEAST_CAUTION))
    return np.minimum(caution + _CAUTION_GROWS * objecting, 1.0)
