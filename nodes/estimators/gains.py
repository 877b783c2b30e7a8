"""Finds steady-state Kalman gains, and caches the last few."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import correct, predict
from ...graphs.numerics.riccati import steady_posterior

_KEPT = 32  # enough for every subset of five sensors
_NEAR = 1e-3  # of the product of two stds: the constant gain then costs about a millionth in variance


class SteadyState(NamedTuple):
    """The solution of the algebraic Riccati equation for one F, Q, H and R."""

    gain: Floats
    prior: Floats
    posterior: Floats
    tolerance: Floats

    def reached(self, prior: Floats) -> bool:
        return bool((np.abs(prior - self.prior) <= self.tolerance).all())


class SteadyStateCache:
    def __init__(self) -> None:
        # Not a dict: hashing a large matrix costs about as much as the update that it would save.
        self._known: deque[tuple[tuple[bytes, ...], SteadyState | None]] = deque(maxlen=_KEPT)

    def find(self, F: Floats, Q: Floats, H: Floats, R: Floats) -> SteadyState | None:
        """Returns None if the filter never settles, as with a constant or an unobservable drifting state."""
        wanted = R.tobytes(), H.tobytes(), F.tobytes(), Q.tobytes()
        for key, steady in self._known:
            if key == wanted:
                return steady
        try:
            with np.errstate(all="ignore"):
                steady = _solve(F, Q, H, R)
        except np.linalg.LinAlgError:
            steady = None
        self._known.appendleft((wanted, steady))
        return steady


def _solve(F: Floats, Q: Floats, H: Floats, R: Floats) -> SteadyState | None:
    if (solution := steady_posterior(F, Q, H, R)) is None:
        return None
    K, posterior, _, _ = correct(first := predict(solution, F, Q), H, R)
    prior = predict(posterior, F, Q)
    std = np.sqrt(np.maximum(prior.diagonal(), 0))
    steady = SteadyState(K, prior, posterior, _NEAR * np.outer(std, std) + 1e-18 * prior.trace())
    for matrix in steady:
        matrix.flags.writeable = False
    return steady if steady.reached(first) else None
