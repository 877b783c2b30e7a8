"""Leaves that have variables in common. A tick has two halves, with their parents' answer in between."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ....graphs.arrays import Floats, Indices, any_in_row, indices
from ....graphs.numerics.gaussian import times
from ..exchange.boundary_inputs import BoundaryInputs
from ..exchange.inbox import Inbox
from ..leaf.history import Step
from ..leaf.observer import Advanced, LeafObserver
from ..leaf.state import LoopState
from ..messages import CommonEstimate, CommonInformation, Frame, Snapshot
from ..spec import Common, ObserverBatch
from ..status import Status
from .columns import Columns
from .layout import CommonBelief, Sum, Track
from .loop import CommonLoop, Exchange
from .parts import information
from .stage import Solution
from .sums import ATTACHED, Summands, pooled

_SURPRISING = 4.0  # stds of a variable's assumed change


class CommonLeafObserver(LeafObserver):
    _loop_type = CommonLoop
    _loop: CommonLoop

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch, common)
        assert batch.common
        self._address, self._parent, self._link = batch.address, batch.parent, batch.common
        self._parents = indices(batch.common.parents)
        model, layout = self._loop.errors, self._loop.layout
        self._own = np.zeros(model.pinned.shape, bool)
        """The states that each filter publishes."""
        for member in batch.members:
            states = batch.filters[member.filter].model.states
            self._own[member.filter, : len(states)] |= np.isin(states, member.published)
        self._known = np.zeros((len(batch.filters), len(layout.kept)), bool)
        self._known[model.states.filter, layout.driven_kept[model.states.variable]] = True
        self._known[model.parameters.filter, layout.parameters_kept[model.parameters.variable]] = True
        levels = [count for spec in batch.filters if spec.common for count in spec.common.boundary]
        self._relayed = np.arange(len(layout.kept)) < np.take(layout.ends, indices(levels))[:, None]
        """By boundary vertex: the variables that its own leaf has too."""

    def reset(self) -> None:
        super().reset()
        self._answers: Inbox[CommonEstimate] = Inbox()
        self._advanced: Advanced | None = None
        self._exchange = Exchange(None)
        self._tick = 0
        self._loop.steps = self._loop.first_steps

    def take(self, answer: CommonEstimate) -> None:
        self._answers.put(answer)

    def begin(self, frame: Frame, boundary: BoundaryInputs) -> CommonInformation:
        """Runs the step up to the information that goes to the parents."""
        self._exchange = Exchange(self._boundary_columns(boundary))
        with np.errstate(all="ignore"):
            self._advanced = advanced = super()._advance(frame, boundary)
            errors = advanced and advanced.state.errors
            if not advanced or not errors or not errors.common:
                return CommonInformation(self._address, frame.run, frame.tick, (), None)
            rows = self._summands(advanced, errors.common)
        rows = rows and pooled(rows, self._parents, self._link.parent_count, self._loop.layout)
        return CommonInformation(self._address, frame.run, frame.tick, errors.common.basis, rows)

    def answered(self, frame: Frame, away: Collection[int]) -> bool:
        errors = self._advanced and self._advanced.state.errors
        if self._loop.layout.transient and not (errors and errors.common):
            return True
        return self._answers.newest >= (frame.run, frame.tick) or self._parent in away

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        super().step(frame, boundary)
        self._tick = frame.tick
        if self._state and (common := self._state.errors and self._state.errors.common):
            self.flag_filters(self._publishing(common, Track.PARTIAL), Status.ISOLATED)
        if self._state and not self.basis and not self._loop.layout.transient:
            self.flag(True, Status.ISOLATED)

    @property
    def basis(self) -> tuple[int, ...]:
        common = self._state and self._state.errors and self._state.errors.common
        return common.basis if common else ()

    def columns(self, entries: Indices) -> tuple[Floats, Floats] | None:
        """Those of some published states, and the variance that they stand for."""
        common = self._state and self._state.errors and self._state.errors.common
        if not common or not common.basis:
            return None
        filters, states, real = self._picker.states_of(entries)
        rows = common.states[filters, states] * real[:, None]
        return rows, (times(common.belief.covariance.take(filters, 0), rows) * rows).sum(axis=1)

    def snapshot(self) -> Snapshot:
        """It has no columns, so any plan can read it. The leaves join their parents again from there."""
        if not (state := self._state):
            return {}
        with np.errstate(all="ignore"):
            saved = self._saved(self._loop.folded(state))
        return saved | {"tick": self._tick, "common_steps": self._loop.steps_of(state)}

    def first_snapshot(self, held: Floats, estimated: Floats) -> Snapshot:
        return {
            key: one for key, one in super().first_snapshot(held, estimated).items() if key != "common_steps"
        }

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._tick = snapshot.get("tick", 0)
        self._loop.steps = snapshot.get("common_steps", self._loop.first_steps)

    def _start(self, held: Floats, estimated: Floats) -> LoopState | None:
        state = super()._start(held, estimated)
        return state and self._loop.started(state)

    def _run(self, step: Step[LoopState]) -> LoopState:
        step.exchange = step.exchange or self._exchange
        return self._loop.run(step)

    def _advance(self, frame: Frame, boundary: BoundaryInputs) -> Advanced | None:
        """The second half."""
        if not (advanced := self._advanced):
            return None
        loop, exchange, state = self._loop, self._exchange, advanced.state
        answer, solution = self._answers.nearest((frame.run, frame.tick)), None
        if answer and answer.tick == frame.tick and answer.solution:
            solution = Solution(*answer.solution).rows(self._parents)
        exchange.answer = (tuple(answer.basis) if answer and solution else ()), solution
        self._trials.forget_last()
        if solution and self._surprised(state, solution):
            # The gate has judged the readings by changes that were far from the real ones.
            exchange.assumed = solution.values[:, loop.layout.mean], solution.values[:, loop.layout.change]
            return advanced._replace(state=self._trials.run_last_again(self._run))
        return advanced._replace(state=loop.answered(state, *exchange.answer))

    def _misleading(self, state: LoopState, boundary: BoundaryInputs) -> dict[int, int]:
        if not (common := state.errors and state.errors.common):
            return boundary.misfit
        track, pinned = common.belief.track, self._loop.errors.pick.any(axis=1)
        misled = any_in_row(pinned & (track[:, Track.MISFIT] + track[:, Track.MISLED] > 0))
        return dict.fromkeys(np.flatnonzero(misled).tolist(), 1) | boundary.misfit

    def _misfits(self, state: LoopState, undecided: Floats | None) -> list[int]:
        common = state.errors and state.errors.common
        own = np.flatnonzero(self._publishing(common, Track.MISFIT)).tolist() if common else []
        return super()._misfits(state, undecided) + own

    def _publishing(self, common: Columns, flag: Track) -> np.ndarray:
        """The filters that publish a variable with that flag."""
        return any_in_row(self._own & (times(self._loop.errors.pick, common.belief.track[:, flag]) > 0))

    def _surprised(self, state: LoopState, solution: Solution) -> bool:
        if not self._loop.incidents.unusual or not (common := state.errors and state.errors.common):
            return False
        at, (assumed, covariance, _) = self._loop.layout.change, common.belief
        return bool(((solution.values - assumed)[:, at] ** 2 > _SURPRISING**2 * covariance[:, at, at]).any())

    def _boundary_columns(self, boundary: BoundaryInputs) -> Floats | None:
        if not self._relayed.size or not (basis := self.basis):
            return None
        columns, ends = np.zeros(self._relayed.shape), self._loop.layout.ends
        for here, there, message in boundary.current:
            if message.columns is not None:
                same = ends[sum(one == other for one, other in zip(basis, message.basis, strict=False))]
                columns[here, :same] = message.columns[there, :same]
        return self._inputs.at_boundary((columns * self._relayed).T)

    def _summands(self, advanced: Advanced, common: Columns) -> Summands | None:
        """A filter that has lost its numbers adds nothing, and counts as absent."""
        loop, layout, (assumed, covariance, track) = self._loop, self._loop.layout, common.belief
        try:
            matrix, vector = information(common, self._sensors.owned)
        except np.linalg.LinAlgError:
            return None
        slopes, sums = np.zeros((len(vector), 0, 0)), np.zeros((len(vector), len(Sum), 0))
        if parts := common.parts:
            multipliers = np.r_[layout.rate, layout.slope]
            matrix[:, multipliers] -= parts.rows
            matrix[:, :, multipliers] -= parts.rows.mT
            matrix[:, layout.rate[:, None], layout.rate] -= (parts.covariance + parts.covariance.mT) / 2
            vector[:, multipliers] += parts.mean
            slopes, sums = parts.slopes @ loop.errors.pick, self._sums(advanced, common)
        U = common.states
        variance = advanced.state.belief.variance + np.abs(common.variance(U))
        weights = np.divide(self._own, variance, out=np.zeros(variance.shape), where=variance > 0)
        kept = CommonBelief(assumed[:, layout.kept], covariance[:, layout.kept[:, None], layout.kept], track)
        rank = np.where(self._known, kept.covariance.diagonal(0, 1, 2), np.inf)
        added = [matrix, vector + times(matrix, assumed), (U * weights[..., None]).mT @ U, slopes, sums]
        if not (sound := np.isfinite(sum(one.reshape(len(U), -1).sum(axis=1) for one in added))).all():
            rank[~sound] = np.inf
            for one in added:
                one[~sound] = 0.0
        return Summands._make([*added, np.full(rank.shape, ATTACHED) if common.basis else rank, *kept])

    def _sums(self, advanced: Advanced, common: Columns) -> Floats:
        assert common.parts
        loop, parts, state = self._loop, common.parts, advanced.state
        sums, has = np.zeros((len(state.u), len(Sum), len(loop.layout.driven))), loop.parts.has
        sums[:, Sum.PARTS], sums[:, Sum.REGULAR] = has, has & loop.errors.regular
        capacitance = times(loop.errors.pick.mT, loop.parts.capacitance(state.u))
        np.divide(
            loop.parts.disturbance**2, capacitance**2, out=sums[:, Sum.INTENSITY], where=capacitance > 0
        )
        sums[:, Sum.NOISE], sums[:, Sum.LASTING] = parts.noise, parts.lasting
        misfit = state.errors and state.errors.misfit
        for error in (None if misfit is None else misfit[..., 0], advanced.undecided):
            if error is not None:
                sums[:, Sum.LASTING] += times(np.abs(parts.slopes), np.abs(error) * ~loop.errors.pinned)
        if misfits := super()._misfits(state, advanced.undecided):
            sums[misfits, Sum.MISFITS] = has[misfits]
        return sums
