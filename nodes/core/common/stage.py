"""A parent's stage of the filter: it solves for its own block, given the blocks of its ancestors.

    up      own = constant + slope upper + e, with e of covariance (prior^-1 + I)^-1, and the Schur complement
            of the own block goes on to the next parent
    down    the ancestors' solution is put in, and the step's variables are reduced to the kept ones

What the kept variables cannot explain of the leaves' errors is dropped. It is the least that so many
coordinates can leave, measured in the variances of the leaves' states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import diagonal, regression, symmetric, times
from ..filters.parameters import MEMORY
from ..fusion.information import posterior
from ..spec import CommonVariables, ObserverBatch
from .equations import Discretised, Equations, with_changes
from .layout import CommonBelief, Layout
from .sums import Summands

_NEGLIGIBLE = 1e-9  # of the leaves' variances
_GONE = 0.01  # a slow mode is dropped once it adds so much of one state's variance to all states together


class Solution(NamedTuple):
    """What goes down, with a row for each parent."""

    values: Floats
    """Of the step's variables."""
    transform: Floats
    """Their regression on the new kept variables."""
    mean: Floats
    covariance: Floats
    track: Floats

    @property
    def belief(self) -> CommonBelief:
        return CommonBelief(self.mean, self.covariance, self.track)

    def rows(self, at: np.ndarray) -> Solution:
        return Solution(*(part.take(at, 0) for part in self))


class Eliminated(NamedTuple):
    """A step for which the ancestors have yet to be solved."""

    given: Summands
    step: Discretised
    constant: Floats
    slope: Floats
    covariance: Floats
    upward: Summands


class ParentStage:
    def __init__(self, batch: ObserverBatch, period: float) -> None:
        assert batch.common
        blocks, members = batch.common.blocks, [one.common or CommonVariables() for one in batch.members]
        self.layout, self.upper, self._own = Layout(blocks), Layout(blocks[:-1]), Layout(blocks[-1:])
        own, upper = self._own, self.upper
        self._equations = Equations(members, len(own.driven), period) if len(own.driven) else None
        self._has_totals = any(one.totals for one in members)
        self._step, self._kept = slice(upper.size, None), slice(len(upper.kept), None)
        self._driven = slice(len(upper.driven), None)
        self._changes, self._multipliers = np.r_[own.mean, own.change], np.r_[own.rate, own.slope]
        self._named = np.eye(own.size)[np.r_[own.driven, own.parameters]]
        """From the step's variables to the values at its end."""
        self._named[range(len(own.driven)), own.change] = 1.0
        self._history = np.arange(len(own.history)) < np.array([one.history for one in members])[:, None]
        self._stated = np.zeros((len(members), len(own.parameters)))
        """The information of each parameter's tolerance."""
        for row, one in zip(self._stated, members, strict=True):
            row[: len(one.parameters)] = np.power(list(one.parameters.values()), -2.0)

    def up(self, given: Summands) -> Eliminated:
        own, at, above = self._own, self._step, self.upper.size
        mean, prior, tie = self._prior(given.offer)
        step = Discretised(*np.zeros((4, len(mean), 0, 0)))
        if self._equations:
            step = self._with_equations(self._equations, given, prior)
            given = given._replace(matrix=self._without_own_share(given.matrix, step.own_share))
        matrix, vector = given.matrix[:, at, at], given.vector[:, at]
        constant, covariance = posterior(mean, prior, matrix, vector)
        if self._equations and self._has_totals:
            tests = self._evidence(
                given, step, self._provisional(given, constant, covariance, tie), covariance
            )
            if (
                own_track := self._equations.contradicted(given.track[..., self._driven], *tests)
            ) is not None:
                given = given._replace(track=np.dstack([given.offer.above(self.upper).track, own_track]))
                step = self._with_equations(self._equations, given, prior)
                constant, covariance = posterior(mean, prior, matrix, vector)
        if not above:
            return Eliminated(given, step, constant, np.zeros((len(mean), own.size, 0)), covariance, given)
        slope = tie - covariance @ (given.matrix[:, at, :above] + matrix @ tie)
        before, after = (_under_identity(one) for one in (tie, slope))
        driven = len(self.upper.driven)
        upward = Summands(
            symmetric(before.mT @ given.matrix @ after),
            times(before.mT, given.vector - times(given.matrix[:, :, at], constant)),
            after.mT @ given.gram @ after,
            given.slopes[:, :driven, :driven],
            given.sums[..., :driven],
            given.rank[:, : len(self.upper.kept)],
            *given.offer.above(self.upper),
        )
        return Eliminated(given, step, constant, slope, covariance, upward)

    def down(self, done: Eliminated, upper: Solution | None) -> Solution:
        """`upper` has a row for each member."""
        given, own, count = done.given, self._own, len(done.constant)
        if upper is None:
            upper = Solution(np.zeros((count, 0)), np.zeros((count, 0, 0)), *given.offer.above(self.upper))
        values = done.constant + times(done.slope, upper.values)
        everything = np.concatenate([upper.values, values], axis=1)
        transform, covariance = self._reduced(done.covariance, given.gram[:, self._step, self._step])
        track = given.track[..., self._driven]
        if self._equations:
            tests = self._evidence(given, done.step, everything, done.covariance)
            variance = covariance.diagonal(0, 1, 2)[:, own.driven_kept]
            track = self._equations.tested(track, done.step, given.sums[..., self._driven], *tests, variance)
            variance = done.covariance[:, own.change, own.change]
            holding = self._equations.holding(given.sums[..., self._driven])
            track = with_changes(track, values[:, own.mean], values[:, own.change], np.abs(variance), holding)
        padding = ((0, 0), (0, len(own.history)))
        mean, track = np.pad(values @ self._named.T, padding), np.concatenate([upper.track, track], axis=2)
        if not self.upper.size:
            return Solution(values, transform, mean, covariance, track)
        carried = done.slope @ upper.transform
        tie = np.pad(self._named @ carried, (*padding, (0, 0)))
        cross = tie @ upper.covariance
        return Solution(
            everything,
            np.block(
                [
                    [upper.transform, np.zeros((count, self.upper.size, len(own.kept)))],
                    [carried - transform @ tie, transform],
                ]
            ),
            np.concatenate([upper.mean, mean], axis=1),
            np.block([[upper.covariance, cross.mT], [cross, covariance + symmetric(cross @ tie.mT)]]),
            track,
        )

    def _prior(self, offer: CommonBelief) -> tuple[Floats, Floats, Floats]:
        """Before the equations, own = mean + tie upper + noise of that covariance."""
        own, kept, above = self._own, self._kept, len(self.upper.kept)
        mean, covariance = offer.mean[:, kept], offer.covariance[:, kept, kept]
        tie = np.zeros((*mean.shape, above))
        if above:
            cross = offer.covariance[:, kept, :above]
            tie = regression(cross, offer.covariance[:, :above, :above])
            mean, covariance = (
                mean - times(tie, offer.mean[:, :above]),
                symmetric(covariance - tie @ cross.mT),
            )
        if len(at := own.parameters_kept):
            # Information on the parameters fades as it does in a leaf, down to that of their tolerances.
            cross = covariance[:, :, at]
            faded = regression(cross, cross[:, at]) - cross * self._stated[:, None]
            covariance = covariance + symmetric(faded @ cross.mT) / MEMORY
        covariance = own.spread_both(covariance)
        covariance[:, own.noises, own.noises] = 1.0
        return own.spread(mean), covariance, own.spread(self.upper.spread(tie).mT).mT

    def _with_equations(self, equations: Equations, given: Summands, prior: Floats) -> Discretised:
        """Writes them into the `prior`. A sum and its multiplier have a covariance of 1, and no variance."""
        at, changes, multipliers = self._driven, self._changes, self._multipliers
        step = equations.of_step(given.slopes[:, at, at], given.sums[..., at], given.track[..., at])
        prior[:, changes[:, None], changes] = step.noise
        prior[:, changes[:, None], multipliers] = step.forcing
        prior[:, multipliers[:, None], changes] = step.forcing.mT
        return step

    def _without_own_share(self, matrix: Floats, share: Floats) -> Floats:
        """The information on g and d, from that on f and h."""
        matrix, change = matrix.copy(), self._own.change + self.upper.size
        for multipliers in (self._own.rate + self.upper.size, self._own.slope + self.upper.size):
            matrix[:, multipliers[:, None], change] += share
            matrix[:, change[:, None], multipliers] += share.mT
        return matrix

    def _evidence(
        self, given: Summands, step: Discretised, values: Floats, covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The information vector and the diagonal of the matrix, on a disturbance of each equation."""
        direction, at = step.forcing[..., : len(self._own.driven)], self._changes + self.upper.size
        rows = direction.mT @ given.matrix[:, at]
        own = rows[..., self._step]
        information = (rows[..., at] * direction.mT).sum(axis=2) - (own @ covariance * own).sum(axis=2)
        return times(direction.mT, given.vector[:, at]) - times(rows, values), information

    def _provisional(self, given: Summands, constant: Floats, covariance: Floats, tie: Floats) -> Floats:
        """All of a step's variables, if the ancestors' are as the leaves assumed."""
        above = self.upper.size
        upper = self.upper.assumed(given.offer.above(self.upper))
        if above:
            pull = given.matrix[:, self._step, :above] + given.matrix[:, self._step, self._step] @ tie
            constant = constant + times(tie - covariance @ pull, upper)
        return np.hstack([upper, constant])

    def _reduced(self, covariance: Floats, gram: Floats) -> tuple[Floats, Floats]:
        """The regression of the step's variables on the new kept ones, and the covariance of those."""
        own, cross = self._own, covariance @ self._named.T
        named = symmetric(self._named @ cross)
        transform = regression(cross, named)
        if not (count := len(own.history)):
            return transform, named
        scale = np.sqrt(gram.diagonal(0, 1, 2))[..., None]
        unit = np.divide(1, scale, out=np.zeros(scale.shape), where=scale > 0)
        root = scale * np.linalg.cholesky(unit * gram * unit.mT + _NEGLIGIBLE * np.eye(own.size))
        weighed = (covariance - transform @ cross.mT) @ root
        sizes, directions = np.linalg.eigh(symmetric(root.mT @ weighed))
        largest = np.argsort(-np.abs(sizes), axis=1, kind="stable")[:, :count]
        sizes = np.take_along_axis(sizes, largest, 1)
        signs = np.sign(sizes) * (
            self._history & (np.abs(sizes) > (_GONE if self.layout.transient else _NEGLIGIBLE))
        )
        directions = np.take_along_axis(directions, largest[:, None], 2)
        past = weighed @ directions * (signs / np.sqrt(np.abs(sizes) + 1e-300))[:, None]
        kept = diagonal(np.pad(signs, ((0, 0), (len(self._named), 0))))
        kept[:, :-count, :-count] = named
        return np.concatenate([transform, past], axis=2), kept


def _under_identity(slope: Floats) -> Floats:
    """From the ancestors' variables to all, given the own ones' `slope` by them."""
    count, _, size = slope.shape
    return np.concatenate([np.broadcast_to(np.eye(size), (count, size, size)), slope], axis=1)
