"""The sensors of a pack's leaves, and how any subset of their readings is fused."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask
from .. import stacked
from ..messages import MeasurementSet
from ..spec import Common, ObserverBatch
from ..stacked import Belief
from .gate import Gate, Record


class Fused(NamedTuple):
    belief: Belief
    gate: Record
    sway: Floats | None
    rejected: list[int]
    """Channels, each named only by the leaf that owns its vertex."""
    forced: Mask | None
    """The members whose lock-out has just ended."""


class Sensors:
    """Arrays here have a row for each member, padded to the most sensors that any has."""

    def __init__(self, batch: ObserverBatch, order: int, common: Common) -> None:
        shape = len(batch.members), max(len(member.sensors) for member in batch.members)
        self._gate = Gate(common.gate)
        self._nothing = np.full(len(common.channels) + 1, np.nan)
        self._channel = np.full(shape, len(common.channels))
        self._state = np.zeros(shape, np.intp) + order * np.arange(shape[0])[:, None]
        self._variance = np.ones(shape)
        self._owned = np.zeros(shape, bool)
        for row, member in enumerate(batch.members):
            for column, (channel, state, std) in enumerate(member.sensors):
                self._channel[row, column], self._state[row, column] = channel, row * order + state
                self._variance[row, column], self._owned[row, column] = std**2, state < member.owned
        self._modelled = np.arange(order) < [[len(member.model.states)] for member in batch.members]
        self._real = self._channel < len(common.channels)
        self._total = int(self._real.sum())
        self._on_diagonal = self._state * order + self._state % order
        self._pairs = self._state[:, :, None] * order + self._state[:, None, :] % order
        # With no rows of H P and no entries of H P H', padding changes nothing.
        self._rows = np.where(self._real, 1.0, 0.0)[:, :, None]
        self._entries = self._rows * self._rows.mT
        self._R = stacked.diagonal(self._variance)

    def blank_record(self) -> Record:
        return Record.blank(self._channel.shape)

    def fuse(self, belief: Belief, record: Record, sway: Floats | None, measured: MeasurementSet) -> Fused:
        _, channels, values, counts = measured
        z = self._gather(channels, values)
        present = z == z
        heard = np.count_nonzero(present)
        if not heard:
            return Fused(belief, record, sway, [], None)
        variance, R = self._variance, self._R
        if counts is not None:
            variance = variance / np.fmax(self._gather(channels, counts), 1.0)
            R = stacked.diagonal(variance)

        innovation = z - belief.mean.take(self._state)
        squared = innovation * innovation
        surprise = squared / (belief.covariance.take(self._on_diagonal) + variance)
        record, rejected, forced = self._gate.judge(record, surprise, present)
        names: list[int] = []
        members: Mask | None = None
        if rejected is not None and forced is not None:
            present &= ~rejected
            names = self._channel[rejected & self._owned].tolist()
            if forced.any():
                # Whatever put one state so far off may have done as much to the others.
                doubt = np.where(forced, squared, 0.0).max(axis=1, keepdims=True) / 4 * self._modelled
                doubt.flat[self._state[forced]] = squared[forced]
                belief, members = belief.widened(doubt), np.count_nonzero(forced, axis=1) > 0

        # H only picks states, so its products are gathered, not multiplied.
        P = belief.covariance
        HP, HPH = P.reshape(-1, P.shape[2]).take(self._state, axis=0), P.take(self._pairs)
        if self._total < present.size:
            HP, HPH, innovation = HP * self._rows, HPH * self._entries, np.where(present, innovation, 0.0)
        complete = heard == self._total and rejected is None
        belief, K = stacked.correct(belief, HP, HPH + R, innovation, None if complete else present)
        if sway is not None:
            sway = sway - stacked.times(K, sway.take(self._state))
        return Fused(belief, record, sway, names, members)

    def silent(self, channels: Indices) -> tuple[Mask, Mask]:
        """The members that miss some of their sensors, and those that miss all on their own vertices."""
        silent = np.isin(self._channel, channels)
        own, own_silent = self._owned.sum(axis=1), (silent & self._owned).sum(axis=1)
        return silent.sum(axis=1) > 0, (own > 0) & (own_silent == own)

    def owned_among(self, channels: Indices) -> list[int]:
        return np.intersect1d(self._channel[self._owned], channels).tolist()

    def _gather(self, channels: Indices, values: Floats) -> Floats:
        spread = self._nothing.copy()
        spread[channels] = values
        return spread.take(self._channel)
