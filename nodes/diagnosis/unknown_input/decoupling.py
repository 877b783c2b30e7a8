"""One unknown-input observer in discrete time, and whether it exists (Tannous 2020, 6.2).

    x' = A x + B u + E d + noise,    y = C x' + noise,    with nothing known of d

Of the gains L with L C E = E, which keep d out of the error (6.6), this takes the one of least variance.
Its residual is then white, so that thresholds follow from a false-alarm rate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import inverse, joseph

_PARALLEL, _UNSEEN = 1e-4, 1e-7
"""Singular values below which scaled directions count as parallel, and as not seen. E comes from finite
differences, so the first is well above their error. The second is about that of a double eigenvalue."""


class DecoupledUpdate(NamedTuple):
    shift: Floats
    """To add to the predicted state."""
    P: Floats
    d: Floats
    d_variance: Floats
    misfit: float
    """The residual's squared length in standard deviations: chi-square, with `freedom` degrees."""
    freedom: float
    weight: Floats
    """The inverse of the residual's covariance, which is zero along C E."""


def correct(
    P: Floats, C: Floats, R: Floats, E: Floats, CE: Floats, span: Floats, r: Floats, gross: float = math.inf
) -> DecoupledUpdate:
    """The measurement update, from the predicted P, the readings' variances R, and the innovation r.

    With the Kalman filter's S and K:   M = (CE' S^-1 CE)^-1 CE' S^-1,   d = M r,   L = E M + K (I - CE M)

    `CE` includes what d does to the readings directly. `span` is a std for d so wide that it matters only
    where the readings at hand say nothing of d. A misfit beyond `gross` moves the state less, the larger
    it is, so that neither a spike nor a fault that this observer does not allow for spoils slow states.
    """
    K, _, _, W = gaussian.correct(P, C, R)
    seen = CE.T @ W
    D = inverse(seen @ CE + np.diag(span**-2.0))
    M = D @ seen
    weight = W - seen.T @ M
    misfit = max(float(r @ weight @ r), 0.0)
    L = E @ M + (gross / misfit if misfit > gross else 1.0) * (K - K @ CE @ M)
    leak = (E - L @ CE) * np.where(np.isfinite(span), span, 0.0)
    freedom = len(r) - float(np.trace(M @ CE))
    return DecoupledUpdate(
        L @ r, joseph(P, L, C, R) + leak @ leak.T, M @ r, D.diagonal(), misfit, freedom, weight
    )


def obstacle(
    A: Floats, C: Floats, E: Floats, CE: Floats, states: Sequence[str], inputs: Sequence[str]
) -> str | None:
    """The existence condition that fails and its mend, if any. States and readings have like scales.

    1. rank(C E) = rank(E).    2. (C, A1) is detectable, with A1 = A - E (C E)^+ C A.

    A mode that the sensors miss even when all inputs are known never reaches a residual, and is let pass.
    """
    if not E.size:
        return None
    size = np.linalg.norm(np.vstack([E, CE]), axis=0)
    E, CE = (matrix / np.where(size > 0, size, 1.0) for matrix in (E, CE))
    reach = np.linalg.norm(CE, axis=0)
    reach = np.where(reach > _UNSEEN, reach, 1.0)
    E, CE = E / reach, CE / reach
    _, values, turns = np.linalg.svd(CE)
    rank = int((values > _PARALLEL).sum())
    if (needed := np.linalg.matrix_rank(np.vstack([E, CE]), _PARALLEL)) > rank:
        mix = max(turns[rank:], key=lambda turn: float(np.linalg.norm(E @ turn)))
        hidden = [name for name, part in zip(inputs, mix, strict=True) if abs(part) > 0.05]
        what = f"tell {' from '.join(hidden)}" if len(hidden) > 1 else f"see {hidden[0]}"
        return (
            f"rank(CE) is {rank} and rank(E) is {needed}, so within one tick the sensors cannot {what}. "
            f"Add a sensor on {states[int(np.abs(E @ mix).argmax())]}"
        )
    explained = np.linalg.pinv(CE, _PARALLEL) @ C @ A
    A1, lengths = A - E @ explained, np.linalg.norm(C, axis=1, keepdims=True).clip(1e-300)
    left = (C @ A - CE @ explained) / lengths  # what a residual sees of the state one tick before
    for z in np.linalg.eigvals(A1):
        if abs(z) < 1 - 1e-9:
            continue
        modes = _hidden(z, A1, left)
        if len(modes) > len(_hidden(z, A, C / lengths)):
            told = f"{z.real:.4g}" if abs(z.imag) < 1e-9 else f"{z:.4g}"
            where = states[int(np.abs(modes).sum(axis=0).argmax())]
            return (
                f"(C, A1) is not detectable: the mode z = {told}, mostly {where}, does not die away, and "
                f"the sensors cannot tell it from {' and '.join(inputs)}. Add a sensor on {where}"
            )
    return None


def _hidden(z: complex, A: Floats, C: Floats) -> Floats:
    """As rows, the directions of the mode z that C does not see (the Hautus test)."""
    _, values, turns = np.linalg.svd(np.vstack([z * np.eye(len(A)) - A, C]))
    return np.abs(turns[values < _UNSEEN * max(1.0, abs(z))])
