"""Finite differences of a model by its inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...graphs.arrays import Floats

_STEP, _LEAST_SIZE = 1e-5, 0.1
"""The default step is this share of an input, which counts as no smaller than `_LEAST_SIZE`. A much smaller
step is lost in the rounding of the states, and a much larger one sees the model's curvature."""


def input_slopes(
    function: Callable[[Floats], Floats],
    u: Floats,
    value: Floats,
    which: Iterable[int],
    steps: Floats | None = None,
    central: bool = False,
) -> Floats:
    """The Jacobian of `function` at `u`, where it has `value`. Only the columns in `which` are not zero.

    `u` is (..., inputs), `value` is (..., outputs), and the result is (..., outputs, inputs). A `central`
    difference takes only the shape from `value`.
    """
    steps = _STEP * np.maximum(np.abs(u), _LEAST_SIZE) if steps is None else steps
    slopes = np.zeros((*np.shape(value), u.shape[-1]))
    for index in which:
        shift = steps * (np.arange(u.shape[-1]) == index)
        below = np.asarray(function(u - shift)) if central else value
        slopes[..., index] = (np.asarray(function(u + shift)) - below) / (
            steps[..., index, None] * (1 + central)
        )
    return slopes
