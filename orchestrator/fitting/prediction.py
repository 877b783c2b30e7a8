"""What the likelihood needs of a model: its prediction errors, and their derivatives by the free parameters.

A fused sensor's error is its innovation. A validation sensor's is taken against the updated estimate, which
never saw it. A *free run* updates on the first reading of every sensor, to start in the right place, and then
only simulates. With *held gains*, the Kalman gains and the stds stay those of other values, so that only the
model's mean is on trial.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ...graphs.arrays import Floats, Mask

NUDGE = 1e-5
"""The step of a finite difference in a parameter's logarithm.

It leaves about five correct digits. A much smaller step would lose them to rounding, where a parameter moves
the states only a little. Parameters are nudged downwards, since limits such as an emissivity's are upper
ones.
"""


class PredictionErrors(NamedTuple):
    """By step, with the pieces end to end, and by sensor. `error` is NaN where there is no reading."""

    error: Floats
    std: Floats


class Predictor(Protocol):
    def errors(self, values: Floats) -> PredictionErrors:
        """The errors of the launch file with these values of its parameters."""

    def derivatives(self, values: Floats, free: Mask) -> PredictionErrors:
        """The derivatives of `errors` by the logarithm of each free parameter, along a first axis."""
