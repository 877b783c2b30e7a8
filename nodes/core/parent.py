"""The filters of parents: reduced models, fed by their children's pseudo-measurements.

A reduced model is wrong by far more than its process noise, and by an amount that nobody can state in
advance. Each prior is therefore widened by the innovations that its state has been showing.

A child's errors last from one report to the next, so averaging reports does not shrink them as a Kalman
filter would believe. The published covariance is that of the pseudo-measurement, plus the square of the
distance from it.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, indices, sum_at
from ..diagnosis.children import ChildCheck, Record
from . import stacked
from .base import LinearStack
from .exchange.boundary_inputs import BoundaryInputs
from .exchange.inbox import Inbox
from .messages import Frame, FusedEstimate, PseudoMeasurement, Snapshot
from .spec import Child, Common, ObserverBatch
from .stacked import Belief
from .status import Status

_MEMORY = 0.9


class _Wiring:
    """Where the entries of one child's reports go in the parents' arrays."""

    def __init__(self, child: Child, slots: Indices, order: int) -> None:
        self.inbox: Inbox[PseudoMeasurement] = Inbox()
        self.slots = slots
        self.parents = indices(parent for parent, _ in child.targets)
        width = max(len(states) for _, states in child.targets)
        # Padding carries zeros, so it may go anywhere.
        states = np.array([states + states[:1] * (width - len(states)) for _, states in child.targets])
        rows = self.parents[:, None] * order + states
        self.at = rows.ravel()
        self.names, self.width = child.names, width
        self.capacitance = np.zeros(len(self.at))
        """As last reported, by entry of `at`."""
        self.pairs = (rows[:, :, None] * order + states[:, None, :]).ravel()
        self.parts = indices(parent * order + state for parent, states in child.targets for state in states)


class Parents(LinearStack):
    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch, common)
        self._children = {
            address: _Wiring(child, self.terms.slots(child.reported), self.terms.order)
            for address, child in batch.children.items()
            if child.targets
        }
        parts = np.concatenate([wiring.parts for wiring in self._children.values()])
        self._parts = np.bincount(parts, minlength=self.terms.size).reshape(self.shape)
        # Neighbouring children share sensors, so the errors of their parts are correlated.
        spread = np.clip(self._parts, 1, 3) ** 0.25
        self._inflation = spread[:, :, None] * spread[:, None, :]
        self._identity = stacked.diagonal(np.ones(self.shape))
        self._constants = np.array(
            [term if isinstance(term, float) else np.nan for term in self.terms.expressions]
        )
        self._checks: dict[int, tuple[ChildCheck, list[int]]] = {}
        """For each member that checks its children: the check, and their places among all children."""
        below = [
            pair
            for one in self._children.values()
            for pair in zip(one.names, one.parents.tolist(), strict=True)
        ]
        period = batch.stride * common.period
        for index, member in enumerate(batch.members):
            if diagnosis := member.diagnosis:
                places = [place for place, (_, parent) in enumerate(below) if parent == index]
                units = set(diagnosis.units.values())
                unit = units.pop() if len(units) == 1 else ""
                names = [below[place][0] for place in places]
                self._checks[index] = ChildCheck(names, diagnosis.false_alarms * period, period, unit), places
        self.reset()

    def reset(self) -> None:
        self._filtered: Belief | None = None
        self._first_values = self.values = self._constants
        self._model_error = np.zeros(self.shape)
        self._tick = 0
        self._records = [check.start() for check, _ in self._checks.values()]
        self._was_whole: Mask = np.zeros(self.terms.count, bool)
        self.belief = None

    def put(self, message: PseudoMeasurement | FusedEstimate) -> None:
        if isinstance(message, PseudoMeasurement) and message.origin in self._children:
            self._children[message.origin].inbox.put(message)

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        key = frame.run, frame.tick
        return all(wiring.inbox.newest >= key or child in away for child, wiring in self._children.items())

    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        z, R, heard, degraded = self._measure(frame)
        present = heard & (self._parts > 0)
        if self._filtered is None:
            if not heard.all():
                return
            self._first_values = self.values
            self._filtered = self.belief = Belief(z, R)
        else:
            boundary = self._boundary(feeds, self._first_values)
            prior = self._predict(self._filtered, self.values, boundary, frame.tick - self._tick)
            if self._checks:
                steady = ~degraded & heard.all(axis=1) & self._was_whole
                z, R = self._check(z, R, prior, present, steady & (feeds.cut_off() is None))
            surprise = np.where(present, (z - prior.mean) ** 2, self._model_error)
            self._model_error = _MEMORY * self._model_error + (1 - _MEMORY) * surprise
            # An error that nothing corrects adds up in step, not in quadrature.
            unchecked = 2 * np.sqrt(prior.variance.clip(0) * self._model_error) * ~present
            prior = prior.widened(np.maximum(self._model_error, surprise) + unchecked)
            jitter = stacked.diagonal(1e-9 * R.diagonal(0, 1, 2) + 1e-24)
            belief, _ = stacked.update(prior, self._identity, z, R + jitter, present)
            belief, repaired = stacked.repair(belief, Belief(z, R))
            self.repaired = [] if repaired is None else np.flatnonzero(repaired).tolist()
            self._filtered = belief
            both = present[:, :, None] & present[:, None, :]
            extra = np.where(present, (belief.mean - z) ** 2, prior.variance)
            self.belief = Belief(belief.mean, R * both).widened(extra)
        self._tick, self._was_whole = frame.tick, np.asarray(heard.all(axis=1))
        self.statuses = self.all_ok
        self.alarms = [
            (index, alarm)
            for (index, (check, _)), record in zip(self._checks.items(), self._records, strict=True)
            for alarm in check.alarms(record)
        ]
        if self.alarms:
            self.flag(np.isin(range(self.terms.count), [index for index, _ in self.alarms]), Status.ALARM)
        self.flag(degraded | ~heard.all(axis=1), Status.PARTIAL)

    def snapshot(self) -> Snapshot:
        return {
            "tick": self._tick,
            "belief": self._filtered and list(self._filtered),
            "values": [self.values, self._first_values],
            "model_error": self._model_error,
            "checks": self._records,
        }

    def restore(self, snapshot: Snapshot) -> None:
        self._tick, self._model_error = snapshot["tick"], snapshot["model_error"]
        self._filtered = snapshot["belief"] and Belief(*snapshot["belief"])
        self.values, self._first_values = snapshot["values"]
        self._records = [Record(*record) for record in snapshot.get("checks", ())]

    def _check(
        self, z: Floats, R: Floats, prior: Belief, present: Mask, steady: Mask
    ) -> tuple[Floats, Floats]:
        """The pseudo-measurements, less the offset of any child that has gone wrong."""
        order, rows = self.terms.order, []
        for one in self._children.values():
            for at, capacitance in zip(
                one.at.reshape(-1, one.width), one.capacitance.reshape(-1, one.width), strict=True
            ):
                rows.append(sum_at(at % order, capacitance, order))
        variance = self._model_error + prior.variance + R.diagonal(0, 1, 2) + 1e-24
        z, doubt, records = z.copy(), np.zeros(self.shape), []
        for (index, (check, places)), record in zip(self._checks.items(), self._records, strict=True):
            shares = np.array([rows[place] for place in places])
            shares *= present[index] / np.maximum(shares.sum(axis=0), 1e-300)
            records.append(
                record := check.judge(
                    record, shares, z[index] - prior.mean[index], variance[index], steady[index]
                )
            )
            z[index] -= record.offsets @ shares
            doubt[index] = (record.offsets @ shares / 2) ** 2
        self._records = records
        return z, R + stacked.diagonal(doubt)

    def _measure(self, frame: Frame) -> tuple[Floats, Floats, Mask, Mask]:
        """The super-states' readings and covariance, which have all their parts, and who is degraded."""
        size, order = self.terms.size, self.terms.order
        energy, capacitance, covariance = np.zeros(size), np.zeros(size), np.zeros(size * order)
        heard, degraded = np.ones(size, bool), np.zeros(self.terms.count, bool)
        self.values = self.values.copy()
        for wiring in self._children.values():
            report = wiring.inbox.nearest((frame.run, frame.tick))
            if report is None or report.tick != frame.tick or report.energy is None:
                heard[wiring.parts] = False
                continue
            wiring.capacitance = report.capacitance.ravel()
            energy += sum_at(wiring.at, report.energy.ravel(), size)
            capacitance += sum_at(wiring.at, report.capacitance.ravel(), size)
            covariance += sum_at(wiring.pairs, report.covariance.ravel(), size * order)
            degraded[wiring.parents[report.degraded]] = True
            self.values[wiring.slots] = report.values
        scale = 1 / np.where(capacitance > 0, capacitance, np.inf).reshape(self.shape)
        R = covariance.reshape(*self.shape, order) * scale[:, :, None] * scale[:, None, :] * self._inflation
        return energy.reshape(self.shape) * scale, R, heard.reshape(self.shape), degraded
