"""Sums a pack's estimates into pseudo-measurements of its parents' super-states."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from .. import stacked
from ..base import Stack
from ..messages import Key, PseudoMeasurement, Share, Snapshot
from ..spec import ObserverBatch

_NOTHING = np.zeros(0)


class Reporter:
    def __init__(self, batch: ObserverBatch, stack: Stack) -> None:
        self._address, self._stack = batch.address, stack
        self._shares: Floats | None = None
        if any(member.shares for member in batch.members):
            self._reported = stack.terms.slots(batch.reported)
            width = max(max(member.shares) for member in batch.members) + 1
            self._shares = np.zeros((len(batch.members), width, stack.terms.order))
            for index, member in enumerate(batch.members):
                for state, share in enumerate(member.shares):
                    self._shares[index, share, state] = share >= 0
        self.reset()

    def reset(self) -> None:
        self._sum: Floats | float = 0.0
        self._count = 0

    def note(self) -> None:
        """Call it after each step."""
        if self._shares is not None and self._stack.belief:
            self._sum, self._count = self._sum + self._stack.values.take(self._reported), self._count + 1

    def blank(
        self, key: Key, snapshot: Snapshot | None = None, share: Share | None = None
    ) -> PseudoMeasurement:
        """Tells the parent not to wait for this tick, nor for any before."""
        return PseudoMeasurement(
            self._address, *key, None, _NOTHING, _NOTHING, _NOTHING, _NOTHING > 0, snapshot, share
        )

    def report(self, key: Key, snapshot: Snapshot | None) -> PseudoMeasurement:
        stack = self._stack
        if self._shares is None or not stack.belief:
            return self.blank(key, snapshot, stack.share())
        weights: Floats = self._shares * stack.terms.capacitance(stack.values).reshape(
            len(self._shares), 1, -1
        )
        energy = stacked.times(weights, stack.belief.mean)
        covariance = weights @ stack.belief.covariance @ weights.mT
        if stack.sway is not None:
            sway = stacked.times(weights, stack.sway)
            covariance += sway[:, :, None] * sway[:, None, :]
        values = np.asarray(self._sum) / self._count
        self.reset()
        return PseudoMeasurement(
            self._address, *key, energy, covariance, weights.sum(axis=2), values, stack.statuses > 0, snapshot
        )
