"""Makes one filter's belief out of those of the stored filters that have its states and its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import positive_part, pseudo_inverse, regression, symmetric
from .stored import StoredFilter


def assemble(
    names: Sequence[str], suppliers: Mapping[StoredFilter, list[int]], mean: Floats, covariance: Floats
) -> None:
    """Overwrites the entries of a mean and a covariance that each stored filter supplies.

    `names` are states and then parameters. No stored filter has the correlations between all of them. Each
    one's entries are therefore tied to those placed before through the names that it has in common with
    them, by linear regression.
    """
    placed: list[int] = []
    for one, new in suppliers.items():
        x, C = one.joint()
        place = {name: at for at, name in enumerate([*one.place, *one.parameters])}
        common = [at for at in placed if names[at] in place]
        here, there = ([place[names[at]] for at in some] for some in (new, common))
        known, own = C[np.ix_(there, there)], C[np.ix_(here, here)]
        slope = C[np.ix_(here, there)] @ (pseudo_inverse(known) if common else known)
        cross = slope @ covariance[np.ix_(common, placed)]
        block = own + slope @ (covariance[np.ix_(common, common)] - known) @ slope.T
        # Scaling gives each entry the variance that was stored for it, and keeps the covariance positive.
        scale = np.sqrt(own.diagonal().clip(0) / block.diagonal().clip(1e-300))
        mean[new], covariance[np.ix_(new, new)] = x[here], scale[:, None] * block * scale
        covariance[np.ix_(new, placed)] = scale[:, None] * cross
        covariance[np.ix_(placed, new)] = covariance[np.ix_(new, placed)].T
        placed += new


def split(covariance: Floats, n: int) -> tuple[Floats, Floats, Floats]:
    """P, S and T of a `StoredFilter`, from the joint covariance of `n` states and some parameters."""
    P, cross, T = covariance[:n, :n], covariance[:n, n:], symmetric(covariance[n:, n:])
    if not len(T):
        return P, cross, T
    S = regression(cross, T)
    return positive_part(P - S @ cross.T), S, T
