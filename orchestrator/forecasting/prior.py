"""Joins the leaves' beliefs into one belief about the whole plant and its parameters.

A leaf knows the covariance only within its window. Its errors are written as R w, where R is the symmetric
root of that covariance (taken of the correlations, so that units do not matter), and w has one standard
normal number for each vertex of the plant. Each vertex takes its row of R from the leaf that owns it. That
keeps every leaf's own covariance, correlates neighbours through the vertices that their windows share, and
is always positive semi-definite. The parameters' errors are joined in the same way. A variable that a parent
estimates is taken first, as in a Cholesky factor, so its error is shared in full by all the leaves.

What the boundary's error adds to a leaf's is tied to the vertices of that boundary. Whatever else a published
std allows for, such as a misfit, is taken to be fully correlated, and forms one further column.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...graphs.arrays import Floats, Indices, Mask, indices
from ...graphs.dynamics.simulator import symmetric_root
from ...graphs.numerics.gaussian import as_matrix, regression, symmetric
from ...nodes.core.filters.base import BOUNDARY
from ...nodes.core.leaf.state import load_errors
from ...nodes.forecast.state import BatchState
from .spec import ForecastSpec


class Total(NamedTuple):
    """A sum of vertices that a parent estimates."""

    entry: int
    mean: float
    variance: float
    """For given parameters."""
    rest: float
    """The std of all else that its published one allows for."""


class Prior(NamedTuple):
    mean: Floats
    root: sparse.csr_array
    """Of the covariance for given parameters."""
    rest: Floats
    """The further column."""
    theta: Floats
    """The logarithm of each parameter's factor."""
    theta_root: sparse.csr_array
    by_theta: sparse.csr_array
    """The states' errors that go with each column of `theta_root`."""
    ticks: Indices
    """That of each vertex's estimate."""
    totals: list[Total]


class _Filter(NamedTuple):
    """Its vertices, by their places in the plant, and how far the boundary's error puts its own off."""

    own: Indices
    window: Indices
    boundary: Indices
    sensitivity: Floats


class _Blocks:
    """Collects the dense blocks of a sparse matrix."""

    def __init__(self, height: int, width: int) -> None:
        self._shape, self._parts = (height, width), [(np.zeros(0), indices([]), indices([]))]

    def add(self, rows: Indices, columns: Indices, block: Floats) -> None:
        self._parts.append((block.ravel(), rows.repeat(len(columns)), np.tile(columns, len(rows))))

    def matrix(self) -> sparse.csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=self._shape)


def joined(spec: ForecastSpec, states: Sequence[BatchState], factors: Sequence[str]) -> Prior:
    """`factors` are the channels of the plant's parameters."""
    assert spec.plant
    vertex, number = ({name: at for at, name in enumerate(some)} for some in (spec.plant.states, factors))
    n, p = len(vertex), len(number)
    mean, std, ticks = np.zeros(spec.size), np.zeros(spec.size), np.zeros(spec.size, np.intp)
    root, by_theta, theta_root = _Blocks(n, n), _Blocks(n, p), _Blocks(p, p)
    totals: list[Total] = []
    filters: list[_Filter] = []
    learnt: dict[int, tuple[tuple[bool, float], float, Indices, Floats]] = {}
    for state in states:
        batch, entries = spec.batches[state.address], spec.columns[state.address]
        if batch.filters[0].named:
            continue
        mean[entries], std[entries], ticks[entries] = state.mean, state.std, state.tick
        parameters = load_errors(state.snapshot).parameters
        for index, one in enumerate(batch.filters):
            members = [member for member in batch.members if member.filter == index]
            owned = {name for member in members for name in member.published}
            window = indices(vertex.get(name, -1) for name in one.model.states)  # a total is no vertex
            own = np.flatnonzero((window >= 0) & _among(one.model.states, owned))
            inside = np.flatnonzero(window >= 0)
            P = as_matrix(state.snapshot["covariance"][index], len(window))[np.ix_(inside, inside)]
            rows = _root(P, _among(one.model.states, one.common.driven if one.common else ())[inside])
            root.add(window[own], window[inside], rows[inside.searchsorted(own)])
            if (sensitivity := state.snapshot["sensitivity"]) is not None:
                boundary = indices(vertex[name] for name in one.model.boundary if name in vertex)
                filters.append(
                    _Filter(window[own], window[inside], boundary, sensitivity[index, own, BOUNDARY])
                )
            for at in np.flatnonzero((window < 0) & _among(one.model.states, owned)).tolist():
                entry = spec.names.index(one.model.states[at])
                variance = max(state.snapshot["covariance"][index, at, at], 0.0)
                totals.append(
                    Total(entry, mean[entry], variance, max(std[entry] ** 2 - variance, 0.0) ** 0.5)
                )
            if not parameters:
                continue
            places = indices(at for at, name in enumerate(one.parameters) if name in number)
            columns = indices(number[name] for name in one.parameters if name in number)
            common = _among(list(one.parameters), one.common.parameters if one.common else ())
            spread = _root(parameters.covariance[index][np.ix_(places, places)], common[places])
            by_theta.add(window[own], columns, parameters.sensitivity[index][np.ix_(own, places)] @ spread)
            published = {place for member in members for place, _ in member.parameters.values()}
            for place, column, row in zip(places.tolist(), columns.tolist(), spread, strict=True):
                # As in the status, it is taken from the leaf with the least std among those that publish it.
                rank = place not in published, float(row @ row)
                if column not in learnt or rank < learnt[column][0]:
                    learnt[column] = rank, parameters.theta[index, place], columns, row
    theta = np.zeros(p)
    for column, (_, value, columns, row) in learnt.items():
        theta[column] = value
        theta_root.add(indices([column]), columns, row)
    R, S = root.matrix(), by_theta.matrix()
    R += _boundary_errors(R, filters)
    rest = np.sqrt(np.maximum(std[:n] ** 2 - R.power(2).sum(axis=1) - S.power(2).sum(axis=1), 0.0))
    return Prior(mean[:n], R, rest, theta, theta_root.matrix(), S, ticks[:n], totals)


def _boundary_errors(R: sparse.csr_array, filters: Sequence[_Filter]) -> sparse.csr_array:
    """What each filter's boundary adds to the rows of its own vertices. It is along the boundary's own
    rows outside the window, so it adds to the filter's variance, and goes on while its cause does."""
    n, count = R.shape[0], len(filters)
    effect, window, boundary = (_Blocks(count, n) for _ in range(3))
    for at, one in enumerate(filters):
        effect.add(row := indices([at]), one.own, np.abs(one.sensitivity))
        window.add(row, one.window, np.ones(len(one.window)))
        boundary.add(row, one.boundary, np.ones(len(one.boundary)))
    cause = boundary.matrix() @ R
    cause -= cause.multiply(window.matrix())
    length = np.sqrt(cause.power(2).sum(axis=1))
    scale = np.divide(1, length, out=np.zeros(count), where=length > 0)
    return sparse.csr_array(effect.matrix().T.multiply(scale) @ cause)


def _among(names: Sequence[str], some: Collection[str]) -> Mask:
    return np.array([name in some for name in names], bool)


def _root(covariance: Floats, common: Mask) -> Floats:
    """The columns of the `common` variables have all that their errors explain of the others'."""
    matrix, root = symmetric(covariance), np.zeros(covariance.shape)
    if common.any():
        own, cross = matrix[np.ix_(common, common)], matrix[:, common]
        root[:, common] = regression(cross, own) @ _symmetric_root(own)
        matrix = matrix - root @ root.T
    if not common.all():
        root[np.ix_(~common, ~common)] = _symmetric_root(matrix[np.ix_(~common, ~common)])
    return root


def _symmetric_root(matrix: Floats) -> Floats:
    std = np.sqrt(matrix.diagonal().clip(0))
    scale = np.where(std > 0, std, 1.0)
    return std[:, None] * symmetric_root(matrix / scale / scale[:, None])
