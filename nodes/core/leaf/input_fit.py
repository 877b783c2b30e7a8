"""Finds the input whose error best explains a misfit, by a generalised likelihood ratio test.

Each input has two hypotheses: an offset, and a wrong gain. A unit of one leaves a signature g in the
innovations r. With d = sum g r / S and c = sum g^2 / S, its likeliest size is d / c, and it then explains
d^2 / c of the sum of the NIS. The states were already off when the test began. One more signature stands for
that error, and is fitted together with each hypothesis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask
from ....graphs.numerics.gaussian import times
from ..filters.base import Observation, Slopes

_FORGETTING = 0.95  # the sums are over about twenty readings, as that signature is only a rough one
_NEARLY, _PLAUSIBLE = 0.9, 0.5  # of what the best hypothesis explains, and of all that there is to explain
_LEAST_EXCESS = 25.0  # what noise alone does not reach, so that no input is named on less


class InputFit(NamedTuple):
    """By filter. Hypotheses are each input's offset, each input's gain, and last the first error."""

    inputs: Indices
    """Their entries in `u`, padded with -1."""
    active: Mask
    columns: Floats
    d: Floats
    c: Floats
    cross: Floats
    """As `c`, but of each signature times the last."""
    excess: Floats
    """The sum of the NIS, less what noise gives."""

    @classmethod
    def blank(cls, inputs: Indices, order: int) -> InputFit:
        sums = np.zeros((len(inputs), 2 * inputs.shape[1] + 1))
        columns = np.zeros((len(inputs), order, sums.shape[1]))
        return cls(inputs, np.zeros(len(inputs), bool), columns, sums, sums, sums, np.zeros(len(inputs)))

    def only(self, active: Mask) -> InputFit:
        """For these filters. Those that were not active start afresh."""
        if (active == self.active).all():
            return self
        kept = active & self.active
        return InputFit(self.inputs, active, *(np.where(kept, one.T, 0.0).T for one in self[2:]))

    def predicted(self, step: Slopes, u: Floats) -> InputFit:
        return self._replace(columns=step.states @ self.columns + self._direct(step, u))

    def updated(
        self, slopes: Slopes, K: Floats, variance: Floats, innovation: Floats, observed: Observation
    ) -> InputFit:
        g, weight = (
            slopes.states @ self.columns + self._direct(slopes, observed.u),
            observed.present / variance,
        )
        r = np.where(observed.present, innovation, 0.0)
        kept = np.where(observed.present.any(axis=1), _FORGETTING, 1.0)
        columns = self.columns - K @ g
        new = self.active & (self.c[:, -1] == 0)
        columns[new, :, -1] = times(K, r)[new]
        weighted = g * weight[..., None]
        more = (
            np.einsum("fmh,fmh->fh", weighted, one)
            for one in np.broadcast_arrays(r[..., None], g, g[..., -1:])
        )
        d, c, cross = (kept[:, None] * sums + one for sums, one in zip(self[3:6], more, strict=True))
        excess = kept * self.excess + (r * r * weight - observed.present).sum(axis=1) * ~new
        return InputFit(self.inputs, self.active, columns, d, c, cross, excess)

    def explained(self, index: int) -> tuple[Floats, Floats]:
        """For one filter: each hypothesis's size, and the share that it explains of what the first error does
        not."""
        d, c, cross = self.d[index], self.c[index], self.cross[index, :-1]
        first = 1 / c[-1] if c[-1] > 0 else 0.0
        excess = self.excess[index] - d[-1] ** 2 * first
        d, c = d[:-1] - cross * d[-1] * first, c[:-1] - cross**2 * first
        size = np.divide(d, c, out=np.zeros(len(d)), where=c > 0)
        return size, np.nan_to_num(size * d / max(excess, _LEAST_EXCESS))

    def state_error(self) -> Floats:
        """By filter: the furthest that each state is off under any hypothesis that is nearly the best.

        The first error is left out here. Early in a misfit, that makes the sizes too large and not too small.
        """
        d, c = self.d[:, :-1], self.c[:, :-1]
        size = np.divide(d, c, out=np.zeros(d.shape), where=c > 0)
        explained = size * d
        least = np.maximum(_NEARLY * explained.max(axis=1, initial=0.0), _PLAUSIBLE * self.excess)
        size *= explained >= np.maximum(least, _LEAST_EXCESS)[:, None]
        return np.nan_to_num(np.abs(self.columns[..., :-1] * size[:, None, :]).max(axis=2, initial=0.0))

    def _direct(self, slopes: Slopes, u: Floats) -> Floats | float:
        if slopes.inputs is None or not self.inputs.size:
            return 0.0
        at, used = np.maximum(self.inputs, 0)[:, None, :], (self.inputs >= 0) & self.active[:, None]
        by_offset = np.take_along_axis(slopes.inputs, at, 2) * used[:, None, :]
        by_gain = by_offset * np.take_along_axis(u[:, None, :], at, 2)
        return np.concatenate([by_offset, by_gain, np.zeros((*by_offset.shape[:2], 1))], axis=2)
