"""Sums a batch's estimates into pseudo-measurements of its parents' super-states."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import times
from ..messages import FusionUpdate, Key, PseudoMeasurement, Snapshot
from ..observer import Observer
from ..spec import ObserverBatch

_NOTHING = np.zeros(0)


class Reporter:
    def __init__(self, batch: ObserverBatch, observer: Observer) -> None:
        self._address, self._observer = batch.address, observer
        self._shares: Floats | None = None
        """By member, pseudo-measurement and state of its filter: 1 where the state is a part."""
        if any(member.shares for member in batch.members):
            width = max(max(member.shares) for member in batch.members) + 1
            order = max(len(spec.model.states) for spec in batch.filters)
            self._shares = np.zeros((len(batch.members), width, order))
            for index, member in enumerate(batch.members):
                place = {name: at for at, name in enumerate(batch.filters[member.filter].model.states)}
                for name, share in zip(member.published, member.shares, strict=False):
                    self._shares[index, share, place[name]] = share >= 0
        # One filter for all is broadcast, and a filter for each needs no copy either.
        self._rows = slice(None) if len(batch.filters) in (1, len(batch.members)) else observer.filter_of
        self.reset()

    def reset(self) -> None:
        self._sum: Floats | float = 0.0
        self._count = 0

    def note(self) -> None:
        """Call it after each step."""
        if self._shares is not None and self._observer.belief:
            self._sum, self._count = self._sum + self._observer.values, self._count + 1

    def blank(
        self, key: Key, snapshot: Snapshot | None = None, fusion: FusionUpdate | None = None
    ) -> PseudoMeasurement:
        """Tells the parent not to wait for this tick, nor for any before."""
        return PseudoMeasurement(
            self._address, *key, None, _NOTHING, _NOTHING, _NOTHING, _NOTHING > 0, snapshot, fusion
        )

    def report(self, key: Key, snapshot: Snapshot | None) -> PseudoMeasurement:
        observer, rows = self._observer, self._rows
        if self._shares is None or not (belief := observer.belief):
            return self.blank(key, snapshot, observer.fusion_update())
        n = self._shares.shape[2]
        weights: Floats = self._shares * observer.capacitance[rows, None]
        if belief.covariance.ndim == 2:
            covariance = weights * belief.covariance[rows, None, :n] @ weights.mT
        else:
            covariance = weights @ belief.covariance[rows, :n, :n] @ weights.mT
        if belief.sensitivity is not None:
            sensitivity = weights @ belief.sensitivity[rows]
            covariance += sensitivity @ sensitivity.mT
        energy, values = times(weights, belief.mean[rows, :n]), np.asarray(self._sum) / self._count
        self.reset()
        return PseudoMeasurement(
            self._address,
            *key,
            energy,
            covariance,
            weights.sum(axis=2),
            values,
            observer.statuses > 0,
            snapshot,
        )
