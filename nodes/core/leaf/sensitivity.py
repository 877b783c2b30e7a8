"""What other observers' errors do to a model's states.

An estimator takes what other observers give it as exact. The effect of their errors is followed beside it,
by nudging the model, as the *sway*: one column for the boundary, and one for estimated inputs.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ....graphs.arrays import Floats
from ...estimators.base import Belief
from ...models.base import Model, wrapped

Nudges = Iterable[tuple[int, Floats]]
"""For each column that has a cause: how far the inputs move if those values are off by their std."""


def stepped(sway: Floats | None, model: Model, x: Floats, u: Floats, dt: float, nudges: Nudges) -> Floats:
    sway = np.zeros((len(x), 2)) if sway is None else sway.copy()
    moved = model.step(x, u, dt)
    for column, nudge in nudges:
        other = model.step(x + sway[:, column], u + _or_zero(nudge), dt)
        sway[:, column] = _or_zero(np.subtract(other, moved))
    return sway


def corrected(sway: Floats | None, prior: Belief, posterior: Belief) -> Floats | None:
    """(I - K H) sway. Any Gaussian update has I - K H = P(after) P(before)^-1, so no gain is needed."""
    if sway is None:
        return None
    n = len(sway)
    before, after = prior.variance[:n], posterior.variance[:n]
    unsure = before > 0
    if prior.covariance.ndim == 1:
        return sway * np.where(unsure, after / before, 1.0)[:, None]
    P = prior.covariance[:n, :n]
    share = np.linalg.solve(P + np.diag(np.where(unsure, 1e-9 * before, 1.0)), sway)
    return sway - (P - posterior.covariance[:n, :n]) @ share


def in_outputs(sway: Floats | None, model: Model, x: Floats, u: Floats, nudges: Nudges) -> Floats:
    """The variance that it adds to each output."""
    variance, y = np.zeros(len(model.output_names)), None
    for column, nudge in nudges:
        y = model.measure(x, u) if y is None else y
        other = model.measure(x if sway is None else x + sway[:, column], u + _or_zero(nudge))
        variance += _or_zero(wrapped(np.subtract(other, y), model.angle_mask)) ** 2
    return variance


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
