"""Sizes the tolerances of the fitted values, so that the bands fit errors that the fit has not seen.

An observer that carries a std t for each value's logarithm publishes, for an error whose derivative by that
logarithm is J, the variance of Schmidt's consider filter:

    variance = that of the plain filter + the sum over the values of (t J)^2

The t are variance components, and are estimated from the cross-validation's errors by their most probable
values. A launch file holds no correlations, so the prior of each rests on the value's conditional std, which
takes the others as known. Marginal stds would count the errors that cancel each other, and give bands many
times too wide. A value that the logs never exercise has no effect on the errors, and keeps its prior.

The constants were chosen together on the splits of `benchmarks/fit_bands.py --development`, for the most with
85 % of the later readings in the band and a std under twice their RMSE.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ...graphs.arrays import Floats
from .likelihood import PRIOR, correlation_times, student_cost, student_weight
from .prediction import PredictionErrors

_LARGEST = 1.0
"""The bands are linear in each value's logarithm, which means little beyond a factor of e."""
_PRIOR_CENTRE = 3.0
"""In conditional stds. Those take the model's structure to be right, and a real plant's is not."""
_PRIOR_SPREAD = 1.0
"""The std of a tolerance's logarithm, so that the errors can move it by a factor of several."""
_NU = 4.0
"""Degrees of freedom. A block that is unlike all the others has errors far above those of the whole fit, and
must not set the bands alone."""
_MARGIN = 0.5
"""Later data stray further from a log than its blocks do from each other, so the tolerances from one log are
larger by this share. Several logs show some of that straying, so it falls as the root of their number."""


def size_tolerances(held_out: PredictionErrors, slopes: Floats, information: Floats, logs: int) -> Floats:
    """The std of each value's logarithm.

    `slopes` are the errors' derivatives by the values' logarithms, along a first axis, and `information` is
    Fisher's about those logarithms. `logs` is the number of logs that the errors come from.
    """
    conditional = (information.diagonal() + PRIOR**-2) ** -0.5
    centre = np.log((_PRIOR_CENTRE * conditional).clip(max=_LARGEST))
    read = np.isfinite(held_out.error)
    weight = np.broadcast_to(1 / correlation_times(held_out), read.shape)[read]
    error, plain, components = held_out.error[read], held_out.std[read] ** 2, _squares(slopes)[:, read]

    def cost(sizes: Floats) -> tuple[float, Floats]:
        """The negative log-posterior of the tolerances' logarithms, and its gradient."""
        squares, prior = np.exp(2 * sizes), (sizes - centre) / _PRIOR_SPREAD
        std = np.sqrt(plain + squares @ components)
        z = error / std
        gradient = squares * (components @ (weight * (1 - student_weight(z, _NU) * z**2) / std**2))
        return weight @ student_cost(error, std, _NU) + prior @ prior / 2, gradient + prior / _PRIOR_SPREAD

    bounds = [(None, np.log(_LARGEST))] * len(centre)
    found = minimize(cost, centre, jac=True, method="L-BFGS-B", bounds=bounds)
    return ((1 + _MARGIN / logs**0.5) * np.exp(found.x)).clip(max=_LARGEST)


def with_tolerances(errors: PredictionErrors, slopes: Floats, tolerances: Floats) -> PredictionErrors:
    """The same errors, with the stds of the equation above."""
    added = np.tensordot(tolerances**2, _squares(slopes), 1)
    return PredictionErrors(errors.error, np.sqrt(errors.std**2 + added))


def _squares(slopes: Floats) -> Floats:
    return np.where(np.isfinite(slopes), slopes, 0.0) ** 2
