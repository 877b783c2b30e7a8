"""The interface of an estimator, and the types that pass through it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...graphs.arrays import Floats, Indices
from ...graphs.numerics.gaussian import as_matrix, log_density, predict
from ..models.base import Model, wrapped

_IN_ORDER = np.arange(256).tobytes()  # recognises readings of all outputs in order, which need no gathering
_new, _ARRAY = tuple.__new__, np.ndarray  # looked up once, which shows in a call this short


class Belief(NamedTuple):
    """An estimator's whole state. It is never changed in place, so it can be kept to rewind to."""

    mean: Floats
    covariance: Floats
    """A matrix. An estimator that keeps no correlations may give only its diagonal."""
    memory: Any = None
    """Whatever else the estimator needs: numbers, None, arrays of up to three dimensions, and tuples of
    those. It goes into checkpoints, and comes back as plain tuples and read-only arrays."""

    @property
    def variance(self) -> Floats:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()


class _Readings(NamedTuple):
    outputs: Indices
    """The place of each one's output in the model's `output_names`."""
    values: Floats
    variance: Floats
    """Of each one's error, with the model's `output_noise` already in it."""


class Readings(_Readings):
    """What some sensors read at one time. There is at least one, and two may read the same output.

    Lists and numbers are checked and made into arrays, and one variance may stand for all. Three arrays are
    taken as they are, since an observer makes these at every tick.
    """

    __slots__ = ()

    def __new__(cls, outputs: ArrayLike, values: ArrayLike, variance: ArrayLike) -> Readings:
        if type(outputs) is type(values) is type(variance) is _ARRAY:
            return _new(cls, (outputs, values, variance))
        return _new(cls, _checked(outputs, values, variance))

    def against(self, model: Model, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Returns the innovation, reading minus output at `x`, and the Jacobian H of those outputs."""
        rows, angles = self.outputs, model.angle_mask
        y, H = model.linearise_outputs(x, u)
        if len(rows) != len(y) or not _IN_ORDER.startswith(rows.tobytes()):
            y, H, angles = y[rows], H.take(rows, 0), None if angles is None else angles[rows]
        return self.values - y if angles is None else wrapped(self.values - y, angles), H


def _checked(outputs: ArrayLike, values: ArrayLike, variance: ArrayLike) -> tuple[Indices, Floats, Floats]:
    rows, y, R = np.array(outputs, ndmin=1), np.array(values, float, ndmin=1), np.array(variance, float)
    if not rows.size:
        raise ValueError("there must be at least one reading; without any, leave out `update`")
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0:
        raise ValueError(f"`outputs` must be places in the model's `output_names`, from 0, not {outputs!r}")
    if y.shape != rows.shape or R.shape not in (rows.shape, ()):
        raise ValueError(f"`values` and `variance` must each have a number for each of {len(rows)} `outputs`")
    if not np.isfinite(y).all():
        raise ValueError(f"`values` must be finite, not {values!r}; leave out a reading that is missing")
    if not (np.isfinite(R) & (R >= 0)).all():
        raise ValueError(f"`variance` must be finite and at least 0, not {variance!r}")
    return rows.astype(np.intp), y, np.full(rows.shape, R)


class Estimator(ABC):
    """The base class of estimators. A subclass defines `predict` and `update`.

    Options in a launch file become keyword arguments of `__init__`, which raises ValueError for an option or
    a model that it cannot work with. The same arguments must give the same belief, so whatever carries over
    belongs in `Belief.memory`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def states(self) -> Sequence[str]:
        """The entries of a belief's mean: the model's states, then any that the estimator adds."""
        return self.model.states

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        """Returns the first belief, from the mean and covariance of the model's states."""
        return Belief(mean, covariance)

    @abstractmethod
    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        """The time update: `dt` seconds with the inputs held. It may run several times between updates."""

    @abstractmethod
    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        """The measurement update. `u` has the inputs at the time of the readings."""

    def weigh(self, belief: Belief, u: Floats, readings: Readings) -> tuple[Belief, float]:
        """Returns the result of `update`, and the log-likelihood of the readings under `belief`."""
        n = len(self.model.states)
        innovation, H = readings.against(self.model, belief.mean[:n], u)
        S = predict(as_matrix(belief.covariance, n), H, np.diag(readings.variance))
        return self.update(belief, u, readings), log_density(innovation, S)

    def expect(self, belief: Belief, u: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of every output. Readings are gated against these, and they are published."""
        n = len(self.model.states)
        x, P = belief.mean[:n], belief.covariance
        y, H = self.model.linearise_outputs(x, u)
        variance = H**2 @ P[:n] if P.ndim == 1 else (H @ P[:n, :n] * H).sum(axis=1)
        return y, variance

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        """Adds `variance` to each of the model's states, after a gap or a run of rejected readings."""
        more = np.pad(variance, (0, len(belief.mean) - len(variance)))
        return belief._replace(
            covariance=belief.covariance + (more if belief.covariance.ndim == 1 else np.diag(more))
        )
