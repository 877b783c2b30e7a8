"""Follows the errors that a filter's own covariance lacks, beside a batch of filters.

Each has columns that say how far it has put the states off. They go through the filter's own steps:

    predict   E <- F E + (the step's derivative by the cause)        update   E <- E - K (H E + D)

The causes are uncertain parameters, inputs that are silent, and a misfit of unknown origin. An input's noise
does not last, so it goes straight into the filter's covariance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.numerics.gaussian import diagonal, times
from ..filters.base import BatchBelief, FilterBatch, Observation, Slopes
from ..filters.parameters import ParameterBelief, ParameterFilter, single
from ..spec import ObserverBatch
from .input_fit import InputFit
from .signals import Inputs

if TYPE_CHECKING:
    from ..common.columns import Columns

_LASTING = 50.0
"""An error that lasts does not average out. To what learns the parameters, it is therefore white noise of so
many times its variance."""
_RELEARN = 0.75  # the share of what is known of its parameters that a filter forgets at a time, while misfit
_NEGLIGIBLE = 0.05  # of a state's std: such a misfit adds a thousandth to it


class Errors(NamedTuple):
    """Arrays are by filter, state and column."""

    parameters: ParameterBelief | None = None
    silence: Floats | None = None
    """For each input that is silent, the effect of one std of its error."""
    misfit: Floats | None = None
    """One column."""
    fit: InputFit | None = None
    """It names a misfit's cause, and sizes what that does to the states."""
    common: Columns | None = None

    def mapped(self, change: Callable[[Floats], Floats]) -> Errors:
        """With a change to all the columns that widen the bands."""
        own, silence, misfit = self[:3]
        own = own and own.with_sensitivity(change(own.sensitivity))
        silence, misfit = (None if one is None else change(one) for one in (silence, misfit))
        return Errors(own, silence, misfit, self.fit, self.common)

    def with_misfit(self, error: Floats) -> Errors:
        """With the states off by at least `error`, in the filters for which that is not zero."""
        column = error[..., None]
        if self.misfit is not None:
            column = np.where(
                any_in_row(error > 0)[:, None, None], np.maximum(np.abs(self.misfit), column), self.misfit
            )
        return self._replace(misfit=column)

    def on_states(self) -> list[tuple[Floats, Floats]]:
        """Pairs A and B, such that A B' adds to the states' covariance. The misfit's comes first."""
        pairs = [(one, one) for one in (self.misfit, self.silence) if one is not None]
        if own := self.parameters:
            pairs.append((own.sensitivity @ own.rounded, own.sensitivity))
        if common := self.common:
            pairs.append((common.states @ common.belief.covariance, common.states))
        return pairs

    def or_none(self) -> Errors | None:
        return None if all(part is None for part in self) else self


class Effect(NamedTuple):
    """What the errors do to some readings or outputs."""

    slopes: Slopes
    shift: Floats | float
    by_parameters: Floats | None
    by_silence: Floats | None
    noise: Floats | float
    """The variance from the inputs' noise."""
    variance: Floats | float
    """From the parameters and the silent inputs."""
    lasting: Floats | float
    """The part of that which no update learns, and which therefore shows as a bias."""
    by_common: Floats | None = None


class UnknownInputs(NamedTuple):
    std: Floats
    """Of each entry of `u` that is only held, and zero for the others."""
    stretch: Floats
    """By state: a factor on their effect."""


class Conditions(NamedTuple):
    """The values that `u` was made from, and which entries of it are not known."""

    held: Floats
    others: Floats
    silent: UnknownInputs | None


class ErrorModel:
    def __init__(self, batch: ObserverBatch, filters: FilterBatch, inputs: Inputs, period: float) -> None:
        self._filters, self._inputs, self.period = filters, inputs, period * batch.stride
        self.stage = (
            ParameterFilter(batch.filters, filters) if any(one.parameters for one in batch.filters) else None
        )
        self.noisy = inputs.noisy
        self._blank = Errors() if inputs.noisy else None

    def start(self) -> Errors | None:
        return Errors(self.stage.start()) if self.stage else self._blank

    def tidied(self, errors: Errors) -> Errors | None:
        """None if there is nothing to follow, which is the quick case."""
        return errors.or_none() or self._blank

    def predict(
        self,
        errors: Errors,
        before: BatchBelief,
        belief: BatchBelief,
        u: Floats,
        dt: float,
        given: Conditions,
    ) -> tuple[Errors, BatchBelief]:
        """`belief` is what the filters have just predicted from `before`."""
        (own, silence, misfit, fit, _), filters = errors, self._filters
        if (
            not (own or fit or given.silent or self._inputs.noisy)
            and (F := filters.last_transition()) is not None
        ):
            return errors.mapped(F.__matmul__), belief
        step = self._step_slopes(before, belief, u, dt, given)
        F, drive, _ = step
        assert drive is not None
        if own and self.stage:
            shift, sensitivity = self.stage.effect(own, step)
            own, belief = own.with_sensitivity(sensitivity), filters.shifted(belief, np.asarray(shift))
        if self._inputs.noisy:
            # A sample's error holds for about a tick, also where a step is only a part of one.
            std = self._noise(errors, given)[:, None]
            belief = filters.disturbed(belief, drive * (std * max(self.period / dt, 1.0) ** 0.5))
        if silence is not None:
            silence = F @ silence
        if given.silent is not None:
            more = drive * given.silent.std[:, None, : filters.channels] * given.silent.stretch[..., None]
            silence = more if silence is None else silence + more
        return Errors(
            own, silence, None if misfit is None else F @ misfit, fit and fit.predicted(step, u)
        ), belief

    def heard_again(
        self,
        errors: Errors,
        belief: BatchBelief,
        silent: UnknownInputs | None,
        scale: UnknownInputs | None = None,
    ) -> tuple[Errors, BatchBelief]:
        """Hands the error from each input that is no longer silent to the filter, which can then correct
        it."""
        assert errors.silence is not None
        count = self._filters.channels
        over = errors.silence if silent is None else errors.silence * (silent.std[:, None, :count] == 0)
        if over.any():
            belief = self._filters.disturbed(
                belief,
                over if scale is None else over * scale.std[:, None, :count] * scale.stretch[..., None],
            )
        return errors._replace(silence=None if silent is None else errors.silence - over), belief

    def on_readings(self, errors: Errors, belief: BatchBelief, u: Floats, given: Conditions) -> Effect:
        return self.effect(errors, belief, self._filters.reading_slopes(belief, u), given)

    def on_outputs(
        self, errors: Errors, belief: BatchBelief, u: Floats, given: Conditions
    ) -> tuple[Floats | float, Floats]:
        """How far the outputs are to be moved, and the variance that they gain."""
        effect = self.effect(errors, belief, self._filters.output_slopes(belief, u), given)
        misfit = 0.0 if errors.misfit is None else (effect.slopes.states @ errors.misfit)[..., 0] ** 2
        return effect.shift, np.asarray(effect.variance + effect.noise + misfit)

    def update(
        self,
        errors: Errors,
        prior: BatchBelief,
        observed: Observation,
        effect: Effect,
        innovation: Floats,
        distrust: Floats | float,
    ) -> Errors:
        """Call it after the filters' own update. `distrust` is a variance that lasts, by sensor."""
        (own, silence, misfit, fit, _), H = errors, effect.slopes.states
        K, noise = self._filters.gain(prior, observed, H)
        if silence is not None and effect.by_silence is not None:
            silence = silence - K @ effect.by_silence
        if misfit is not None:
            misfit = misfit - K @ (H @ misfit)
        if fit:
            fit = fit.updated(effect.slopes, K, noise.diagonal(0, 1, 2), innovation, observed)
        if own and self.stage and (slopes := effect.by_parameters) is not None:
            own = own.with_sensitivity(own.sensitivity - single(K) @ slopes)
            if self.learns(prior):
                noise = self._distrusted(noise, effect, distrust)
                own = self.stage.note(own, slopes, innovation, noise, observed.present)
        return Errors(own, silence, misfit, fit)

    def end_step(
        self, errors: Errors, belief: BatchBelief, count: int, misfit: Mask | bool
    ) -> tuple[Errors | None, BatchBelief]:
        """`count` is the number of the step."""
        if (own := errors.parameters) and self.stage:
            # A step's information on common variables must allow for all that the leaf learns from it.
            lost, at_once = _RELEARN * np.asarray(misfit), errors.common is not None
            own, belief = self.stage.end_step(own, belief, count, lost, at_once)
            errors = Errors(own, *errors[1:])
        if errors.silence is not None:
            errors = errors._replace(silence=np.nan_to_num(errors.silence, posinf=0.0, neginf=0.0))
        if errors.misfit is not None:
            least = _NEGLIGIBLE**2 * belief.variance[:, : self._filters.order] + 1e-24
            matters = any_in_row(errors.misfit[..., 0] ** 2 > least)[:, None, None]
            column = np.where(matters & np.isfinite(errors.misfit), errors.misfit, 0.0)
            errors = errors._replace(misfit=column if matters.any() else None)
        return self.tidied(errors), belief

    def relearnt(self, errors: Errors, thetas: dict[int, Floats], belief: BatchBelief) -> Errors:
        """With a detector's theta for some filters, whose own a fault has spoilt."""
        if not (thetas and (own := errors.parameters) and self.learns(belief)):
            return errors
        return errors._replace(parameters=own.moved_to(thetas))

    def learns(self, belief: BatchBelief) -> bool:
        return bool(self.stage and self.stage.learns(belief))

    def _step_slopes(
        self, before: BatchBelief, belief: BatchBelief, u: Floats, dt: float, given: Conditions
    ) -> Slopes:
        return self._completed(self._filters.step_slopes(before, belief, u, dt), given)

    def _noise(self, errors: Errors, given: Conditions) -> Floats:
        """The std of the inputs' noise that goes into the filter's covariance."""
        return self._inputs.noise(given.held, given.others)[:, : self._filters.channels]

    def _distrusted(self, noise: Floats, effect: Effect, distrust: Floats | float) -> Floats:
        """The innovations' covariance, for what learns from them beside the filter."""
        return noise + diagonal(_LASTING * (distrust + effect.lasting + np.zeros(noise.shape[:2])))

    def _completed(self, slopes: Slopes, given: Conditions) -> Slopes:
        """With the factors that a named model has in its inputs."""
        if slopes.inputs is None or (moves := self._inputs.by_factors(given.held, given.others)) is None:
            return slopes
        assert slopes.factors is not None
        return slopes._replace(factors=slopes.factors + slopes.inputs @ moves)

    def effect(self, errors: Errors, belief: BatchBelief, slopes: Slopes, given: Conditions) -> Effect:
        H, direct, _ = slopes = self._completed(slopes, given)
        shift: Floats | float = 0.0
        noise = variance = lasting = shift
        by_parameters = by_silence = None
        if errors.silence is not None:
            by_silence = H @ errors.silence
            if direct is not None and given.silent is not None:
                by_silence += direct * given.silent.std[:, None, : direct.shape[2]]
            variance = lasting = (by_silence * by_silence).sum(axis=2)
        if (own := errors.parameters) and self.stage:
            shift, by_parameters = self.stage.effect(own, slopes)
            variance = variance + own.added(by_parameters)
            lasting = lasting if self.learns(belief) else variance
        if direct is not None and self._inputs.noisy:
            noise = times(
                direct * direct, self._inputs.noise(given.held, given.others)[:, : direct.shape[2]] ** 2
            )
        return Effect(slopes, shift, by_parameters, by_silence, noise, variance, lasting)
