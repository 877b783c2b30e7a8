"""The sensors of a pack's leaves, and how any subset of their readings is fused."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ..estimators import kalman
from ..estimators.gate import Gate, Record
from ..estimators.kalman import Belief
from .messages import Moment
from .spec import Common, Pack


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

    def __init__(self, pack: Pack, order: int, common: Common) -> None:
        shape = len(pack.members), max(len(member.sensors) for member in pack.members)
        self._gate = Gate(common.gate)
        self._nothing = np.full(len(common.channels) + 1, np.nan)
        self._channel = np.full(shape, len(common.channels))
        self._state = np.zeros(shape, np.intp)
        self._variance = np.ones(shape)
        self._owned = np.zeros(shape, bool)
        self._H = np.zeros((*shape, order))
        for row, member in enumerate(pack.members):
            for column, (channel, state, std) in enumerate(member.sensors):
                self._channel[row, column], self._state[row, column] = channel, row * order + state
                self._variance[row, column], self._owned[row, column] = std**2, state < member.owned
                self._H[row, column, state] = 1.0
        self._real = self._channel < len(common.channels)
        self._total = int(self._real.sum())
        self._on_diagonal = self._state * order + self._state % order
        self._R = kalman.diagonal(self._variance)

    def blank_record(self) -> Record:
        return Record.blank(self._channel.shape)

    def fuse(self, belief: Belief, record: Record, sway: Floats | None, moment: Moment) -> Fused:
        _, channels, values, counts = moment
        z = self._gather(channels, values)
        present = z == z
        heard = np.count_nonzero(present)
        if not heard:
            return Fused(belief, record, sway, [], None)
        variance, R = self._variance, self._R
        if counts is not None:
            variance = variance / np.fmax(self._gather(channels, counts), 1.0)
            R = kalman.diagonal(variance)

        squared = (z - belief.mean.take(self._state)) ** 2
        surprise = squared / (belief.covariance.take(self._on_diagonal) + variance)
        record, rejected, forced = self._gate.judge(record, surprise, present)
        names: list[int] = []
        members = None
        if rejected is not None and forced is not None:
            present &= ~rejected
            names = self._channel[rejected & self._owned].tolist()
            if forced.any():
                doubt = np.zeros(belief.mean.shape)
                doubt.flat[self._state[forced]] = squared[forced]
                belief, members = belief.widened(doubt), forced.any(axis=1)

        # Padding has a row of zeros in H, so a complete set of readings needs no mask.
        complete = heard == self._total and rejected is None
        belief, K = kalman.update(
            belief, self._H, np.where(present, z, 0.0), R, None if complete else present
        )
        if sway is not None:
            sway = sway - kalman.times(K, kalman.times(self._H, sway))
        return Fused(belief, record, sway, names, members)

    def silent(self, channels: Indices) -> tuple[Mask, Mask]:
        """The members that miss some of their sensors, and those that miss all on their own vertices."""
        silent = np.isin(self._channel, channels)
        blind = self._owned.any(axis=1) & (silent | ~self._owned).all(axis=1)
        return silent.any(axis=1), blind

    def owned_among(self, channels: Indices) -> list[int]:
        return np.intersect1d(self._channel[self._owned], channels).tolist()

    def _gather(self, channels: Indices, values: Floats) -> Floats:
        spread = self._nothing.copy()
        spread[channels] = values
        return spread.take(self._channel)
