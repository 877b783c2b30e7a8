"""Where each common variable is, in the arrays that leaves and parents exchange.

Each ancestor of a leaf has a block, and the top's comes first. Between two ticks a block *keeps*

    driven variables (vertices, and totals that a sensor reads), parameters, and coordinates of past errors

During a step it has more. For each driven variable, those are its mean and its final change over the step,
and a Lagrange multiplier for each of the two sums that drive it. Each noisy input has one too.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, indices
from ..spec import Block


class Layout:
    """The index arrays point into a step's variables, but for those that end in `_kept`."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        kinds: list[list[int]] = [[] for _ in range(8)]
        self.size = 0
        self.ends = [0]
        """For each number of blocks: the variables that those keep."""
        for driven, parameters, history, noises in blocks:
            counts = driven, parameters, history, driven, driven, driven, driven, noises
            for some, count in zip(kinds, counts, strict=True):
                some += range(self.size, self.size + count)
                self.size += count
            self.ends.append(self.ends[-1] + driven + parameters + history)
        self.driven, self.parameters, self.history, self.mean, self.change = map(indices, kinds[:5])
        self.rate, self.slope, self.noises = map(indices, kinds[5:])
        self.kept = np.sort(np.concatenate([self.driven, self.parameters, self.history]))
        self.driven_kept, self.parameters_kept = (
            np.searchsorted(self.kept, some) for some in (self.driven, self.parameters)
        )
        self.transient = self.size == len(self.history)
        """Whether there are only slow modes. Those die away, and a leaf that has lost them does without."""

    def place(self, kind: str, level: int, index: int) -> int:
        """Among all variables of a kind, which is a field of a `Block`."""
        return index + sum(getattr(block, kind) for block in self.blocks[:level])

    def spread(self, kept: Floats) -> Floats:
        """With a step's variables along the last axis, in place of the kept ones."""
        result = np.zeros((*kept.shape[:-1], self.size))
        result[..., self.kept] = kept
        return result

    def assumed(self, belief: CommonBelief) -> Floats:
        """A step's variables, if each driven one changes as in the last step."""
        values = self.spread(belief.mean)
        values[:, self.mean], values[:, self.change] = (
            belief.track[:, Track.MEAN],
            belief.track[:, Track.CHANGE],
        )
        return values

    def spread_both(self, kept: Floats) -> Floats:
        return self.spread(self.spread(kept).mT)


class Track(IntEnum):
    """What is remembered of each driven variable, beside its estimate."""

    MEAN = 0
    """With `CHANGE`: what it did in the last step, which a leaf assumes for the next."""
    CHANGE = 1
    SURPRISE = 2
    """The mean square of that assumption's error."""
    STEPS = 3
    """The mean square of its changes."""
    QUICK = 4
    """With `SLOW`: running means of the score of its equation."""
    SLOW = 5
    EXCESS = 6
    """The variance that its equation is given while it does not fit."""
    ERROR = 7
    """How far errors that last may have put it off."""
    MISFIT = 8
    """1 if its equation does not fit."""
    MISLED = 9
    """1 if that of a leaf that drives it does not."""
    PARTIAL = 10
    """1 if a leaf that drives it is absent."""


class Sum(IntEnum):
    """What each leaf adds for each driven variable, beside its information."""

    PARTS = 0
    """1 if it has a part of the equation."""
    REGULAR = 1
    """1 if that is from a step of the usual length."""
    MISFITS = 2
    INTENSITY = 3
    """Of the variable's own process noise."""
    NOISE = 4
    """The std of its part, from noisy inputs."""
    LASTING = 5
    """The error of its part, from silent inputs and misfits."""


class CommonBelief(NamedTuple):
    """Of the kept variables. It has a row for each observer."""

    mean: Floats
    covariance: Floats
    """It is symmetric, but the part for past errors need not be positive."""
    track: Floats
    """By row, `Track` and driven variable."""

    def rows(self, at: Indices) -> CommonBelief:
        return CommonBelief(*(part.take(at, 0) for part in self))

    def above(self, upper: Layout) -> CommonBelief:
        """Only the first blocks."""
        kept = len(upper.kept)
        return CommonBelief(
            self.mean[:, :kept], self.covariance[:, :kept, :kept], self.track[..., : len(upper.driven)]
        )


def step_covariance(layout: Layout, kept: Floats, changes: Floats) -> Floats:
    """Of a step's variables, if each driven one is a random walk whose `changes` have that variance."""
    covariance = layout.spread_both(kept)
    covariance[:, layout.change, layout.change] = changes
    covariance[:, layout.mean, layout.mean] = changes / 3
    covariance[:, layout.mean, layout.change] = covariance[:, layout.change, layout.mean] = changes / 2
    covariance[:, layout.noises, layout.noises] = 1.0
    return covariance
