"""The dominant mode of a large matrix, without ever making it dense."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ...graphs.arrays import Floats, Indices

DENSE_UP_TO = 500  # a dense solver is exact but cubic, and ARPACK gives only `_TOLERANCE`
_POWER = 32  # steps taken as one, which spreads the eigenvalues that crowd near the unit circle
_TOLERANCE = 1e-3  # of the radius of a power of the matrix; much less, and crowded modes would not converge
_SHIFT = 1 + 1e-7  # not 1 itself, which is an eigenvalue of a closed plant


class Mode(NamedTuple):
    radius: float
    shape: Floats
    """The size of each entry of the eigenvector."""
    error: float = 0.0
    """Roughly how far off the radius may be, where that is more than rounding."""


def of_matrix(matrix: sparse.csr_array) -> Mode:
    """Solves each strongly connected block by itself, since together they are ill conditioned."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    _, labels = connected_components(matrix, connection="strong")
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    diagonal = np.abs(matrix.diagonal()).tolist()

    def of(part: Indices) -> Mode:
        return Mode(diagonal[part[0]], np.ones(1)) if len(part) == 1 else _of_part(matrix[part][:, part])

    mode, part = max(((of(part), part) for part in parts), key=lambda pair: pair[0].radius)
    shape = np.zeros(len(labels))
    shape[part] = mode.shape
    return mode._replace(shape=shape)


def of_map(step: Callable[[Floats], Floats], size: int, power: int = 1) -> Mode:
    """Finds the mode of the matrix by which `step` multiplies. A large one is raised to `power` first."""
    if size <= DENSE_UP_TO:
        return _largest(*np.linalg.eig(step(np.eye(size))))

    def steps(vector: Floats) -> Floats:
        column = vector.reshape(-1, 1)
        for _ in range(power):
            column = step(column)
        return column

    operator = LinearOperator((size, size), steps, dtype=float)
    try:
        mode = _largest(*eigs(operator, 1, v0=_start(size), ncv=30, tol=_TOLERANCE, maxiter=12))
        error = _TOLERANCE
    except ArpackError:
        mode, error = _growth(steps, size), 10 * _TOLERANCE
    return Mode(mode.radius ** (1 / power), mode.shape, error / power)


def _of_part(matrix: sparse.csr_array) -> Mode:
    size = matrix.shape[0]
    mode = of_map(lambda columns: matrix @ columns, size, _POWER)
    if size > DENSE_UP_TO:
        # A slow error is an eigenvalue next to 1, and inverting about 1 finds its distance to many digits.
        with suppress(RuntimeError):
            slow = _largest(*eigs(matrix.tocsc(), 1, sigma=_SHIFT, v0=_start(size), tol=1e-4, maxiter=30))
            if slow.radius >= mode.radius - 2 * mode.error:
                return slow
    return mode


def _growth(step: Callable[[Floats], Floats], size: int) -> Mode:
    """The mean growth of one vector, for when too many modes are alike for Arnoldi's method to pick one."""
    vector, logs = _start(size), []
    for _ in range(200):
        vector = step(vector).ravel()
        if not (norm := np.linalg.norm(vector)):
            return Mode(0.0, vector)
        vector = vector / norm
        logs.append(np.log(norm))
    return Mode(float(np.exp(np.mean(logs[100:]))), np.abs(vector))


def _largest(values: np.ndarray, vectors: np.ndarray) -> Mode:
    index = np.abs(values).argmax()
    return Mode(float(abs(values[index])), np.abs(vectors[:, index]))


def _start(size: int) -> Floats:
    return np.random.default_rng(0).standard_normal(size)
