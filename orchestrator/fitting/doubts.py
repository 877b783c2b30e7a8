"""How well the logs pin each value down, and which values they tell only in combination."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...graphs.arrays import Floats

LOOSE = 0.25
"""A value whose logarithm has a larger std is not pinned down."""
_VAGUE = 10.0  # the std of a logarithm of which nothing is known
_TIED = 0.9


class Doubt(NamedTuple):
    """Values that can move together unseen. One alone is simply not shown by the logs."""

    members: list[int]
    common_scale: bool


def spreads(information: Floats) -> Floats:
    """The std of each value's logarithm, by the Cramer-Rao bound. The guesses count for nothing here."""
    return np.sqrt(_covariance(information).diagonal())


def doubts(information: Floats) -> list[Doubt]:
    covariance = _covariance(information)
    std = np.sqrt(covariance.diagonal())
    loose = np.flatnonzero(std > LOOSE)
    if not len(loose):
        return []
    correlation = (covariance / np.outer(std, std))[np.ix_(loose, loose)]
    count, labels = connected_components(np.abs(correlation) > _TIED, directed=False)
    groups = [loose[labels == label] for label in range(count)]
    return [Doubt(group.tolist(), _scales(covariance[np.ix_(group, group)])) for group in groups]


def _scales(covariance: Floats) -> bool:
    """Whether the least known direction is the same factor on all."""
    direction = np.linalg.eigh(covariance)[1][:, -1]
    return len(direction) > 1 and direction.sum() ** 2 > 0.98 * len(direction)


def _covariance(information: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(information)
    return (directions / (sizes.clip(0) + _VAGUE**-2)) @ directions.T
