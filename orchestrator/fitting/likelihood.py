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
from .marks import Sketch
from .predictors import Errors, Predictor

PRIOR = np.log(10.0)
"""The std of a guess's logarithm."""
_NU = 30.0
_NUDGE = 1e-5
_FURTHEST = np.log(1e6)
_SETTLED = 0.2  # a gain in log-likelihood that no test could tell from none


class Likelihood:
    """Of the `free` values, with the rest held. With `rescale`, the stds count only against each other."""

    def __init__(
        self, sketch: Sketch, values: Floats, free: Mask, predict: Predictor, *, rescale: bool = False
    ) -> None:
        self._sketch, self._values, self._free = sketch, values, free
        self._predict, self._rescale = predict, rescale
        self._start = np.log(values / sketch.guesses)[free]
        (errors,) = self._errors([self._start])
        self._read = np.isfinite(errors.error)
        if not (self._read == predict.read).all() or not np.isfinite(errors.std[self._read]).all():
            raise ArithmeticError("a state has no finite value")
        self._weight = 1 / _memory(errors).mean()
        self.information = np.zeros((len(self._start),) * 2)
        """Fisher's, about the logarithms, where `maximise` last took slopes."""
        self.settled = True

    def maximise(self, rounds: int, show: Callable[[float], None]) -> Floats:
        """All the values, after at most `rounds` trials."""
        # least_squares gets one residual whose square is the cost, and a Jacobian that has the right
        # gradient and curvature. The lift keeps that square positive.
        lift, trials = 1e3 * self._read.sum() * self._weight, 0
        costs = {self._start.tobytes(): self._cost(self._start)}
        best = costs[self._start.tobytes()]
        base, slow = best - lift, 0

        def residuals(step: Floats) -> Floats:
            nonlocal trials
            show(trials / rounds)
            trials, logs = trials + 1, self._start + step
            if logs.tobytes() not in costs:
                costs[logs.tobytes()] = self._cost(logs)
            return np.r_[np.sqrt(2 * max(costs[logs.tobytes()] - base, 1e-9)), np.zeros(len(step))]

        def jacobian(step: Floats) -> Floats:
            logs = self._start + step
            gradient, curvature = self._slopes(logs)
            first = gradient / np.sqrt(2 * max(costs[logs.tobytes()] - base, 1e-9))
            sizes, directions = np.linalg.eigh(curvature - np.outer(first, first))
            return np.vstack([first, (directions * np.sqrt(sizes.clip(0))).T])

        def watch(intermediate_result: OptimizeResult) -> None:
            nonlocal best, slow
            cost = intermediate_result.cost + base
            best, slow = cost, slow + 1 if best - cost < _SETTLED else 0
            if slow == 2:
                raise StopIteration

        start = np.zeros(len(self._start))
        found = least_squares(
            residuals, start, jacobian, ftol=None, xtol=1e-6, max_nfev=rounds, callback=watch
        )
        self.settled = found.status != 0
        return self._at(self._start + found.x)

    def _at(self, logs: Floats) -> Floats:
        values = self._values.copy()
        values[self._free] = self._sketch.guesses[self._free] * np.exp(logs)
        return values

    def _errors(self, points: list[Floats]) -> list[Errors]:
        with np.errstate(all="ignore"):
            found = list(self._predict(self._sketch.at(self._at(logs)) for logs in points))
            if self._rescale:
                found = [Errors(e, s * np.sqrt(1 + np.nanmean((e / s) ** 2))) for e, s in found]
        return found

    def _cost(self, logs: Floats) -> float:
        """Infinite where the file would be refused, or the model has no answer."""
        if np.abs(logs).max() > _FURTHEST:
            return np.inf
        try:
            ((error, std),) = self._errors([logs])
        except (InputError, ArithmeticError, np.linalg.LinAlgError):
            return np.inf
        with np.errstate(all="ignore"):
            each = np.log(std) + (_NU + 1) / 2 * np.log1p((error / std) ** 2 / _NU)
        cost = self._weight * each[self._read].sum() + logs @ logs / (2 * PRIOR**2)
        return cost if np.isfinite(cost) else np.inf

    def _slopes(self, logs: Floats) -> tuple[Floats, Floats]:
        # Downwards, since limits such as an emissivity's are upper ones.
        here, *others = self._errors([logs, *(logs - _NUDGE * np.eye(len(logs)))])
        read = self._read
        z = (here.error / here.std)[read]
        trust = (_NU + 1) / (_NU + z**2)
        of_mean = np.array([((here.error - one.error) / here.std)[read] for one in others]) / _NUDGE
        of_std = np.array([np.log(here.std / one.std)[read] for one in others]) / _NUDGE
        of_mean, of_std = np.nan_to_num(of_mean, copy=False), np.nan_to_num(of_std, copy=False)
        gradient = of_mean @ (trust * z) + of_std @ (1 - trust * z**2)
        of_mean *= np.sqrt(trust)
        curvature = of_mean @ of_mean.T + 2 * of_std @ of_std.T
        share = np.broadcast_to(_memory(here) ** -0.5, read.shape)[read]
        of_mean *= share
        of_std *= share
        # Errors that are larger than predicted leave the values less sure by as much.
        self.information = (of_mean @ of_mean.T + 2 * of_std @ of_std.T) / max(1.0, np.mean(trust * z**2))
        prior = np.eye(len(logs)) / PRIOR**2
        return self._weight * gradient + prior @ logs, self._weight * curvature + prior


def _memory(errors: Errors) -> Floats:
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
