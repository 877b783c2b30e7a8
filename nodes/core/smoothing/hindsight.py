"""What later readings say of the errors that a filter follows beside its covariance."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import absorb, inverse, times
from ..filters.parameters import ParameterBelief, single
from .trace import Forgot, HeardAgain, Noted


class LaterParameters:
    """The backward half of a two-filter smoother: the information that later readings have on theta.

    It forgets where the forward filter did, so a reading's weight fades equally in both directions of time.
    """

    def __init__(self) -> None:
        self._matrix: Floats | None = None
        self._vector: Floats | float = 0.0

    def take(self, event: Noted | Forgot) -> None:
        if isinstance(event, Noted):
            read = event.present[..., None]
            slopes = np.nan_to_num(np.where(read, event.slopes, 0.0).astype(float))
            noise = np.where(read & read.mT, event.noise, np.eye(read.shape[1]))
            weighted = np.nan_to_num(slopes.mT @ inverse(noise))
            self._matrix = weighted @ slopes + (0.0 if self._matrix is None else self._matrix)
            self._vector = self._vector + times(weighted, np.where(event.present, event.innovation, 0.0))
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
