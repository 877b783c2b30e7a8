"""What later readings say of the errors that a filter follows beside its covariance."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import absorb, inverse, times
from ..filters.parameters import ParameterBelief, single
from ..leaf.consistency import limits_for
from ..leaf.gate import WEIGHT
from ..leaf.state import LoopState
from .trace import Forgot, HeardAgain, Noted, Pulled

NEGLIGIBLE = 1e-6
"""Of a variance: an error column that adds less is no longer followed back."""
_CONSISTENT = np.array([1.0, 0.0])[:, None, None]  # the NIS and the bias of a filter that fits
_NOTICEABLE = 1 / 3  # of the way to a limit. For a bias that is 1.5 of its stds, which noise seldom keeps up.
_FADING = 0.9  # of a misfit's error for each step before its onset, as the quick running mean forgets


class LaterParameters:
    """The backward half of a two-filter smoother: the information that later readings have on theta.

    It forgets where the forward filter did, so a reading's weight fades equally in both directions of time.
    """

    def __init__(self) -> None:
        self._matrix: Floats | None = None
        self._vector: Floats | float = 0.0

    def take(self, event: Noted | Pulled | Forgot) -> None:
        if isinstance(event, Noted):
            read = event.present[..., None]
            slopes = np.nan_to_num(np.where(read, event.slopes, 0.0).astype(float))
            noise = np.where(read & read.mT, event.noise, np.eye(read.shape[1]))
            weighted = np.nan_to_num(slopes.mT @ inverse(noise))
            self._matrix = weighted @ slopes + (0.0 if self._matrix is None else self._matrix)
            self._vector = self._vector + times(weighted, np.where(event.present, event.innovation, 0.0))
        elif isinstance(event, Pulled):
            self._vector = self._vector + (0.0 if event.parameters is None else event.parameters)
        elif self._matrix is not None:
            kept = 1 - event.share.reshape(-1, 1)
            self._matrix, self._vector = self._matrix * kept[..., None], self._vector * kept

    def joined(self, earlier: ParameterBelief) -> ParameterBelief:
        """The forward filter's belief, with the later readings in it."""
        if self._matrix is None:
            return earlier
        covariance = absorb(earlier.covariance, self._matrix)
        theta = earlier.theta + times(covariance, self._vector - times(self._matrix, earlier.theta))
        return earlier._replace(theta=theta, covariance=covariance, rounded=single(covariance))


class LaterInputs:
    """The part of the adjoint that belongs to the errors of silent inputs, each in units of its std.

    The filter takes such an error to be constant. That is cautious looking forward, but looking back it would
    let the readings after an outage claim to know all of its course. So the error at an earlier tick is taken
    to be only partly that at the end. Their correlation is the share of the end's error which that tick's
    would have left by itself.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        count, _, inputs = shape
        self.cross = np.zeros(shape)
        """The block of the adjoint's covariance that joins states to inputs. It goes back as an adjoint."""
        self.mean, self.covariance = np.zeros((count, inputs)), np.zeros((count, inputs, inputs))
        self.scale = np.ones(shape)

    def take(self, event: HeardAgain, adjoint: Floats, covariance: Floats) -> None:
        """`adjoint` and `covariance` are those of the states."""
        over = np.count_nonzero(event.columns, axis=1) > 0
        self.cross = np.where(over[:, None], covariance @ event.columns, self.cross)
        self.scale = np.where(over[:, None], event.scale, self.scale)
        self.mean = np.where(over, times(event.columns.mT, adjoint), self.mean)
        rows = event.columns.mT @ self.cross
        self.covariance = np.where(over[..., None], rows, np.where(over[:, None], rows.mT, self.covariance))

    def correlation(self, columns: Floats) -> Floats:
        """By filter and input, for a tick at which the filter has these `columns`."""
        whole = self.covariance.diagonal(0, 1, 2)
        left = (columns * self.cross).sum(axis=1)
        return np.clip(np.divide(left, whole, out=np.zeros(whole.shape), where=whole > 0), 0.0, 1.0)


class LaterMisfit:
    """Dates each misfit back to its onset. The filter's test needs time to be sure of one, and the estimates
    of that time are already off.

    As with a CUSUM test, the onset is found from the running mean that crossed its limit. That is followed
    back to where it was a third of the way there, and its rise is extrapolated to zero.
    """

    def __init__(self, owned: Mask) -> None:
        self._limits = limits_for(owned)[:, :WEIGHT]
        self._crossed = np.zeros(self._limits.shape, bool)
        self._steps = np.zeros(len(owned))
        """By filter: from here back to the onset, if the means that crossed were at a third now."""
        self._error: Floats | None = None

    @property
    def begun(self) -> Mask:
        """By filter: whether a misfit that showed later had begun at the last state given."""
        return self._steps > 0

    def error(self, state: LoopState, smoothed: Floats | None) -> Floats | None:
        """Call it for each state, from the last to the first. `smoothed` is the smoother's own misfit column.

        Readings that do not fit cannot mend a misfit, so the error is never less than the filter's.
        """
        self._date(state)
        parts, later = [state.errors and state.errors.misfit, smoothed], self._error
        variance = state.belief.covariance.diagonal(0, 1, 2)
        if later is not None and (later[..., 0] ** 2 > NEGLIGIBLE * variance).any():
            parts.append(later * np.where(self.begun, 1.0, _FADING)[:, None, None])
        found = [np.abs(one) for one in parts if one is not None]
        self._error = np.max(found, axis=0) if found else None
        return self._error

    def _date(self, state: LoopState) -> None:
        if not (state.misfit or self._steps.any()):
            return
        share = (np.abs(state.record.means[:, :WEIGHT]) - _CONSISTENT) / (self._limits - _CONSISTENT)
        if misfit := state.misfit:
            self._crossed |= (share >= 1) & (misfit.sizes > 0) & (misfit.age == 1)[:, None]
        self._crossed &= share > _NOTICEABLE
        further = self._steps + _NOTICEABLE / (1 - _NOTICEABLE)
        self._steps = np.where(self._crossed.any(axis=(0, 1, 3)), further, np.maximum(self._steps - 1, 0))
