"""What a batch of leaves keeps of the common variables, and how that goes into its own belief and out of it.

A leaf's error is U c + e, where c is the error of the common variables and e has the filter's own covariance.
A common vertex or total is a state of the leaf's model that has no dynamics there, and a common parameter is
one of its parameters. In the leaf's own covariances those are *pinned*: they have no variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask
from ....graphs.numerics.gaussian import diagonal, positive_part, regression, symmetric, times
from ..filters.parameters import ParameterBelief, single
from ..spec import FilterSpec
from .layout import CommonBelief, Layout, Track

_FIRST = -1  # the basis of the slow modes at the start, which no answer has
_MOST_TAKEN = 0.8  # 0.5 and 0.9 were stable too, and a little less accurate on a rod with few sensors


class Pins(NamedTuple):
    """Index arrays of equal length, with an entry for each filter's pinned states, parameters or inputs."""

    filter: Indices
    row: Indices
    variable: Indices
    """Among the common variables of its kind."""

    @classmethod
    def of(
        cls, specs: Sequence[FilterSpec], kind: str, names: Sequence[Sequence[str]], layout: Layout
    ) -> Pins:
        found = [
            (index, list(names[index]).index(name), layout.place(kind, *place))
            for index, spec in enumerate(specs)
            for name, place in getattr(spec.common, kind).items()
        ]
        return cls(*np.array(found, np.intp).reshape(-1, 3).T.copy())

    def mask(self, shape: tuple[int, ...]) -> Mask:
        mask = np.zeros(shape, bool)
        mask[self.filter, self.row] = True
        return mask


class StepSums(NamedTuple):
    """What a step has added up so far, by filter."""

    elapsed: float
    """The share of the step."""
    moved: Floats
    """By the predictions: each state's columns, and then its mean."""
    slopes: Floats
    """With the next two: the sums of M, of the innovations, and of their covariance."""
    innovation: Floats
    noise: Floats


class Parts(NamedTuple):
    """A leaf's parts of the equations at the end of a step, by filter and multiplier."""

    mean: Floats
    rows: Floats
    """Their slopes by the step's variables."""
    covariance: Floats
    """That of the leaf's own errors in them with those in the whole sums."""
    slopes: Floats
    """By the leaf's own states."""
    noise: Floats
    """The std from noisy inputs."""
    lasting: Floats
    """The error from silent inputs."""
    window: tuple[Floats, Floats | None]
    """The slopes of all terms in the window, by the states and by the parameters. A smoother needs them."""


class Columns(NamedTuple):
    """Between two ticks the variables are the kept ones, and during a step they are the step's."""

    states: Floats
    """U: by filter, state and variable."""
    parameters: Floats | None
    belief: CommonBelief
    """Its mean is what the leaf's own mean assumes."""
    basis: tuple[int, ...]
    """That of the parents' answer, or nothing if the belief is the leaf's own."""
    sums: StepSums | None = None
    parts: Parts | None = None

    def variance(self, rows: Floats) -> Floats:
        """What the common variables add to some quantities. It can be negative."""
        return np.einsum("fij,fij->fi", rows @ self.belief.covariance, rows)


def bounded(U: Floats, own: Floats, covariance: Floats) -> Floats:
    """The columns, with the negative ones scaled down where they take too much of a state's `own` variance.

    Columns cross a window's boundary, and its own covariance does not. What a precise sensor of a sum takes
    away could so come to exceed what is there, and the filter would diverge.
    """
    variances = covariance.diagonal(0, 1, 2)
    taken, most = times(U * U, np.maximum(-variances, 0.0)), _MOST_TAKEN * np.maximum(own, 0.0)
    if not np.count_nonzero(over := taken > most):
        return U
    scale = np.sqrt(np.divide(most, taken, out=np.ones(taken.shape), where=over))
    return U * np.where(variances[:, None] < 0, scale[..., None], 1.0)


def folded(P: Floats, own: ParameterBelief | None, columns: Columns) -> tuple[Floats, ParameterBelief | None]:
    """The covariances of a leaf that estimates the common variables itself."""
    U = columns.states if columns.parameters is None else np.hstack([columns.states, columns.parameters])
    return _split(positive_part(_joint(P, own) + U @ columns.belief.covariance @ U.mT), own)


def joined(
    mean: Floats,
    P: Floats,
    own: ParameterBelief | None,
    pins: tuple[Pins, Pins],
    layout: Layout,
    track: Floats,
) -> tuple[Floats, ParameterBelief | None, Columns]:
    """The reverse: the covariances given the common variables, and the regression on those."""
    joint, n, (states, parameters) = _joint(P, own), P.shape[1], pins
    values = mean if own is None else np.hstack([mean, own.theta])
    pick = np.zeros((len(P), len(layout.kept), joint.shape[1]))
    pick[states.filter, layout.driven_kept[states.variable], states.row] = 1.0
    pick[parameters.filter, layout.parameters_kept[parameters.variable], n + parameters.row] = 1.0
    cross = joint @ pick.mT
    U = regression(cross, covariance := symmetric(pick @ cross))
    free = 1 - pick.sum(axis=1)[..., None]
    P, own = _split(positive_part(joint - U @ cross.mT) * free * free.mT, own)
    U = U * free + pick.mT
    belief = CommonBelief((pick @ values[..., None])[..., 0], covariance, track)
    return P, own, Columns(U[:, :n], None if own is None else U[:, n:], belief, ())


def with_modes(P: Floats, specs: Sequence[FilterSpec], layout: Layout) -> tuple[Floats, Columns]:
    """Splits the initial covariance `P` into the slow modes and the rest."""
    (count, order, _), size = P.shape, len(layout.kept)
    U = np.zeros((count, order, size))
    for rows, spec in zip(U, specs, strict=True):
        for row, name in zip(rows, spec.model.states, strict=False):
            if spec.common and (mode := spec.common.modes.get(name)):
                row[mode[0]] = mode[1]
    belief = CommonBelief(
        np.zeros((count, size)), diagonal(np.ones((count, size))), np.zeros((count, len(Track), 0))
    )
    return P - U @ U.mT, Columns(U, None, belief, (_FIRST,) * len(layout.blocks))


def _joint(P: Floats, own: ParameterBelief | None) -> Floats:
    """The covariance of the states and the parameters."""
    if own is None:
        return P
    cross = own.sensitivity @ own.covariance
    return np.block([[P + cross @ own.sensitivity.mT, cross], [cross.mT, own.covariance]])


def _split(joint: Floats, own: ParameterBelief | None) -> tuple[Floats, ParameterBelief | None]:
    if own is None:
        return joint, None
    n = own.sensitivity.shape[1]
    cross, covariance = joint[:, :n, n:], joint[:, n:, n:].copy()
    sensitivity = regression(cross, covariance)
    own = own._replace(covariance=covariance, rounded=single(covariance), sensitivity=single(sensitivity))
    return positive_part(joint[:, :n, :n] - sensitivity @ cross.mT), own
