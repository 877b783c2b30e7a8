"""Runs the `signatures` detectors of a batch of leaves, at little cost while they are quiet.

A *quiet* leaf has a row in a `BlockFilter`, and gains one onset in a block. It becomes *active* on any sign
of a fault: a reading that jumps, a stuck sensor, or a GLR score near the limit, either from the block's
own onset at any tick or from any onset at the block's end. Its detector is then run through the logged steps
of this block and the last, with an onset at every tick, and goes on from there. At the end of a block in
which nothing is left to follow, the leaf is quiet again. Only active leaves raise alarms.

All of this depends on the leaf's own data and clock alone, and not on the leaves that share its batch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ..base import DetectorContext, DetectorInput
from ..detector_set import DetectorBatch, Filters, ReadingBatch, is_fresh
from .block import BlockFilter, LinearFilters, fold
from .glr_filter import ONSETS, opened, resized
from .repeats import NO_REPEATS, Repeats, count_repeats, long_runs
from .state import SignatureMemory, is_memory, typed
from .steps import are_steps

if TYPE_CHECKING:
    from .detector import Signatures

BLOCK = 16
"""In ticks. The work at a block's end is spread over this many. A longer block makes an activation dearer,
and leaves the onset of a slow fault less well known."""
_QUIET_ONSETS = 16
"""Between one block and 1000 ticks, this many are as closely spaced as an active leaf's."""
_ACTIVATE, _RELEASE = 0.7, 0.6
"""Shares of the GLR limit. The first is below one, since the true onset lies between those of a quiet leaf.
At a half, the noise in a large leaf's many hypotheses would often reach it. The second is lower, so that a
leaf does not go back and forth."""
_PER_TICK = 0.2
"""The share of an error's variance that a detector's filter gains at each tick. The error lasts, and the
filter must follow it, or it would pass for a load."""


class QuietLeaf(NamedTuple):
    """Its detector's memory at the starts of the last block and this one, and how many steps came before."""

    earlier: SignatureMemory
    earlier_steps: int
    latest: SignatureMemory
    latest_steps: int


class BatchMemory(NamedTuple):
    """Nothing in it is changed in place. An active leaf's rows of the arrays mean nothing."""

    active: dict[int, SignatureMemory]
    quiet: dict[int, QuietLeaf]
    now: Floats
    repeats: Floats
    block: Any
    """A `Block`, or None if no leaf can be quiet."""
    log: tuple[Floats, ...] = ()
    """The last steps. A leaf's row has dt, which is zero for an update, and then a `DetectorInput`."""
    steps: int = 0
    """How many have been logged."""


class SignatureBatch(DetectorBatch):
    detectors: Sequence[Signatures]

    def __init__(
        self, detectors: Sequence[Signatures], contexts: Sequence[DetectorContext], filters: Filters
    ) -> None:
        super().__init__(detectors, contexts, filters)
        first, count = detectors[0], len(detectors)
        self._period, self._settle, self._leaves = first.scene.period, first.settle, np.arange(count)
        self._m = m = max(one.hypotheses.sensors for one in detectors)
        # Calibration, which sets no false-alarm rate, needs every onset at every tick.
        self._can_be_quiet = False
        if not (isinstance(filters, LinearFilters) and first.scene.false_alarms):
            return
        self._can_be_quiet, self._width = True, filters.plant.width
        self._filter = BlockFilter([one.hypotheses for one in detectors], filters)
        self._jump_limits, self._step_limits, self._nis_limits = np.full((3, count, m), np.inf)
        self._score_limits = np.full((count, len(first.test.spread), self._filter.empty.d.shape[2]), np.inf)
        self._logged = []
        """For each leaf: its columns of the log."""
        for index, one in enumerate(detectors):
            sensors = np.arange(one.hypotheses.sensors)
            self._jump_limits[index, sensors] = one.jump_test.limits
            self._step_limits[index, sensors] = one.step_test.limits
            self._nis_limits[index] = one.step_test.nis_limit
            self._score_limits[index][:, self._filter.columns[index]] = (
                _ACTIVATE * one.test.limit * one.test.spread
            )
            readings = (1 + self._width + part * m + sensors for part in range(3))
            self._logged.append(np.concatenate([np.arange(1 + len(one.scene.sources)), *readings]))

    def save(self, memory: BatchMemory) -> Sequence[Any]:
        """An active leaf's entry is its detector's memory. A quiet leaf's is a shorter tuple."""
        entries: dict[int, Any] = {
            index: (*own[:2], tuple(map(tuple, own.repeats.tolist())), *own[3:])
            for index, own in memory.active.items()
        }
        for index, (earlier, _, latest, latest_steps) in memory.quiet.items():
            now, repeats = self._clock_and_repeats(memory, index)
            log, block = self._log_of(memory, index), self._filter.leaf(memory.block, index)
            entries[index] = earlier, log, latest, memory.steps - latest_steps, now, repeats, block
        return tuple(entries[index] for index in range(len(entries)))

    def load(self, memory: Any, belief: Any) -> BatchMemory:
        count = len(self.detectors)
        active, quiet, blocks, logs = {}, {}, {}, {}
        now, repeats = np.zeros(count), np.tile(NO_REPEATS, (count, self._m, 1))
        for index, entry in enumerate(memory):
            if is_fresh(entry):
                active[index] = self.detectors[index].start(self.filters.belief(belief, index))
            elif is_memory(entry):
                active[index] = typed(entry)
            elif self._can_be_quiet:
                earlier, logs[index], latest, since, now[index], own, blocks[index] = entry
                quiet[index] = QuietLeaf(typed(earlier), -len(logs[index]), typed(latest), -since)
                repeats[index, : len(own)] = own
            else:
                active[index] = self._replay(index, typed(entry[0]), entry[1], belief)
        if not self._can_be_quiet:
            return BatchMemory(active, quiet, now, repeats, None)
        log = np.zeros((max(map(len, logs.values()), default=0), count, 1 + self._width + 3 * self._m))
        for index, own in logs.items():
            log[len(log) - len(own) :, index, self._logged[index]] = own
        block = self._filter.with_leaves(self._filter.empty, blocks)
        loaded = BatchMemory(active, quiet, now, repeats, block, tuple(log))
        return self._release(loaded, [index for index, entry in enumerate(memory) if is_fresh(entry)])

    def members(self, memory: BatchMemory) -> Sequence[tuple[int, Any]]:
        return sorted(memory.active.items())

    def with_members(self, memory: BatchMemory, members: dict[int, Any]) -> BatchMemory:
        return memory._replace(active=members) if members else memory

    def predict(self, memory: BatchMemory, u: Floats, dt: float, belief: Any) -> BatchMemory:
        before, memory = memory, super().predict(memory, u, dt, belief)
        if memory.quiet:
            step = np.zeros((len(u), 1 + self._width + 3 * self._m))
            step[:, 0], step[:, 1 : 1 + self._width] = dt, u
            memory = memory._replace(
                now=memory.now + dt,
                block=self._filter.predict(memory.block, u, dt, belief.memory),
                log=(*memory.log, step),
                steps=memory.steps + 1,
            )
            if np.count_nonzero(ended := self._block_at(memory.now) > self._block_at(before.now)):
                memory = self._end_blocks(memory, ended, belief)
        calm = [
            index
            for index, own in memory.active.items()
            if self._can_be_quiet
            and index in before.active
            and self._block_at(own.now) > self._block_at(before.active[index].now)
            and own.idle
            and self._below(index, own, _RELEASE)
        ]
        return self._release(memory, calm)

    def update(self, memory: BatchMemory, readings: ReadingBatch, prior: Any) -> BatchMemory:
        memory = super().update(memory, readings, prior)
        if not memory.quiet:
            return memory
        u, values, variance, barred = readings
        read = values == values
        block, r, nis = self._filter.update(memory.block, u, values, variance, read & ~barred)
        abrupt = are_steps(r, nis, values, memory.repeats, self._step_limits, self._nis_limits)
        step = np.concatenate([np.zeros((len(u), 1)), *readings], axis=1)
        repeats = count_repeats(memory.repeats, values)
        memory = memory._replace(
            block=block, repeats=repeats, log=(*memory.log, step), steps=memory.steps + 1
        )

        limits = self._score_limits[self._leaves, self.detectors[0].test.bands(block.ages[:, 0])]
        signs = any_in_row(abrupt | ~(nis <= self._jump_limits))  # a NaN counts too
        signs |= any_in_row(block.d[:, 0] ** 2 > limits * (block.c[:, 0] + 1e-200))
        signs &= (memory.now > self._settle) & any_in_row(read)
        for index, sensor in zip(*np.nonzero(long_runs(repeats) & read), strict=True):
            signs[index] |= Repeats(*repeats[index, sensor].tolist()).stuck(
                self.detectors[index].stuck_chance
            )
        return self._activate(memory, signs.nonzero()[0].tolist(), prior)

    def widen(
        self, memory: BatchMemory, errors: dict[int, Floats], belief: Any, at_boundary: bool
    ) -> BatchMemory:
        memory = self._activate(memory, list(errors), belief)
        active = dict(memory.active)
        for index, columns in errors.items():
            detector = self.detectors[index]
            own = columns[: detector.filter.n]
            # A column's sources may be off in different directions, so each state gets some on its own too.
            active[index] = detector.widen(
                active[index], _PER_TICK * (own @ own.T + np.diag((own**2).sum(axis=1)))
            )
            if at_boundary:
                active[index] = detector.forget_foreign_faults(active[index])
        return memory._replace(active=active)

    def review(self, memory: BatchMemory, readings: ReadingBatch, posterior: Any) -> BatchMemory:
        wanted = any(own.awaits_repair for own in memory.active.values())
        return super().review(memory, readings, posterior) if wanted else memory

    def _block_at(self, now: Any) -> Any:
        """The number of the block. One begins when the run has settled, give or take the clock's rounding."""
        return ((now - self._settle) / self._period + 1e-3) // BLOCK

    def _below(self, index: int, own: SignatureMemory, share: float) -> bool:
        test = self.detectors[index].test
        return bool(self._block_at(own.now) < 0 or test.scores(own.glr).max(initial=0.0) < share * test.limit)

    def _end_blocks(self, memory: BatchMemory, ended: Mask, belief: Any) -> BatchMemory:
        quiet, suspect = dict(memory.quiet), []
        for index in filter(ended.__getitem__, memory.quiet):
            (_, _, start, steps), glr_filter = quiet[index], self.detectors[index].filter
            glr = resized(start.glr, _QUIET_ONSETS)
            # Only one onset is replaced in a block, which would not keep up with a short window.
            glr = glr._replace(ages=np.where(glr.ages > glr_filter.window, np.inf, glr.ages))
            if self._block_at(start.now) >= 0 and (onset := glr_filter.next_onset(glr.ages)) is not None:
                glr = opened(glr._replace(E=glr.E.copy()), onset)
            now, repeats = self._clock_and_repeats(memory, index)
            end = SignatureMemory(now, fold(glr, self._filter.leaf(memory.block, index)), repeats)
            if self._below(index, end, _ACTIVATE):
                quiet[index] = QuietLeaf(start, steps, end, memory.steps)
            else:
                suspect.append(index)
        needed = memory.steps - min(one.earlier_steps for one in quiet.values())
        block, log = self._filter.restarted(memory.block, ended), memory.log[len(memory.log) - needed :]
        return self._activate(memory._replace(quiet=quiet, block=block, log=log), suspect, belief)

    def _activate(self, memory: BatchMemory, leaves: list[int], belief: Any) -> BatchMemory:
        woken = {
            index: self._replay(index, memory.quiet[index].earlier, self._log_of(memory, index), belief)
            for index in leaves
            if index in memory.quiet
        }
        if not woken:
            return memory
        quiet = {index: one for index, one in memory.quiet.items() if index not in woken}
        return memory._replace(active=memory.active | woken, quiet=quiet, log=memory.log if quiet else ())

    def _release(self, memory: BatchMemory, leaves: list[int]) -> BatchMemory:
        """With these active leaves made quiet, each at the start of a block."""
        if not leaves:
            return memory
        active, quiet, now, repeats = (
            dict(memory.active),
            dict(memory.quiet),
            memory.now.copy(),
            memory.repeats.copy(),
        )
        for index in leaves:
            own = active.pop(index)
            quiet[index] = QuietLeaf(own, memory.steps, own, memory.steps)
            now[index], repeats[index, : len(own.repeats)] = own.now, own.repeats
        block = self._filter.restarted(memory.block, np.isin(self._leaves, leaves))
        block = self._filter.with_leaves(block, {index: memory.active[index].glr[:2] for index in leaves})
        return BatchMemory(active, quiet, now, repeats, block, memory.log, memory.steps)

    def _replay(self, index: int, own: SignatureMemory, log: Floats, belief: Any) -> SignatureMemory:
        """A leaf's memory after its logged steps."""
        detector, prior = self.detectors[index], self.filters.belief(belief, index)
        inputs, accepted_at = len(detector.scene.sources), own.accepted_at
        own = own._replace(glr=resized(own.glr, ONSETS))
        try:
            for step in log:
                u, (values, variance, barred) = step[1 : 1 + inputs], step[1 + inputs :].reshape(3, -1)
                if step[0]:
                    own = detector.predict(own, u, float(step[0]))
                elif not np.isnan(values).all():
                    own = detector.update(own, DetectorInput(u, values, variance, barred > 0), prior)
        except Exception as error:
            return self.failed(index, error, belief)
        # A fault that was accepted on the way has yet to be taken out of the leaf's estimator.
        return own if own.accepted_at == accepted_at else own._replace(accepted_at=math.inf)

    def _log_of(self, memory: BatchMemory, index: int) -> Floats:
        """A quiet leaf's steps since the start of its last block, a row each."""
        steps = memory.log[len(memory.log) - (memory.steps - memory.quiet[index].earlier_steps) :]
        return np.array([step[index] for step in steps]).reshape(-1, 1 + self._width + 3 * self._m)[
            :, self._logged[index]
        ]

    def _clock_and_repeats(self, memory: BatchMemory, index: int) -> tuple[float, Floats]:
        return float(memory.now[index]), memory.repeats[index, : self.detectors[index].hypotheses.sensors]
