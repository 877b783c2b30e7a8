"""The interface of a model, which is all that an estimator sees of a system."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask

_RELATIVE_STEP = 6e-6  # the cube root of the rounding error, which is best for a central difference


class Model:
    """x' = step(x, u, dt) + noise, and y = measure(x, u).

    Name the `states`, and write `step`; all else is optional. `x`, `u` and `y` are arrays in the order of
    `states`, `inputs` and `outputs`. No method may change its arguments or remember anything, since a late
    reading makes an observer run the same steps again.
    """

    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    """What `measure` returns: whatever a sensor reads, or is worth publishing. By default, the states."""

    initial: Mapping[str, float] = {}
    """By state; 0 where it is left out."""
    initial_std: Mapping[str, float] = {}
    """By state; 1 where it is left out."""
    drift: Mapping[str, float] = {}
    """By state: white process noise, as the std that it adds in one second."""
    noise_std: Sequence[float] = ()
    """The std of each entry of `w`, the noise that enters through `noisy_step`."""
    bounds: Mapping[str, tuple[float, float]] = {}
    """By state. None stands for no bound."""
    angles: Collection[str] = ()
    """The outputs that are angles in radians, whose differences wrap round."""
    defaults: Mapping[str, float] = {}
    """The inputs that a launch file need not supply."""
    units: Mapping[str, str] = {}

    linear = False
    """Whether `step` and `measure` are linear in `x`, but for a constant."""
    vectorised = False
    """Whether `step`, `noisy_step` and `measure` also take many points at once, as columns of `x` and `w`."""

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        """The state `dt` seconds later, with `u` held."""
        if type(self).noisy_step is Model.noisy_step:
            raise NotImplementedError(f"{type(self).__name__} has neither `step` nor `noisy_step`")
        return self.noisy_step(x, u, dt, np.zeros((len(self.noise_std), *x.shape[1:])))

    def noisy_step(self, x: Floats, u: Floats, dt: float, w: Floats) -> Floats:
        """Write this in place of `step` if noise enters through the model. `w` is drawn anew at each step."""
        return self.step(x, u, dt)

    def measure(self, x: Floats, u: Floats) -> Floats:
        return x

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        """The covariance of the noise that is added to a step."""
        return self._diffusion * dt

    def output_noise(self, x: Floats, u: Floats) -> Floats | None:
        """The std of the model's own error in each output, which adds to that of a sensor."""
        return None

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return _jacobian(lambda points: self.step_points(points, u, dt), x, self._scale)

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        if type(self).measure is Model.measure:
            return np.eye(len(x))
        return _jacobian(lambda points: measure_points(self, points, u), x, self._scale, self.angle_mask)

    def _noise_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        """The derivative of `noisy_step` by `w`, at zero."""
        count = len(self.noise_std)
        copies = np.repeat(x[:, None], 2 * count, axis=1)
        # Noise is small beside the state, so a step in proportion to its std alone would drown in rounding.
        scale = 100 * np.array([std or 1.0 for std in self.noise_std])
        return _jacobian(lambda w: self.step_points(copies, u, dt, w), np.zeros(count), scale)

    # What follows is for estimators to call. A model overrides it only to be quicker.

    def linearise(self, x: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        """The next state, its derivative by `x`, and the covariance of both kinds of noise."""
        Q = self.noise(x, u, dt)
        if len(self.noise_std):
            root = self._noise_jacobian(x, u, dt) * self.noise_std
            Q = Q + root @ root.T
        return np.asarray(self.step(x, u, dt), float), np.asarray(self.step_jacobian(x, u, dt), float), Q

    def linearise_outputs(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The outputs, and their derivative by `x`."""
        return np.asarray(self.measure(x, u), float), np.asarray(self.measure_jacobian(x, u), float)

    def step_points(self, points: Floats, u: Floats, dt: float, w: Floats | None = None) -> Floats:
        """Steps each column of `points`."""
        if self.vectorised:
            moved = self.step(points, u, dt) if w is None else self.noisy_step(points, u, dt, w)
            return np.asarray(moved, float)
        if w is None:
            return np.array([self.step(x, u, dt) for x in points.T], float).T
        return np.array(
            [self.noisy_step(x, u, dt, one) for x, one in zip(points.T, w.T, strict=True)], float
        ).T

    def start(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of the first belief."""
        return self._by_state(self.initial, 0.0), np.diag(self._by_state(self.initial_std, 1.0) ** 2)

    @cached_property
    def output_names(self) -> list[str]:
        return list(self.outputs or self.states)

    @cached_property
    def limits(self) -> tuple[Floats, Floats] | None:
        """`bounds` as two arrays, or None without any."""
        if not self.bounds:
            return None
        lower, upper = np.array(
            [self.bounds.get(name, (-math.inf, math.inf)) for name in self.states], float
        ).T
        return np.where(np.isnan(lower), -math.inf, lower), np.where(np.isnan(upper), math.inf, upper)

    @cached_property
    def angle_mask(self) -> Mask | None:
        """`angles` by output, or None without any."""
        return np.array([name in self.angles for name in self.output_names]) if self.angles else None

    @cached_property
    def _diffusion(self) -> Floats:
        return np.diag(self._by_state(self.drift, 0.0) ** 2)

    @cached_property
    def _scale(self) -> Floats:
        """The least size that each state counts as having, in choosing its finite-difference step."""
        std = self._by_state(self.initial_std, 1.0)
        return np.where(std > 0, np.minimum(std, 1.0), 1.0)

    def _by_state(self, values: Mapping[str, float], otherwise: float) -> Floats:
        return np.array([values.get(name, otherwise) for name in self.states], float)


def measure_points(model: Model, points: Floats, u: Floats) -> Floats:
    """The outputs of each column."""
    if model.vectorised:
        return np.asarray(model.measure(points, u), float)
    return np.array([model.measure(x, u) for x in points.T], float).T


def angles_among(model: Model, outputs: Indices) -> Mask | None:
    """Which of some outputs are angles, for `wrapped`."""
    return None if model.angle_mask is None else model.angle_mask[outputs]


def wrapped(difference: Floats, angles: Mask | None) -> Floats:
    """A difference of outputs, with the rows that are `angles` brought within half a turn."""
    if angles is None:
        return difference
    difference = difference.copy()
    difference[angles] = (difference[angles] + math.pi) % math.tau - math.pi
    return difference


def _jacobian(
    function: Callable[[Floats], Floats], at: Floats, scale: Floats, angles: Mask | None = None
) -> Floats:
    """Central differences of a function that takes points as columns."""
    steps = _RELATIVE_STEP * np.maximum(np.abs(at), scale)
    shifts = np.diag(steps)
    values = function(at[:, None] + np.hstack([shifts, -shifts]))
    return wrapped(values[:, : len(at)] - values[:, len(at) :], angles) / (2 * steps)
