"""Steps plants that are linear in their states by sparse solves, at a cost in proportion to their size.

    x <- x + h phi(h A) (A x + forcing)        phi(z) = (exp(z) - 1) / z

exp is replaced by its Pade approximant of degrees n - 1 and n, which is L-stable, so stiffness costs nothing.
In partial fractions, that takes one complex solve for each pair of poles.

A large plant's covariance is kept as samples. They are stepped by the trapezoidal rule, which keeps the
stationary covariance exact at any length of step.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...graphs.arrays import Floats
from ...graphs.dynamics.compiled import CompiledPlant
from ...graphs.dynamics.nonlinear import NonlinearDynamics
from .prior import Prior

SAMPLES = 1000  # a std is then known to 2.2 %
_THETA_SAMPLES = 400  # 3.5 %. Each costs eight times as much as one of the others.


@cache
def _fractions(degree: int) -> list[tuple[complex, complex]]:
    """The poles in the upper half plane, with the residues of phi. `degree` is even."""
    top, bottom = (
        np.polynomial.Polynomial(
            [sign**k * math.comb(own, k) / math.perm(2 * degree - 1, k) for k in range(own + 1)]
        )
        for own, sign in ((degree - 1, 1), (degree, -1))
    )
    poles = [pole for pole in map(complex, bottom.roots().tolist()) if pole.imag > 0]
    return [(pole, complex(top(pole) / bottom.deriv()(pole)) / pole) for pole in poles]


class LinearSteps:
    """Steps x' = A x + forcing."""

    def __init__(self, A: sparse.csc_array) -> None:
        self.A, self._factors = A, lru_cache(8)(self._factorise)

    def advance(self, columns: Floats, forcing: Floats, dt: float, degree: int) -> Floats:
        """There is a column for each row of inputs, or any number of them if there is one row."""
        stacked = (self.A.shape[0], -1)
        x = columns.reshape(stacked, order="F")
        rates = (self.A @ x + forcing.reshape(stacked, order="F")).astype(complex)
        for pole, residue in _fractions(degree):
            x = x + 2 * dt * (residue * self._factors(dt, pole).solve(rates)).real
        return x.reshape(columns.shape, order="F")

    def trapezoidal(self, columns: Floats, impulses: Floats, dt: float) -> Floats:
        return -2 * self._factors(dt, 2.0).solve(2 * columns + impulses) - columns

    def _factorise(self, dt: float, pole: complex) -> Any:
        return splu(sparse.csc_array(dt * self.A - pole * sparse.identity(self.A.shape[0])))


class SparseSteps(LinearSteps):
    """The plant's equations for some rows of inputs. If their gains differ, each row has its own block."""

    def __init__(self, plant: CompiledPlant) -> None:
        super().__init__(sparse.csc_array((plant.size, plant.size)))
        self._plant, self._gains = plant, np.zeros(0)

    def hold(self, u: Floats) -> bool:
        """Takes the inputs. Returns whether they give every coefficient a possible value."""
        plant, entries = self._plant, self._plant.dynamics.states
        coefficients = plant.evaluate(u[:, None])
        capacitance = coefficients.capacitance.reshape(-1, plant.size)
        self.forcing: Floats = (coefficients.power[:, 0] / capacitance).T
        self.noise: Floats = plant.disturbance[0] / capacitance[0]
        gains = entries.amounts(coefficients.values) / capacitance.take(entries.row, 1)
        gains = gains[:1] if (gains == gains[0]).all() else gains
        if not np.array_equal(gains, self._gains):
            first, size = plant.size * np.arange(len(gains))[:, None], plant.size * len(gains)
            places = (entries.row + first).ravel(), (entries.column + first).ravel()
            self.A = sparse.csc_array((gains.ravel(), places), shape=(size, size))
            self._gains = gains
            self._factors.cache_clear()
        return coefficients.impossible is None


class SampledErrors:
    """Does for a large plant what `DenseErrors` does. The samples are the same in every forecast."""

    def __init__(self, dynamics: NonlinearDynamics, prior: Prior, noise: Floats, period: float) -> None:
        self._dynamics, self._noise, self._period = dynamics, noise, period
        self._steps, self._random = SparseSteps(dynamics.plant), np.random.default_rng(0)
        self._samples = prior.root @ self._draw(prior.root.shape[1], SAMPLES)
        count = len(prior.theta)
        mixing = np.eye(count) if count <= _THETA_SAMPLES else self._draw(count, _THETA_SAMPLES)
        self.by_theta: Floats = prior.by_theta @ mixing
        self.theta_root: Floats = prior.theta_root @ mixing
        self.rest = prior.rest
        self._started = False

    def mean_after(self, x: Floats, u: Floats, dt: float) -> Floats:
        self._hold(u)
        return self._advance(x[:, None], self._steps.forcing, dt)[:, 0]

    def predict(self, x: Floats, u: Floats, dt: float, borrowed: Floats) -> Floats:
        after, count = self.mean_after(x, u, dt), len(self.theta_root)
        columns = np.column_stack([self.rest, self.by_theta])
        forcing, noisy = np.zeros(columns.shape), np.flatnonzero(self._noise)
        by_noise = sparse.csr_array((len(x), 0))
        if count or borrowed.any() or len(noisy):
            slopes = sparse.csr_array(self._dynamics.input_jacobian(after, u, (after - x) / dt))
            forcing[:, 0] = abs(slopes) @ borrowed
            forcing[:, 1:] = slopes[:, :count] @ (u[:count, None] * self.theta_root)
            by_noise = slopes[:, noisy] @ sparse.diags(self._noise[noisy] * math.sqrt(self._period))
        columns = self._advance(columns, forcing, dt)
        self.rest, self.by_theta = columns[:, 0], columns[:, 1:]
        for length in self._lengths(dt):
            impulses = self._steps.noise[:, None] * self._draw(len(x), SAMPLES)
            if len(noisy):
                impulses += by_noise @ self._draw(len(noisy), SAMPLES)
            self._samples = self._steps.trapezoidal(self._samples, impulses * math.sqrt(length), length)
        return after

    def widen(self, variance: Floats) -> None:
        self._samples += np.sqrt(variance)[:, None] * self._draw(len(variance), SAMPLES)

    def covariance_with(self, weights: Floats) -> Floats:
        return self._samples @ (weights @ self._samples)

    def narrow(self, weights: Floats, factor: float) -> None:
        sums = weights @ self._samples
        self._samples -= np.outer(self._samples @ sums, sums) * (1 - factor) / (sums @ sums)

    def share(self, error: Floats) -> None:
        self._samples += error[:, None] * self._draw(1, SAMPLES)

    def variance(self, rows: sparse.csr_array | None = None) -> Floats:
        samples = self._samples if rows is None else rows @ self._samples
        return np.einsum("ij,ij->i", samples, samples)

    def _hold(self, u: Floats) -> None:
        if not self._steps.hold(u[None]):
            raise ArithmeticError("a capacitance, conductance or power of the plant is impossible")

    def _advance(self, columns: Floats, forcing: Floats, dt: float) -> Floats:
        """In two halves, after which a stiff mode has at most 0.3 % of its jump left."""
        for _ in range(2):
            columns = self._steps.advance(columns, forcing, dt / 2, 4)
        return columns

    def _lengths(self, dt: float) -> list[float]:
        """The trapezoidal rule damps a mode only in steps near its time constant. The first step is therefore
        split into parts that double in length, from the plant's shortest."""
        fastest = 0.0 if self._started else float(np.abs(self._steps.A.diagonal()).max())
        self._started, halvings = True, max(math.frexp(fastest * dt)[1], 0)
        return [dt / 2**halvings, *(dt / 2**k for k in range(halvings, 0, -1))]

    def _draw(self, rows: int, count: int) -> Floats:
        return self._random.standard_normal((rows, count)) / math.sqrt(count)
