"""Practical identifiability: which parameters the logs determine, and which only in combination."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...graphs.arrays import Floats

LOOSE = 0.25
"""A value whose logarithm has a larger std is loose: its 95 % interval spans a factor of over 2.5."""
_VAGUE = 10.0  # The std of a logarithm of which nothing is known. It keeps the information invertible.
_TIED = 0.9  # At this correlation, knowing one value would more than halve the std of the other.
_PARALLEL = 0.98  # The squared cosine within which two directions count as one: about 8 degrees.


class LooseGroup(NamedTuple):
    """Parameters that can change together with little effect on the errors. It may have only one member."""

    members: list[int]
    common_scale: bool


def log_stds(information: Floats) -> Floats:
    """The std of each value's logarithm, by the Cramer-Rao bound. The guesses count for nothing here."""
    return np.sqrt(_covariance(information).diagonal())


def loose_groups(information: Floats) -> list[LooseGroup]:
    """The loose parameters, with those that are closely correlated in one group."""
    covariance = _covariance(information)
    std = np.sqrt(covariance.diagonal())
    loose = np.flatnonzero(std > LOOSE)
    if not len(loose):
        return []
    correlation = (covariance / np.outer(std, std))[np.ix_(loose, loose)]
    count, labels = connected_components(np.abs(correlation) > _TIED, directed=False)
    groups = [loose[labels == label] for label in range(count)]
    return [
        LooseGroup(group.tolist(), _is_common_scale(covariance[np.ix_(group, group)])) for group in groups
    ]


def _is_common_scale(covariance: Floats) -> bool:
    """Whether the least known direction is the same factor on all."""
    direction = np.linalg.eigh(covariance)[1][:, -1]
    return len(direction) > 1 and direction.sum() ** 2 > _PARALLEL * len(direction)


def _covariance(information: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(information)
    return (directions / (sizes.clip(0) + _VAGUE**-2)) @ directions.T
