"""The filters of parents: reduced models, fed by their children's pseudo-measurements.

A pseudo-measurement is an estimate, which already holds every reading behind the parent's prediction. The
Kalman gain for errors that are correlated in this way is the identity, so the parent adopts it. The reduced
model predicts the super-states whose children are away, and gives the check on the children its innovations.
docs/theory.md has the derivations.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...graphs.arrays import Floats, Mask, indices, padded, sum_at
from ...graphs.expressions.calculus import times as product
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression
from ...graphs.numerics.gaussian import diagonal
from ...graphs.plant.equations import Equations, signed_ends
from ..diagnosis.children import KIND, ChildCheck, ChildRecord
from .exchange.boundary_inputs import BoundaryInputs
from .exchange.inbox import Inbox
from .filters.base import BatchBelief
from .filters.kalman import BatchedKalmanFilter
from .held_reports import HeldReports
from .messages import Frame, FusedEstimate, PseudoMeasurement, Snapshot
from .observer import Observer, Published
from .spec import Child, Common, FilterSpec, ObserverBatch
from .status import Status

_FORGETTING = 0.9
"""Of the mean squared innovation. That then has a relative std of sqrt(2 (1 - 0.9) / (1 + 0.9)), a third."""


def reported_terms(model: Equations) -> list[Expression]:
    """The values of a parent's model that its children report. They are the inputs of its filter."""
    return [term for term in dict.fromkeys(model.expressions()) if not isinstance(term, float)]


def with_reported_inputs(model: Equations) -> Equations:
    """The model with each of those values as a channel, named by its text. Flows are then plain powers."""
    names = {term: repr(term) for term in reported_terms(model)}

    def renamed(terms: list) -> list:
        return [(*where, names.get(term, term)) for *where, term in terms]

    flows = [
        (end, product(float(sign), power))
        for *ends, power in renamed(model.flows)
        for end, sign in signed_ends(*ends)
    ]
    return replace(
        model,
        capacitances=renamed(model.capacitances),
        transfers=renamed(model.transfers),
        inflows=renamed(model.inflows),
        powers=renamed(model.powers) + flows,
        flows=[],
        boundary_initial=[(names.get(mean, mean), std) for mean, std in model.boundary_initial],
    )


class _ChildLink:
    """Where the entries of one child batch's pseudo-measurements go in the parents' arrays."""

    def __init__(self, child: Child, inputs: dict[tuple[int, Expression], int], order: int) -> None:
        self.inbox: Inbox[PseudoMeasurement] = Inbox()
        self.inputs = indices(inputs[pair] for pair in child.reported)
        self.parents = indices(parent for parent, _ in child.targets)
        states = padded(
            [states for _, states in child.targets], 0
        )  # padding carries zeros, so it may go anywhere
        rows = self.parents[:, None] * order + states
        self.at = rows.ravel()
        self.names, self.width = child.names, states.shape[1]
        self.capacitance = np.zeros(len(self.at))
        """As last reported, by entry of `at`."""
        self.pairs = (rows[:, :, None] * order + states[:, None, :]).ravel()
        self.parts = indices(parent * order + state for parent, states in child.targets for state in states)


class ParentObserver(Observer):
    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch)
        models = [with_reported_inputs(spec.model) for spec in batch.filters]
        self._filters = BatchedKalmanFilter([FilterSpec(model) for model in models])
        self._plant = plant = self._filters.plant
        places = [plant.places(index) for index in range(plant.count)]
        inputs = {
            (index, term): places[index][repr(term)]
            for index, spec in enumerate(batch.filters)
            for term in reported_terms(spec.model)
        }
        self._reported = indices(inputs[pair] for pair in batch.reported)
        self._boundary = indices(
            at
            for place, one in zip(places, plant.channels, strict=True)
            for at in list(place.values())[len(one) :]
        )
        self._first_boundary = Evaluator.placed(
            (mean, place)
            for model, place in zip(models, places, strict=True)
            for mean, _ in model.boundary_initial
        )
        self._owned = indices(
            index * plant.order + at for index, one in enumerate(models) for at in range(len(one.states))
        )
        self._children = {
            address: _ChildLink(child, inputs, plant.order)
            for address, child in batch.children.items()
            if child.targets
        }
        parts = np.concatenate([link.parts for link in self._children.values()])
        self._parts = np.bincount(parts, minlength=plant.size).reshape(plant.shape)
        self._period = common.period
        self._checks: dict[int, tuple[ChildCheck, list[int]]] = {}
        """For each member that checks its children: the check, and their places among all children."""
        below = [
            pair
            for one in self._children.values()
            for pair in zip(one.names, one.parents.tolist(), strict=True)
        ]
        period = batch.stride * common.period
        for index, member in enumerate(batch.members):
            if config := member.diagnosis:
                own = sorted((name, place) for place, (name, parent) in enumerate(below) if parent == index)
                units = set(config.units.values())
                check = ChildCheck(
                    [name for name, _ in own],
                    config.false_alarms * period,
                    period,
                    units.pop() if len(units) == 1 else "",
                    config.calibration.get(KIND),
                )
                self._checks[index] = check, [place for _, place in own]
        self.reset()

    def reset(self) -> None:
        self._filtered: BatchBelief | None = None
        self._u, self._initial_boundary = np.zeros((self._plant.count, self._plant.width)), np.zeros(0)
        self._model_error = np.zeros(self._plant.shape)
        self._held = HeldReports(*np.zeros((3, *self._u.shape)))
        self._tick = 0
        self._records = [check.start() for check, _ in self._checks.values()]
        self._was_whole: Mask = np.zeros(self._plant.count, bool)
        self.belief = self.published = None

    def put(self, message: PseudoMeasurement | FusedEstimate) -> None:
        if isinstance(message, PseudoMeasurement) and message.origin in self._children:
            self._children[message.origin].inbox.put(message)

    def ready(self, frame: Frame, away: Collection[int]) -> bool:
        key = frame.run, frame.tick
        return all(link.inbox.newest >= key or child in away for child, link in self._children.items())

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        z, R, heard, reported, degraded = self._measure(frame)
        present, whole = heard & (self._parts > 0), np.asarray(heard.all(axis=1))
        self._held = self._held.noted(self._u, reported)
        if self._filtered is None:
            if not whole.all():
                return
            self._initial_boundary = self._first_boundary(self._u.ravel())
            self._filtered = self.belief = BatchBelief(z, R)
        else:
            self._u.put(self._boundary, boundary.filled(self._initial_boundary))
            dt = (frame.tick - self._tick) * self._period
            prior = self._filters.predict(self._filtered, self._u, dt)
            if whole.all():
                self._held = self._held._replace(sensitivity=None)
            else:
                slopes = self._filters.step_slopes(self._filtered, prior, self._u, dt)
                self._held = self._held.stepped(slopes, self._u, reported, present)
            if self._checks:
                cut_off = boundary.cut_off()
                steady = ~degraded & whole & self._was_whole & (cut_off is None or ~cut_off)
                z, R = self._check(z, R, prior, present, steady)
            self.belief = self._update(prior, z, R, present)
        self._tick, self._was_whole = frame.tick, whole
        variance = self.belief.variance.take(self._owned)
        total = variance if self.misfit_error is None else variance + self.misfit_error.take(self._owned) ** 2
        self.published = Published(self.belief.mean.take(self._owned), variance, total)
        self.capacitance = self._plant.coefficients(self._u).capacitance
        self.values = self._u.take(self._reported)
        self.statuses = self.all_ok
        self.alarms = [
            (index, alarm)
            for (index, (check, _)), record in zip(self._checks.items(), self._records, strict=True)
            for alarm in check.alarms(record)
        ]
        if self.alarms:
            self.flag(np.isin(range(len(whole)), [index for index, _ in self.alarms]), Status.ALARM)
        self.flag(degraded | ~whole, Status.PARTIAL)

    def checks(self) -> list[tuple[int, ChildCheck, ChildRecord]]:
        """Each member that checks its children, with its check and what that has seen."""
        pairs = zip(self._checks.items(), self._records, strict=True)
        return [(index, check, record) for (index, (check, _)), record in pairs]

    def snapshot(self) -> Snapshot:
        if not self._filtered:
            return {}
        return {
            "tick": self._tick,
            "mean": self._filtered.mean,
            "covariance": self._filtered.covariance,
            "memory": self._filtered.memory,
            "inputs": self._u,
            "first_boundary": self._initial_boundary,
            "model_error": self._model_error,
            "held": self._held,
            "checks": self._records,
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot:
            self._tick, self._model_error = snapshot["tick"], snapshot["model_error"]
            belief = BatchBelief(snapshot["mean"], snapshot["covariance"], None, snapshot["memory"])
            self._filtered = self._filters.load(belief)
            self._u, self._initial_boundary = snapshot["inputs"], snapshot["first_boundary"]
            self._held = HeldReports(*snapshot.get("held", self._held))  # older checkpoints have none
            pairs = zip(snapshot["checks"], self._records, strict=True)
            self._records = [ChildRecord(*saved) if saved else fresh for saved, fresh in pairs]

    def _update(self, prior: BatchBelief, z: Floats, R: Floats, present: Mask) -> BatchBelief:
        """Keeps the posterior, and returns the belief to publish."""
        squared = np.where(present, (z - prior.mean) ** 2, self._model_error)
        self._model_error = _FORGETTING * self._model_error + (1 - _FORGETTING) * squared
        mean, P = z, R
        if np.count_nonzero(present) < len(self._owned):
            # The model's error lasts from step to step, so its std is added, and not its variance.
            std = np.sqrt(np.maximum(prior.variance, 0.0)) + np.sqrt(self._model_error)
            predicted = prior.covariance + diagonal(std**2 - prior.variance)
            mean = np.where(present, z, prior.mean)
            P = np.where(_pairs(present), R, np.where(_pairs(~present), predicted, 0.0))
        posterior = prior._replace(mean=mean, covariance=P)
        self._filtered, repaired = self._filters.repair(posterior, BatchBelief(z, R))
        self.repaired = [] if repaired is None else np.flatnonzero(repaired).tolist()
        return BatchBelief(self._filtered.mean, self._held.widened(self._filtered.covariance))

    def _check(
        self, z: Floats, R: Floats, prior: BatchBelief, present: Mask, steady: Mask
    ) -> tuple[Floats, Floats]:
        """The pseudo-measurements, less the offset of any child that has gone wrong."""
        order, rows = self._plant.order, []
        for one in self._children.values():
            entries = np.arange(len(one.at)) // one.width * order + one.at % order
            rows.append(sum_at(entries, one.capacitance, len(one.parents) * order).reshape(-1, order))
        parts, variance = np.vstack(rows), self._model_error + prior.variance + R.diagonal(0, 1, 2) + 1e-24
        offsets, records = np.zeros(z.shape), []
        for (index, (check, places)), record in zip(self._checks.items(), self._records, strict=True):
            shares = parts[places]
            shares *= present[index] / np.maximum(shares.sum(axis=0), 1e-300)
            records.append(
                check.test(record, shares, z[index] - prior.mean[index], variance[index], steady[index])
            )
            offsets[index] = records[-1].offsets @ shares
        self._records = records
        return z - offsets, R + diagonal((offsets / 2) ** 2)  # the whole offset is within the band

    def _measure(self, frame: Frame) -> tuple[Floats, Floats, Mask, Mask, Mask]:
        """The super-states' readings and covariance, and which have all their parts. Also which inputs were
        reported, and who is degraded."""
        size, order, shape = self._plant.size, self._plant.order, self._plant.shape
        (energy, capacitance, std), covariance = np.zeros((3, size)), np.zeros(size * order)
        heard, degraded = np.ones(size, bool), np.zeros(shape[0], bool)
        self._u, reported, misfit = self._u.copy(), np.zeros(self._u.shape, bool), None
        for link in self._children.values():
            report = link.inbox.nearest((frame.run, frame.tick))
            if report is None or report.tick != frame.tick or report.energy is None:
                heard[link.parts] = False
                continue
            link.capacitance = report.capacitance.ravel()
            energy += sum_at(link.at, report.energy.ravel(), size)
            capacitance += sum_at(link.at, link.capacitance, size)
            covariance += sum_at(link.pairs, report.covariance.ravel(), size * order)
            std += sum_at(link.at, np.sqrt(report.covariance.diagonal(0, 1, 2).clip(0)).ravel(), size)
            if report.misfit is not None:
                misfit = sum_at(link.at, report.misfit.ravel(), size) + (0.0 if misfit is None else misfit)
            degraded[link.parents[report.degraded]] = True
            self._u.put(link.inputs, report.values)
            reported.put(link.inputs, True)
        scale = 1 / np.where(capacitance > 0, capacitance, np.inf).reshape(shape)
        self.misfit_error = None if misfit is None else misfit.reshape(shape) * scale
        # Nobody knows how the children's errors are correlated. The sum of their stds bounds that of the sum.
        R = covariance.reshape(*shape, order)
        stretch = scale * std.reshape(shape) / np.sqrt(R.diagonal(0, 1, 2).clip(1e-300))
        R *= stretch[:, :, None]
        R *= stretch[:, None, :]
        return energy.reshape(shape) * scale, R, heard.reshape(shape), reported, degraded


def _pairs(states: Mask) -> Mask:
    """The entries of a covariance that are between two of these states."""
    return states[:, :, None] & states[:, None, :]
