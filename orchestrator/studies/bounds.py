"""The ultimate error bounds of Tannous 2020, section 3.5.3, with its class K functions worked out.

A leaf obeys (3.79): bound = noise + disturbance + the sum over its sources of gain x their bound. An error's
size is its largest entry, and each gain is the sum of an absolute impulse response. The norm of a single
step would not do, as it exceeds 1 for most healthy filters.

A parent obeys (3.77) and (3.78). Its pseudo-measurements z are means of its children's states, so their
errors come through with a gain of 1. It adopts them, so its own model and boundary add nothing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...graphs.arrays import Floats
from ..planning import Design
from . import spectrum
from .error_dynamics import ErrorDynamics, sources

SIGMAS = 3  # Gaussian noise has no bound, so it is taken to stay within this many stds
_EXACT_STEPS = 128  # more would tighten the bound on a slow, oscillating response, at a product each
_MOST_DOUBLINGS = 30  # 10^11 steps, in which the slowest contraction that is accepted, 1 - 1e-8, dies away


@dataclass
class ErrorBound:
    contraction: float
    """The spectral radius of one step of this observer alone."""
    noise: float
    """The most error that its readings' noise can cause."""
    disturbance: float
    gain: float
    """Error for each unit of error in its boundary, or in its children."""
    ultimate: float = math.inf
    slope: float = math.inf
    """What `ultimate` grows by for each unit that a held boundary value is off besides: the paper's d."""


@dataclass
class ErrorBounds:
    observers: dict[str, ErrorBound]
    loop_gain: float
    """The spectral radius of the gains between observers. Bounds as in Theorem 1 exist if it is below 1."""
    total: float
    """(3.107)."""


def error_bounds(design: Design, dynamics: list[ErrorDynamics]) -> ErrorBounds:
    number = {node: index for index, node in enumerate(design.nodes)}
    children = {node: [child for child in node.children if child in number] for node in design.nodes}
    weight = np.zeros(len(design.nominal.names))
    for vertex, std in design.sensed:
        weight[vertex] += SIGMAS / std
    bounds = {node: ErrorBound(0.0, 0.0, 0.0, 1.0) for node in design.nodes if node.children}
    gains = sparse.lil_array((len(number), len(number)))
    feeds = sources(design)
    for leaf in dynamics:
        bounds[leaf.node], each = _leaf_bound(leaf, weight[leaf.vertices])
        columns = defaultdict(list)
        for column, feed in enumerate(feeds[leaf.node]):
            if feed:
                columns[feed[0]].append(column)
        for source, some in columns.items():
            gains[number[leaf.node], number[source]] = each[:, some].sum(axis=1).max()

    ordered = [bounds[node] for node in design.nodes]
    own = np.array([[one.noise + one.disturbance, one.gain] for one in ordered])
    # A parent's error is at most its worst child's. Inside a loop of gains that is not linear, so there
    # the children's are summed, as in the paper.
    in_loop = design.scheme == "aggregate"
    for node in design.nodes:
        if node.children:
            own[number[node], 1] = 0.0
            for child in children[node] if in_loop else ():
                gains[number[node], number[child]] = 1.0
    result = ErrorBounds({node.name: bounds[node] for node in design.nodes}, math.inf, math.inf)
    if not np.isfinite(own).all():
        return result
    result.loop_gain = spectrum.of_matrix(gains.tocsr()).radius
    if result.loop_gain >= 1 - 1e-9:
        return result
    solved = spsolve(sparse.csc_array(sparse.eye_array(len(number)) - gains), own).reshape(-1, 2)
    for node, (ultimate, slope) in zip(design.nodes[::-1], solved[::-1].tolist(), strict=True):
        if node.children:
            ultimate = max(bounds[child].ultimate for child in children[node])
            slope = max(bounds[child].slope for child in children[node])
        bounds[node].ultimate, bounds[node].slope = ultimate, slope
    result.total = sum(one.ultimate for one in ordered)
    return result


def _leaf_bound(leaf: ErrorDynamics, weight: Floats) -> tuple[ErrorBound, Floats]:
    """Returns the bound, and the gain from each boundary value to each own state and its extrapolation."""
    n, own = len(leaf.F), slice(leaf.owned)
    closed, seen = leaf.C @ leaf.F, np.flatnonzero(weight)
    contraction = float(np.abs(np.linalg.eigvals(closed)).max())
    inputs = np.hstack(
        [
            leaf.P[:, seen] * weight[seen],
            leaf.C * SIGMAS * np.sqrt(leaf.Q.diagonal().clip(0)),
            leaf.C @ leaf.B,
        ]
    )
    if contraction >= 1 - 1e-8:
        return ErrorBound(contraction, math.inf, math.inf, math.inf), np.zeros((1, len(leaf.boundary)))

    # Neighbours are sent the extrapolation, so the bound must cover that as well as the estimate.
    extrapolation_share = leaf.extrapolation_share[own, None]
    system = np.zeros((n + leaf.owned, n + leaf.owned))
    system[:, :n] = np.vstack([closed, closed[own] + extrapolation_share * (leaf.F - np.eye(n))[own]])
    response = np.vstack([inputs, inputs[own]])
    response[n:, len(seen) + n :] += extrapolation_share * leaf.B[own]
    total = _absolute_sum(system, response)[np.r_[: leaf.owned, n : len(system)]]
    parts = np.split(total, [len(seen), len(seen) + n], axis=1)
    noise, disturbance, gain = (float(part.sum(axis=1).max()) for part in parts)
    return ErrorBound(contraction, noise, disturbance, gain), parts[2]


def _absolute_sum(system: Floats, response: Floats) -> Floats:
    """At least the sum over k of |system^k response|: exact at first, then by the triangle inequality."""
    total = np.zeros(response.shape)
    for _ in range(_EXACT_STEPS):
        total += np.abs(response)
        response = system @ response
    jump = np.linalg.matrix_power(system, _EXACT_STEPS)
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(jump).max() < 1e-12:
            break
        total += np.abs(jump) @ total
        jump = jump @ jump
    return total
