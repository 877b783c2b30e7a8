"""What goes up: each observer's information on the common variables, and how that adds up by parent."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices
from .layout import CommonBelief, Layout

ATTACHED = -1.0
"""The rank of a belief that is the parent's own from the last tick."""


class Summands(NamedTuple):
    """Each array has a row for each observer. The first five add up."""

    matrix: Floats
    """With `vector`: the information on a step's variables."""
    vector: Floats
    gram: Floats
    """The Gram matrix of the columns, which says what combinations of past errors are worth keeping."""
    slopes: Floats
    """Of the equations' parts, by the driven variables."""
    sums: Floats
    """By `Sum` and driven variable."""
    rank: Floats
    """For each kept variable of the belief that follows, which is offered as the prior: `ATTACHED`, or else
    its variance. It is infinite where the observer knows nothing."""
    mean: Floats
    covariance: Floats
    track: Floats

    @property
    def offer(self) -> CommonBelief:
        return CommonBelief(self.mean, self.covariance, self.track)


def pooled(rows: Summands, parents: Indices, count: int, layout: Layout) -> Summands:
    """A row for each of `count` parents, from those of their children.

    Offers are chosen and never combined, since they may rest on the same readings.
    """
    order = np.argsort(parents, kind="stable")
    present, starts = np.unique(parents.take(order), return_index=True)
    result = Summands(*(np.zeros((count, *part.shape[1:])) for part in rows))
    result.rank[:] = np.inf
    for total, part in zip(result[:5], rows, strict=False):
        total[present] = np.add.reduceat(part.take(order, 0), starts)
    if (rows.rank == ATTACHED).all():
        for total, part in zip(result[5:], rows[5:], strict=True):
            total[present] = part.take(order.take(starts), 0)
        return result
    kept, driven = np.arange(len(layout.kept)), np.arange(len(layout.driven))
    for parent, children in zip(present, np.split(order, starts[1:]), strict=True):
        best = children[rows.rank[children].argmin(axis=0)]
        result.rank[parent], result.mean[parent] = rows.rank[best, kept], rows.mean[best, kept]
        result.covariance[parent] = rows.covariance[best, kept] * (best[:, None] == best)
        result.track[parent] = rows.track[best[layout.driven_kept], :, driven].T
    return result


def merged(children: Sequence[Summands], layout: Layout) -> Summands:
    """From several batches, each of which has a row for every parent."""
    if len(children) == 1:
        return children[0]
    count = len(children[0].vector)
    rows = Summands(*map(np.concatenate, zip(*children, strict=True)))
    return pooled(rows, np.tile(np.arange(count), len(children)), count, layout)
