"""The backward pass of the modified Bryson-Frazier smoother, for a batch of filters.

It gives the same as Rauch, Tung and Striebel's, but inverts no covariance of the states. With the adjoint a
and its covariance A, both zero at the end of the log:

    back through an update        a <- (I - K H)' a + H' S^-1 r      A <- (I - K H)' A (I - K H) + H' S^-1 H
    back through a prediction     a <- F' a                          A <- F' A F
    smoothed                      x + P a                            P - P A P

The smoother is linear in the innovations r. So each error that the filter follows as a column E beside its
covariance has an adjoint of its own, driven by what E has put into r, and becomes E - P times that adjoint.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import diagonal, symmetric, times
from ...estimators.smoother import before_update
from ..filters.base import FilterBatch
from ..filters.parameters import ParameterBelief
from ..leaf.errors import Errors
from ..leaf.state import LoopState
from .hindsight import NEGLIGIBLE, LaterInputs, LaterMisfit, LaterParameters
from .trace import Event, HeardAgain, Predicted, Pulled, Restarted, Updated

_ROUNDING = 1e-12  # of the filter's variance: P - P A P has no digits left below this


class BackwardPass:
    def __init__(self, filters: FilterBatch, owned: Mask) -> None:
        """`owned` is by filter and sensor."""
        self._filters, count, n = filters, len(filters.names), filters.order
        self._adjoint, self._covariance = np.zeros((count, n, 1)), np.zeros((count, n, n))
        self._errors: dict[str, Floats] = {}
        """The adjoint of each kind of error column."""
        self._later_parameters = LaterParameters()
        self._parameters: ParameterBelief | None = None
        self._inputs: LaterInputs | None = None
        self.misfit = LaterMisfit(owned)

    def revise_parameters(self, state: LoopState) -> None:
        """Smooths them at this state. They change slowly, so that serves for some ticks before it too."""
        if state.errors and state.errors.parameters:
            self._parameters = self._later_parameters.joined(state.errors.parameters)

    def take(self, event: Event) -> None:
        """Goes back through it."""
        if isinstance(event, Predicted):
            self._map(event.F.mT.__matmul__)
        elif isinstance(event, Updated):
            H, K, weight, innovation, errors, _ = event
            self._map(lambda adjoint: before_update(adjoint, H, K))
            weighted = H.mT @ weight
            self._adjoint += weighted @ innovation[..., None]
            self._covariance += weighted @ H
            for kind, effect in errors.items():
                self._errors[kind] = self._errors.get(kind, 0.0) + weighted @ effect
        elif isinstance(event, Pulled):
            self._adjoint += event.states[..., None]
            self._later_parameters.take(event)
        elif isinstance(event, HeardAgain):
            self._inputs = self._inputs or LaterInputs(event.columns.shape)
            self._inputs.take(event, self._whole_adjoint(), self._covariance)
        elif isinstance(event, Restarted):
            self._forget(event.filters)
        else:
            self._later_parameters.take(event)

    def smoothed(self, state: LoopState) -> LoopState:
        """The filter's state at the point that the pass has reached, with the later readings in it."""
        lost = ~np.isfinite(self._adjoint.sum(axis=(1, 2)) + self._covariance.sum(axis=(1, 2)))
        if lost.any():  # in the step that a filter was repaired after
            self._forget(lost)
        belief, errors = state.belief, state.errors or Errors()
        P, own = belief.covariance, errors.parameters
        move, covariance = times(P, self._whole_adjoint()), P - P @ self._covariance @ P
        if own and (revised := self._parameters):
            move += times(own.sensitivity, revised.theta - own.theta)
            own = revised._replace(factors=own.factors).with_sensitivity(
                self._columns("parameters", own.sensitivity, P)
            )
        silence: Floats | None
        if errors.silence is None:
            self._inputs = None
        if errors.silence is not None and (later := self._inputs):
            share = later.correlation(scaled := errors.silence * later.scale)[:, None]
            columns = self._columns("silence", scaled, P)
            known, silence = columns * share, columns * np.sqrt(1 - share**2)
            move += times(known, later.mean)
            covariance += (known - known @ later.covariance - 2 * P @ later.cross) @ known.mT
        else:
            silence = self._if_any("silence", errors.silence, P)
        # Only rounding can make a variance negative, and then shows how large it is.
        variance = covariance.diagonal(0, 1, 2)
        least = np.maximum(np.abs(variance), _ROUNDING * belief.variance)
        covariance = symmetric(covariance) + diagonal(least - variance)
        smoothed = self._filters.start(self._filters.shifted(belief, move).mean, covariance)
        if common := errors.common:
            # What a sensor of a total takes from a variance shrinks with that variance.
            left = np.divide(least, belief.variance, out=np.ones(least.shape), where=belief.variance > 0)
            taking = common.belief.covariance.diagonal(0, 1, 2)[:, None] < 0
            common = common._replace(states=common.states * np.where(taking, np.sqrt(left)[..., None], 1.0))
        misfit = self.misfit.error(state, self._if_any("misfit", errors.misfit, P))
        return state._replace(
            belief=smoothed._replace(sensitivity=self._if_any("sensitivity", belief.sensitivity, P)),
            errors=Errors(own, silence, misfit, None, common).or_none() or state.errors,
        )

    def _whole_adjoint(self) -> Floats:
        """With the smoothed parameters in place of the launch file's."""
        adjoint = self._adjoint[..., 0]
        if self._parameters and "parameters" in self._errors:
            return adjoint - times(self._errors["parameters"], self._parameters.theta)
        return adjoint

    def _columns(self, kind: str, filtered: Floats, P: Floats) -> Floats:
        return filtered - P @ self._errors[kind] if kind in self._errors else filtered

    def _if_any(self, kind: str, filtered: Floats | None, P: Floats) -> Floats | None:
        """For a kind of error that comes and goes. One that comes later reaches back through the readings."""
        if filtered is not None:
            return self._columns(kind, filtered, P)
        if kind not in self._errors:
            return None
        columns = -P @ self._errors[kind]
        if ((columns * columns).sum(axis=2) <= NEGLIGIBLE * P.diagonal(0, 1, 2)).all():
            del self._errors[kind]
        return columns

    def _map(self, change: Callable[[Floats], Floats]) -> None:
        """Multiplies each adjoint from the left, and their covariance from both sides."""
        self._adjoint, self._covariance = change(self._adjoint), change(change(self._covariance).mT)
        self._errors = {kind: change(one) for kind, one in self._errors.items()}
        if self._inputs:
            self._inputs.cross = change(self._inputs.cross)

    def _forget(self, filters: Mask) -> None:
        self._map(lambda adjoint: np.where(filters[:, None, None], 0.0, adjoint))
