"""Finds the values under which the errors are most likely, by Fisher scoring in a trust region.

The cost of an error e with a predicted std s is log s + (nu + 1) / 2 * log(1 + e^2 / (nu s^2)): Student's t,
so that a spike does not decide the fit. The unknowns are the logarithms of the values, each with a wide
normal prior about its guess, which holds those that the data say nothing of.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from ...graphs.arrays import Floats, Mask
from ...graphs.errors import InputError
from .prediction import PredictionErrors, Predictor

PRIOR = np.log(10.0)
"""The std of a guess's logarithm: users are asked to guess within a factor of ten."""
_NU = 30.0
"""Degrees of freedom. An error keeps over three quarters of its weight up to 3 stds, and a quarter at 10."""
_FURTHEST = 6 * PRIOR  # The prior rules out a value this far from its guess, so the model is not run there.
_SETTLED = 0.2  # A gain in log-likelihood that no test could tell from none: one std of a value is worth 0.5.
_LIFT = 1e3  # More than the cost of one error can fall, as the logarithm of a float is within 750 of zero.


class StudentLikelihood:
    """The likelihood of the `free` values, with the rest held. `read` marks the errors that count.

    With `rescale`, all stds are scaled to the size of the errors, so they only weigh the sensors.
    """

    def __init__(
        self, predictor: Predictor, read: Mask, guesses: Floats, values: Floats, free: Mask, rescale: bool
    ) -> None:
        self._predictor, self._read, self._rescale = predictor, read, rescale
        self._guesses, self._values, self._free = guesses, values, free
        self._start = np.log(values / guesses)[free]
        errors = self._errors(self._start)
        if not np.isfinite(errors.error[read]).all() or not np.isfinite(errors.std[read]).all():
            raise ArithmeticError("a state has no finite value")
        self._weight = 1 / correlation_times(errors).mean()
        self.settled = True
        """False if `maximise` ran out of trials."""

    def maximise(self, rounds: int, show: Callable[[float], None]) -> Floats:
        """Returns all the values, after at most `rounds` trials.

        The search ends with the first step that promises less than `_SETTLED`, or after two in a row that
        gain less.
        """
        # least_squares gets one residual whose square is the cost, and a Jacobian that has the right
        # gradient and curvature. The lift keeps that square positive.
        lift, trials = _LIFT * self._read.sum() * self._weight, 0
        costs = {self._start.tobytes(): self._cost(self._start)}
        best = costs[self._start.tobytes()]
        base, slow, matrix = best - lift, 0, np.zeros(0)
        last_step = done = False

        def residuals(step: Floats) -> Floats:
            nonlocal trials
            show(trials / rounds)
            trials, logs = trials + 1, self._start + step
            if logs.tobytes() not in costs:
                costs[logs.tobytes()] = self._cost(logs)
            return np.r_[np.sqrt(2 * max(costs[logs.tobytes()] - base, 1e-9)), np.zeros(len(step))]

        def jacobian(step: Floats) -> Floats:
            nonlocal matrix, last_step, done
            if last_step:
                done = True
                return matrix
            logs = self._start + step
            gradient, curvature = self._slopes(logs)
            # The weight is for the errors at the start, and the present ones may be far less correlated.
            promise = gradient @ np.linalg.solve(curvature, gradient) / 2
            last_step = promise / (self._weight * correlation_times(self._latest[0]).mean()) < _SETTLED
            first = gradient / np.sqrt(2 * max(costs[logs.tobytes()] - base, 1e-9))
            sizes, directions = np.linalg.eigh(curvature - np.outer(first, first))
            matrix = np.vstack([first, (directions * np.sqrt(sizes.clip(0))).T])
            return matrix

        def watch(intermediate_result: OptimizeResult) -> None:
            nonlocal best, slow
            cost = intermediate_result.cost + base
            best, slow = cost, slow + 1 if best - cost < _SETTLED else 0
            if slow == 2 or done:
                raise StopIteration

        start = np.zeros(len(self._start))
        found = least_squares(
            residuals, start, jacobian, ftol=None, xtol=1e-6, max_nfev=rounds, callback=watch
        )
        self.settled = found.status != 0
        return self._at(self._start + found.x)

    def _at(self, logs: Floats) -> Floats:
        values = self._values.copy()
        values[self._free] = self._guesses[self._free] * np.exp(logs)
        return values

    def information(self) -> Floats:
        """Fisher's information about the logarithms, where `maximise` last took derivatives."""
        errors, of_mean, of_std, chi_square = self._latest
        share = np.broadcast_to(correlation_times(errors) ** -0.5, self._read.shape)[self._read]
        # Errors that are larger than predicted leave the values less sure by as much.
        return _fisher(of_mean * share, of_std * share) / max(1.0, chi_square)

    def _errors(self, logs: Floats) -> PredictionErrors:
        error, std = self._predictor.errors(self._at(logs))
        error = np.where(self._read, error, np.nan)
        scale = np.sqrt(1 + np.nanmean((error / std) ** 2)) if self._rescale else 1.0
        return PredictionErrors(error, scale * std)

    def _cost(self, logs: Floats) -> float:
        """The negative log-posterior. It is infinite where the file would be refused, or the model has no
        answer."""
        if np.abs(logs).max() > _FURTHEST:
            return np.inf
        try:
            error, std = self._errors(logs)
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return np.inf
        cost = self._weight * student_cost(error, std)[self._read].sum() + logs @ logs / (2 * PRIOR**2)
        return cost if np.isfinite(cost) else np.inf

    def _slopes(self, logs: Floats) -> tuple[Floats, Floats]:
        """The gradient of the cost, and its expected curvature."""
        here, read, values = self._errors(logs), self._read, self._at(logs)
        z, std = (here.error / here.std)[read], self._predictor.errors(values).std[read]
        of_mean, of_std = (
            one.reshape(len(logs), -1).compress(read.ravel(), axis=1)
            for one in self._predictor.derivatives(values, self._free)
        )
        of_mean /= here.std[read]
        of_std /= std
        of_mean[~np.isfinite(of_mean)] = of_std[~np.isfinite(of_std)] = 0
        if self._rescale:
            of_std += (of_mean @ z - of_std @ z**2)[:, None] / len(z)
        trust = student_weight(z)
        gradient = of_mean @ (trust * z) + of_std @ (1 - trust * z**2)
        of_mean *= np.sqrt(trust)
        self._latest = here, of_mean, of_std, float(np.mean(trust * z**2))
        prior = np.eye(len(logs)) / PRIOR**2
        return self._weight * gradient + prior @ logs, self._weight * _fisher(of_mean, of_std) + prior


def student_cost(error: Floats, std: Floats, nu: float = _NU) -> Floats:
    """The negative log-likelihood of each error, less a constant."""
    return np.log(std) + (nu + 1) / 2 * np.log1p((error / std) ** 2 / nu)


def student_weight(z: Floats, nu: float = _NU) -> Floats:
    """The weight that an error of `z` stds has in the gradient, where a normal likelihood would give one."""
    return (nu + 1) / (nu + z**2)


def _fisher(of_mean: Floats, of_std: Floats) -> Floats:
    """The information in normal errors, from the derivatives of their means and stds, in units of the
    stds."""
    return of_mean @ of_mean.T + 2 * (of_std @ of_std.T)


def correlation_times(errors: PredictionErrors) -> Floats:
    """For each sensor, how many errors in a row are worth one independent one (Geyer's initial sum)."""
    lengths = []
    for column in (errors.error / errors.std).T:
        z = column[np.isfinite(column)]
        if not z.any():
            lengths.append(1.0)
            continue
        covariance = np.fft.irfft(np.abs(np.fft.rfft(z, 2 * len(z))) ** 2)[: len(z)]
        lengths.append(2 * covariance[: np.argmax(np.r_[covariance, 0] <= 0)].sum() / covariance[0] - 1)
    return np.array(lengths)
