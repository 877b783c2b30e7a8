"""Whether the errors of all leaves together die away, and how fast.

The state is every leaf's error, overlap included, and the error of every boundary value that a leaf holds.
With several periods the system repeats after their least common multiple, and the radius is that of one
such cycle, given per tick.

Under `aggregate` the boundaries come from parents, which adopt their pseudo-measurements.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...graphs.arrays import Floats
from ..planning import Design
from . import spectrum
from .error_dynamics import ErrorDynamics, sources

MOST_CYCLE = 2000
"""The most observers' steps in a cycle. Each product with the cycle's matrix runs through them all."""
_ROUNDING = 1e-10  # a radius this near to 1 cannot be told from 1 by a dense eigenvalue solver


@dataclass(frozen=True)
class Stability:
    verdict: Literal["stable", "marginal", "unstable"]
    radius: float
    """What one tick of the network multiplies the slowest error by."""
    time_constant: float
    """Seconds in which that error shrinks, or if unstable grows, by a factor e. Infinite if marginal."""
    vertex: str
    """Where that error is largest."""
    closed: list[str]
    """Vertices that have no sensor among them and lose nothing to any other."""


def stability(design: Design, dynamics: list[ErrorDynamics]) -> Stability | None:
    """Judges the coupled errors. Returns None if the periods' common multiple is too long to analyse."""
    coupled = _CoupledErrors(design, dynamics)
    strides = np.unique(np.r_[coupled.stride, coupled.sent]).tolist()
    cycle = math.lcm(*strides)
    if sum(cycle // stride for stride in strides) > MOST_CYCLE:
        return None
    if len(strides) == 1:
        mode = spectrum.of_matrix(coupled.matrix())
    else:
        ticks = sorted({tick for stride in strides for tick in range(stride, cycle + 1, stride)})
        size = sum(coupled.B.shape)
        mode = spectrum.of_map(lambda state: coupled.run(state, ticks), size, math.ceil(32 / len(ticks)))

    radius, closed = mode.radius ** (1 / cycle), closed_vertices(design)
    vertices = np.concatenate([leaf.vertices for leaf in dynamics] + [leaf.boundary for leaf in dynamics])
    vertex = design.nominal.names[vertices[mode.shape.argmax()]]
    tolerance = max(mode.error, _ROUNDING)
    if mode.radius > 1 + tolerance:
        return Stability("unstable", radius, design.launch.period / math.log(radius), vertex, closed)
    # A closed part comes first, as leaves that hold their neighbours still would make it look stable.
    if closed or mode.radius >= 1 - tolerance:
        return Stability("marginal", 1.0, math.inf, closed[0] if closed else vertex, closed)
    time_constant = -design.launch.period / math.log(radius) if radius else 0.0
    return Stability("stable", radius, time_constant, vertex, closed)


def closed_vertices(design: Design) -> list[str]:
    """Lists the vertices whose energy is conserved and unobservable, so that an error in it stays."""
    nominal = design.nominal
    A = nominal.A.tocoo(copy=True)
    A.eliminate_zeros()
    count, part = connected_components(A, connection="strong")
    power = A.data * nominal.capacitance[A.row] * (part[A.row] == part[A.col])
    lost, moved = (np.bincount(A.col, each, len(part)) for each in (-power, np.abs(power)))
    feeds_others = np.bincount(A.col, part[A.row] != part[A.col], len(part)) > 0
    opened = np.bincount(part, (lost > 1e-13 * moved) | feeds_others | (design.precision > 0), count) > 0
    return [nominal.names[vertex] for vertex in np.flatnonzero(~opened[part])]


class _CoupledErrors:
    """The leaves' `ErrorDynamics`s side by side, with boundary = W e' + L (prior - e)."""

    def __init__(self, design: Design, dynamics: list[ErrorDynamics]) -> None:
        self.F, self.B, self.C = (
            sparse.csr_array(sparse.block_diag([sparse.coo_array(getattr(leaf, name)) for leaf in dynamics]))
            for name in "FBC"
        )
        nominal, period = design.nominal, design.launch.period
        strides = [round(leaf.node.period / period) for leaf in dynamics]
        self.stride = np.repeat(strides, [len(leaf.vertices) for leaf in dynamics])
        self.taken = np.repeat(strides, [len(leaf.boundary) for leaf in dynamics])
        by_leaf = sources(design)
        feeds = [feed for leaf in dynamics for feed in by_leaf[leaf.node]]
        self.sent = self.taken.copy()
        """For each boundary value: the stride of its sender, as `taken` is that of its user."""
        for row, feed in enumerate(feeds):
            if feed:
                self.sent[row] = round(feed[0].period / period)
        # A vertex can be in several windows, and only its owner's estimate is sent.
        owned = np.concatenate([np.arange(len(leaf.vertices)) < leaf.owned for leaf in dynamics])
        means = nominal.means([feed[1] if feed else [] for feed in feeds])
        vertices = np.concatenate([leaf.vertices for leaf in dynamics])
        self.W = means[:, vertices] @ sparse.diags_array(owned.astype(float))
        self.L = self.W @ sparse.diags_array(np.concatenate([leaf.extrapolation_share for leaf in dynamics]))

    def matrix(self) -> sparse.csr_array:
        """One step, when all observers have the same period."""
        prior = sparse.hstack([self.F, self.B], format="csr")
        after = self.C @ prior
        drift = prior - sparse.eye_array(*prior.shape)
        return sparse.vstack([after, self.W @ after + self.L @ drift], format="csr")

    def run(self, state: Floats, ticks: list[int]) -> Floats:
        """One cycle, for each column. A leaf steps with the boundary that it had at its previous tick."""
        error, held = np.split(state, [len(self.stride)])
        latest = held
        for tick in ticks:
            prior = self.F @ error + self.B @ held
            drift = prior - error
            error = np.where(tick % self.stride[:, None], error, self.C @ prior)
            latest = np.where(tick % self.sent[:, None], latest, self.W @ error + self.L @ drift)
            held = np.where(tick % self.taken[:, None], held, latest)
        return np.vstack([error, held])
