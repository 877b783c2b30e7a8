"""The validation gate: decides which readings are used, and keeps each sensor's record of innovations.

A reading whose normalised innovation squared (NIS) is beyond the gate is either an outlier, or shows that the
state has moved in a way that the model lacks. An outlier is brief, belongs to one sensor, and does not grow.
The reading is therefore rejected, until the rejections last, grow, or come from several sensors at once. The
filter then *follows* it. A sensor that is stuck, or that sends an error code, is never followed.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ...diagnosis.signatures.repeats import NO_REPEATS, Repeats, count_repeats, long_runs
from ..error_codes import is_error_code

PATIENCE = 3
"""Rejections in a row after which a reading is followed. Spikes come singly or in pairs, and each further
rejection is a tick for which a real step is ignored."""
GLITCH, GLITCH_STDS = 10, 30.0
"""The same for a sensor with a good record that jumps by 30 stds. A plant seldom moves so far in one tick,
while a loose contact often lasts for several."""
RATES = np.array([0.1, 0.015, 0.003]).reshape(3, 1, 1, 1)
"""Of the running means. The quick one is over about ten readings, which estimates a variance within a third.
The slow ones see a bias of two fifths and of a fifth of a std."""
QUICK, SLOW = range(2)
NIS, BIAS, WEIGHT = range(3)
_FIRST_NIS = 25.0
"""What a new sensor's mean NIS counts as. An `initial` that is five of its stds off then loses no reading."""
_FOLLOWED_NIS = 16.0  # the mean NIS after a reading was followed: the misfit then lasts for twenty readings
_FADING = 0.99  # of a jump at each reading: time for a sensor's offset to show as a bias, if it ever will
ESTABLISHED = 0.15  # the slow WEIGHT after about ten readings
_LARGEST = 1e20
_CLIP = 3.0  # stds, for the slow means, which would otherwise remember one large innovation for long
_GROWTH = 1.25, 3.0  # a second innovation that is so many times the first continues a ramp
_RISE = 4.0  # in stds, so that noise on a step does not pass for that
_LEARNING = 64  # changes of a reading from which its noise and its resolution are taken
STUCK = 1e-9  # the chance that a healthy sensor repeats itself for long enough to count as stuck
_STUCK_AFTER_JUMP = 1e-2  # the same for a value beyond the gate, which is itself unlikely


class Record(NamedTuple):
    """By filter and sensor."""

    means: Floats
    """In front of those axes: each of the RATES, with the NIS, the BIAS in stds, and the WEIGHT so far."""
    last: Floats
    rejections: Floats
    """In a row."""
    rejected: Floats
    """The innovation of the last reading in stds, if the gate rejected it and the sensor may be right."""
    jump: Floats
    """In stds: the sudden steps that were followed, which may have been the sensor's own. It fades."""
    repeats: Floats
    busy: bool
    """Whether anything but `means` and `last` may need an update."""

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Record:
        nothing, repeats = np.zeros(shape), np.tile(NO_REPEATS, (*shape, 1))
        return cls(np.zeros((3, 3, *shape)), np.full(shape, np.nan), nothing, nothing, nothing, repeats, True)

    def packed(self) -> Floats:
        """As one array, with a row for each sensor."""
        columns = np.array([*self.means.reshape(9, *self.last.shape), *self[1:5]])
        return np.concatenate([columns.transpose(1, 2, 0), self.repeats], axis=2)

    @classmethod
    def unpacked(cls, rows: Floats) -> Record:
        means, (last, rejections, rejected, jump) = np.split(rows[..., :13].transpose(2, 0, 1), [9])
        return cls(means.reshape(3, 3, *last.shape), last, rejections, rejected, jump, rows[..., 13:], True)

    def cleared(self, sensors: Mask) -> Record:
        """With nothing held against some sensors, which are not read any more."""
        means, kept = self.means.copy(), ~sensors
        means[:, :WEIGHT, sensors] = 0.0
        return Record(
            means, self.last, self.rejections * kept, self.rejected * kept, self.jump * kept, *self[5:]
        )


class Verdict(NamedTuple):
    """Readings that are not simply used."""

    spike: Mask
    code: Mask
    stuck: Mask
    followed: Mask


class Gate:
    """Rejects a healthy reading with at most `probability`. `real` marks the sensors that are not padding.

    A filter whose innovations have been larger than it predicts gets a gate wider by as much, so that a
    rough model does not lose its sensors.
    """

    def __init__(self, probability: float, real: Mask) -> None:
        self._limit = NormalDist().inv_cdf(probability / 2) ** 2 if probability else np.inf
        self._screen, self._real, self._ones = min(self._limit, _CLIP**2 * 2), real, np.ones(real.shape)

    def passed(self, record: Record, z: Floats, error: Floats, present: Mask) -> Record | None:
        """The record after ordinary readings, or None if any needs `test`.

        `error` is the innovation in stds, and zero where no reading is `present`.
        """
        nis = error * error
        if record.busy or np.count_nonzero((nis <= self._screen) & (z != record.last)) < z.size:
            return None
        means = np.array([nis, error, self._ones]) - record.means
        means *= RATES * present
        means += record.means
        return Record(means, np.where(present, z, record.last), *record[2:])

    def test(self, record: Record, z: Floats, error: Floats, present: Mask) -> tuple[Record, Verdict | None]:
        if not np.vdot(error, error) < _LARGEST**2:  # from a broken filter, which must not spoil the record
            error = np.clip(np.nan_to_num(error), -_LARGEST, _LARGEST)
        nis, (usual, _, weight) = error * error, record.means[QUICK]
        usual = usual + _FIRST_NIS * (1 - weight)
        beyond, outside = nis > self._limit, nis > self._limit * np.maximum(usual, 1.0)
        repeats, stuck, counting = self._count_repeats(record, z, present, beyond)
        verdict, used, rejections, rejected = (
            None,
            present,
            record.rejections * ~present,
            record.rejected * ~present,
        )
        jump = record.jump * np.where(present, _FADING * (np.abs(record.jump) > _CLIP), 1.0)
        if np.count_nonzero(beyond | stuck):
            code = beyond & is_error_code(z)
            stuck = stuck & ~code
            outside &= ~(code | stuck)
            followed = outside & self._persuasive(record, error, outside, usual)
            verdict = Verdict(outside & ~followed, code, stuck, followed)
            used = present & ~(outside | code | stuck)
            rejections = np.where(present & ~used & ~followed, record.rejections + 1, rejections)
            rejected = np.where(verdict.spike, error, rejected)
            sudden = followed & (record.rejections >= PATIENCE) & (record.means[SLOW, WEIGHT] > ESTABLISHED)
            jump = jump + error * sudden
        clipped = np.where(nis > self._screen, np.sign(error) * _CLIP, error)
        new = np.array([[nis, error, self._ones], *[[clipped * clipped, clipped, self._ones]] * 2])
        means = (new - record.means) * (RATES * used) + record.means
        if verdict:
            means[QUICK, NIS] = np.maximum(means[QUICK, NIS], _FOLLOWED_NIS * verdict.followed)
        busy = counting or bool(np.count_nonzero(rejections) or np.count_nonzero(jump))
        return Record(
            means, np.where(present, z, record.last), rejections, rejected, jump, repeats, busy
        ), verdict

    def _persuasive(self, record: Record, error: Floats, outside: Mask, usual: Floats) -> Mask:
        """Whether each of the readings outside the gate is more likely right than an outlier."""
        first = np.where(record.rejections > 0, record.rejected, error)
        glitch = (np.minimum(np.abs(error), np.abs(first)) > GLITCH_STDS) & (usual < _FIRST_NIS / 5)
        growth = error / np.where(record.rejected != 0, record.rejected, np.inf)
        growing = (growth > _GROWTH[0]) & (growth < _GROWTH[1]) & (np.abs(error - record.rejected) > _RISE)
        again = outside & (growth > 0)
        together = again & (again.sum(axis=1) > 1)[:, None]
        lasting = record.rejections >= np.where(glitch, GLITCH, PATIENCE)
        return lasting | (~glitch & (growing | together))

    def _count_repeats(
        self, record: Record, z: Floats, present: Mask, beyond: Mask
    ) -> tuple[Floats, Mask, bool]:
        """The table, the sensors that are stuck, and whether the next readings must be counted too.

        That is slow, so only a sensor's first changes are counted, and then its repeats and what ends them.
        """
        stuck, table = np.zeros(z.shape, bool), record.repeats
        if self._limit == np.inf:
            return table, stuck, False
        same, known = z == record.last, Repeats(*table.transpose(2, 0, 1))
        if np.count_nonzero(counted := present & (same | (known.run > 0) | (known.changes < _LEARNING))):
            table = np.concatenate([record.last[..., None], table[..., 1:]], axis=2)
            table = count_repeats(table, np.where(counted, z, np.nan), ~beyond)
            known = Repeats(*table.transpose(2, 0, 1))
            for at in zip(*np.nonzero(long_runs(table) & present), strict=True):
                stuck[at] = Repeats(*table[at].tolist()).stuck(_STUCK_AFTER_JUMP if beyond[at] else STUCK)
        return (
            table,
            stuck,
            bool(np.count_nonzero(self._real & ((known.run > 0) | (known.changes < _LEARNING)))),
        )
