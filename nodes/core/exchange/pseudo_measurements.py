"""Sums a batch's estimates into pseudo-measurements of its parents' super-states."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Indices, padded
from ....graphs.numerics.gaussian import positive_part, times
from ..messages import FusionUpdate, Key, PseudoMeasurement, Snapshot
from ..observer import Observer
from ..spec import ObserverBatch

_NOTHING = np.zeros(0)


class Reporter:
    def __init__(self, batch: ObserverBatch, observer: Observer) -> None:
        self._address, self._observer = batch.address, observer
        self._signed = bool(batch.common and not batch.children)
        """Whether common variables take from the covariance, which overlapping leaves only approximate."""
        self._shares: Floats | None = None
        """By member, pseudo-measurement and own state: 1 where the state is a part."""
        if any(member.shares for member in batch.members):
            shares = padded([member.shares for member in batch.members], -1)
            self._shares = (shares[:, None, :] == np.arange(shares.max() + 1)[:, None]) * 1.0
            places = [{name: at for at, name in enumerate(spec.model.states)} for spec in batch.filters]
            own = [
                [places[one.filter][name] for name in one.published[: len(one.shares)]]
                for one in batch.members
            ]
            self._own = observer.filter_of[:, None], padded(own, 0)
            """Each member's states, as an index into the arrays of the filters."""
            self._pairs: Indices | None = None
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
        observer = self._observer
        if self._shares is None or not (belief := observer.belief):
            return self.blank(key, snapshot, observer.fusion_update())
        filters, states = own = self._own
        weights: Floats = self._shares * observer.capacitance[own][:, None]
        if belief.covariance.ndim == 2:
            covariance = weights * belief.covariance[own][:, None] @ weights.mT
        else:
            if self._pairs is None:
                n = belief.covariance.shape[1]
                self._pairs = (filters * n + states)[:, :, None] * n + states[:, None]
            covariance = weights @ belief.covariance.take(self._pairs) @ weights.mT
        if belief.sensitivity is not None:
            sensitivity = weights @ belief.sensitivity[own]
            covariance += sensitivity @ sensitivity.mT
        for left, right in observer.correlated:
            covariance += weights @ left[own] @ (weights @ right[own]).mT
        if self._signed:
            covariance = positive_part(covariance)
        energy, values = times(weights, belief.mean[own]), np.asarray(self._sum) / self._count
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
            misfit=None if observer.misfit_error is None else times(weights, observer.misfit_error[own]),
        )
