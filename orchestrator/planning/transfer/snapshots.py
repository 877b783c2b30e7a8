"""Makes the snapshots of one plan from the stored filters of others, by name."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.numerics.gaussian import as_matrix
from ....nodes.core.filters.parameters import ParameterBelief
from ....nodes.core.leaf.errors import Errors
from ....nodes.core.leaf.observer import LeafObserver
from ....nodes.core.leaf.state import load_errors, save_errors
from ....nodes.core.messages import Snapshot, merged_held
from ....nodes.core.runner import ObserverRunner
from ....nodes.core.spec import ObserverBatch
from ....nodes.diagnosis.detector_set import FRESH
from ....nodes.diagnosis.signatures.detector import Signatures
from ..plan import Plan
from .assembly import assemble, split
from .change import Change
from .faults import with_faults
from .lasting_errors import LastingErrors
from .layout import Layout, layout_of
from .parents import parents_snapshot
from .record import PLANT, Scoped
from .stored import StoredFilter, holders_of

_BY_NAME = {
    "record": "sensors",
    "seen": "inputs",
    "repeats": "inputs",
    "inputs": "inputs",
    "first_mean": "states",
}
"""The arrays of a snapshot that have a row for each filter, and the names that go along a row."""
_WHOLE = "mean", "covariance", "memory", "failures", "silence", "misfit"
"""What an estimator of its own takes over, if nothing has changed for it."""
_STALE = 100.0
"""Steps after which an estimate that a dead process has left behind is worth no more than `initial`."""
Names = Mapping[str, Any]


class Snapshots:
    """`changes` has one for each plan that something is stored of, the latest last."""

    def __init__(self, changes: Sequence[Change], plan: Plan) -> None:
        self.restarted_detectors: list[str] = []
        """The leaves with a detector that had a memory, and goes on without it."""
        self._common, self._batches, self._latest = plan.common, plan.batches, changes[-1]
        self._change = {
            one: change
            for change in changes
            for one in change.stored.filters
            if change.keeps_parents or not one.is_parent
        }
        self._tick = {one: change.channels.position(one.own["tick"]) for one, change in self._change.items()}
        self.holders = {
            key: kept
            for key, some in holders_of(sorted(self._tick, key=self._tick.__getitem__)).items()
            if (kept := [one for one in some if key not in self._change[one].lost])
        }
        self._added = {key: pair for change in changes for key, pair in change.added.items()}
        self._exports: dict[Scoped, Any] = {key: (mean, var**0.5) for key, (mean, var) in self._added.items()}
        for change in changes:
            self._exports |= change.stored.moments() | change.stored.exports

    def of(self, batch: ObserverBatch) -> Snapshot | None:
        """None if nothing is stored for it. Parents with other super-states start from their children's."""
        layout, runner = layout_of(batch, self._common), ObserverRunner(batch, self._common)
        sources = [self._sources(names) for names in layout["filters"]]
        known = [one for some in sources for one in some]
        if any(
            (names["scope"], name) in self._added for names in layout["filters"] for name in names["states"]
        ):
            known = known or self._latest.stored.leaves
        if not known:
            return None
        publishers = [one for names in layout["filters"] for one in self._publishers(names)]
        newest, snapshot = max(publishers or known, key=self._tick.__getitem__), runner.snapshot()
        change, tick = self._change[newest], self._tick[newest]
        snapshot["estimated_inputs"] = self._estimated(batch, change, snapshot["estimated_inputs"])
        if isinstance(observer := runner.observer, LeafObserver):
            held = change.channels.held(merged_held(change.stored.held, newest.own["held"]))
            own = observer.first_snapshot(held, snapshot["estimated_inputs"]["latest"])
            own = own and self._leaves(observer, own, layout, sources, tick) | self._collected(known, tick)
        else:
            own = parents_snapshot(layout, sources)
        if not own:
            return None
        own["first_boundary"], snapshot["boundary"] = self._boundary(
            layout, sources, own.get("first_boundary")
        )
        exports = [
            self._exports.get((layout["filters"][at]["scope"], name)) for at, name in layout["exports"]
        ]
        pairs = np.array([] if any(one is None for one in exports) else exports, float).reshape(-1, 2)
        time = {"run": change.stored.run, "tick": math.floor(tick)}
        return snapshot | time | {"observer": own | {"tick": tick}, "exports": tuple(pairs.T)}

    def _sources(self, names: Names) -> list[StoredFilter]:
        """The stored filters that have any of these states. Those of the same observers come first."""
        found = dict.fromkeys(
            one for name in names["states"] for one in self.holders.get((names["scope"], name), ())
        )
        return sorted(found, key=lambda one: set(one.names["observers"]).isdisjoint(names["observers"]))

    def _publishers(self, names: Names) -> list[StoredFilter]:
        """Observers that fuse one model all publish its states, and each goes on from its own."""
        if names["scope"] != PLANT:
            return self._sources(names)[:1]
        return [some[0] for name in names["published"] if (some := self.holders.get((names["scope"], name)))]

    def _estimated(self, batch: ObserverBatch, change: Change, first: Snapshot) -> Snapshot:
        """No message comes for the first step, so each estimated input has its observer's last value."""
        channels = [one.channel for one in batch.estimated_inputs]
        state = {
            key: _filled(values, channels, change.stored.estimated[key]) for key, values in first.items()
        }
        for at, one in enumerate(batch.estimated_inputs):
            origin = self._batches[one.origin]
            member, place = origin.members[origin.exports[one.place][0]], origin.exports[one.place][1]
            if pair := tuple(
                self._exports.get((origin.filters[member.filter].name, member.published[place]), ())
            ):
                value, std = (pair[1], 0.0) if one.of_std else pair
                # A slower observer needs the mean since its last tick, which lies between the two values.
                half = np.nan_to_num(state["latest"][at] - value) / 2 * (batch.stride > origin.stride)
                state["latest"][at], state["std"][at] = value + half, math.hypot(std, half)
        return state

    def _collected(self, sources: list[StoredFilter], tick: float) -> Snapshot:
        """The readings that slow leaves had collected since that tick."""
        snapshots = {
            id(one.own): one for one in sources if self._tick[one] == tick and "collected" in one.own
        }
        last, missed, stamps = math.floor(tick), False, defaultdict[float, dict](dict)
        for one in snapshots.values():
            channels, (frame, has_missed, collected) = self._change[one].channels, one.own["collected"]
            last, missed = max(last, math.floor(channels.position(frame))), missed or has_missed
            for position, readings in (channels.readings(*measured) for measured in collected):
                stamps[position] |= readings
        sets = [
            (last, (position - last, indices(readings), *np.array([*readings.values()]).T.copy()))
            for position, readings in sorted(stamps.items())
            if readings
        ]
        return {"collected": (last, missed, sets)} if snapshots else {}

    def _leaves(
        self,
        observer: LeafObserver,
        own: Snapshot,
        layout: Layout,
        sources: list[list[StoredFilter]],
        tick: float,
    ) -> Snapshot:
        """`own` is the snapshot of a start, which has the right shapes."""
        own = own | {key: own[key].copy() for key in _BY_NAME}
        mean = own["first_mean"].copy()
        covariance = np.array([as_matrix(P, mean.shape[1]) for P in own["covariance"]])
        sensitivity, detectors = np.zeros((*mean.shape, 2)), []
        errors = LastingErrors(mean.shape, observer.filters.channels, own["record"].shape[1])
        learnt = load_errors(own).parameters
        for index, (names, some) in enumerate(zip(layout["filters"], sources, strict=True)):
            n, p = len(names["states"]), len(names["parameters"])
            for key, along in _BY_NAME.items():
                stored = {name: row for one in reversed(some) for name, row in one.row(key, along).items()}
                own[key][index] = _filled(own[key][index], names[along], stored)
            if twin := self._twin(names, some, tick):
                x, P, S, T = np.concatenate([twin.mean, twin.theta]), twin.P, twin.S, twin.T
                sensitivity[index, :n] = twin.borrowed
            else:
                prior = learnt.covariance[index].diagonal()[:p] if learnt else np.zeros(0)
                x = np.concatenate([mean[index, :n], np.zeros(p)])
                joint = np.diag(np.concatenate([covariance[index].diagonal()[:n], prior]))
                self._assemble(names, some, x, joint, (tick, layout["stride"]))
                P, S, T = split(joint, n)
            mean[index, :n], covariance[index, :n, :n] = x[:n], P
            holders = [
                [twin] if twin else self.holders.get((names["scope"], one), []) for one in names["states"]
            ]
            covariance[index, range(n), range(n)] += errors.put(index, names, some, holders)
            if learnt and p:
                _put(learnt, index, x[n:], S, T, names["scope"] == PLANT)
            detectors.append(self._memories(observer, index, layout, some, (x[:n], P + S @ T @ S.T)))
        own |= {
            "sensitivity": sensitivity if sensitivity.any() else None,
            **errors.saved(),
            "parameters": save_errors(Errors(learnt))["parameters"],
            "detectors": list(zip(*detectors, strict=True)),
        }
        # Only an estimator of its own has more than a mean and a covariance, and it is a batch of one.
        if twin and layout["estimator"] and not twin.altered and self._tick[twin] == twin.own["tick"]:
            if twin.same(names, "observers", "sensors"):
                own |= {key: twin.own[key] for key in ("attached", "found") if key in own and key in twin.own}
            if layout["estimator"] == twin.layout["estimator"]:
                return own | {key: twin.own[key] for key in _WHOLE if key in twin.own}
        return own | {"mean": mean, "covariance": covariance, "memory": None, "new_estimator": True}

    def _twin(self, names: Names, sources: list[StoredFilter], tick: float) -> StoredFilter | None:
        """The stored filter that has this very window."""
        for one in sources[:1]:
            lost = any((one.scope, name) in self._change[one].lost for name in one.place)
            same = one.same(names, "states", "boundary") and one.parameters == list(names["parameters"])
            if same and not lost and self._tick[one] == tick:
                return one
        return None

    def _assemble(
        self, names: Names, sources: list[StoredFilter], mean: Floats, joint: Floats, time: tuple[float, int]
    ) -> None:
        """A state comes from the filter that published it, and a parameter from that which knew it best.

        `time` is the batch's tick and its stride.
        """
        suppliers: dict[StoredFilter, list[int]] = {one: [] for one in sources}
        first, states = joint.diagonal().copy(), names["states"]
        for at, name in enumerate(states):
            if holders := self.holders.get((names["scope"], name)):
                suppliers[holders[0]].append(at)
            elif added := self._added.get((names["scope"], name)):
                mean[at], joint[at, at] = added
        variances = {one: dict(zip(one.parameters, one.T.diagonal(), strict=True)) for one in sources}
        for at, name in enumerate(names["parameters"], len(states)):
            if knowing := [one for one in sources if name in variances[one]]:
                suppliers[min(knowing, key=lambda one: variances[one][name])].append(at)
        assemble(
            [*states, *names["parameters"]], {one: at for one, at in suppliers.items() if at}, mean, joint
        )
        for one, places in suppliers.items():
            own = [at for at in places if at < len(states)]
            joint[own, own] += first[own] * min(abs(time[0] - self._tick[one]) / time[1] / _STALE, 1.0) ** 2

    def _memories(
        self,
        observer: LeafObserver,
        index: int,
        layout: Layout,
        sources: list[StoredFilter],
        belief: tuple[Floats, Floats],
    ) -> list[Any]:
        """One filter's detectors keep their memories if its model is as good as the same."""
        names, whole = layout["filters"][index], {}
        for one in sources[:1]:
            same = one.same(names, "observers", "states", "boundary", "sensors", "inputs", "parameters")
            edited = one.much_altered or not one.outdated.isdisjoint([*one.sensor_stds, *one.place])
            rescaled = not self._change[one].channels.edited.isdisjoint(names["inputs"])
            if same and not (edited or rescaled):
                saved = zip(one.names["detectors"], one.own["detectors"], strict=True)
                whole = {kind: memory[one.index] for kind, memory in saved}
        memories = []
        for kind, detectors in zip(names["detectors"], observer.detectors.kinds.values(), strict=True):
            if kind in whole:
                memories.append(whole[kind])
            elif isinstance(detector := detectors[index], Signatures):
                memories.append(with_faults(detector, sources, *belief) or FRESH)
            else:
                memories.append(FRESH)
                if any(kind in one.names["detectors"] for one in sources):
                    self.restarted_detectors.append(names["observers"][0])
        return memories

    def _boundary(
        self, layout: Layout, sources: list[list[StoredFilter]], first: Floats | None
    ) -> tuple[Floats, Snapshot]:
        """The boundary's values at the start of the run, and its state."""
        rows: list[Any] = []
        for names, some in zip(layout["filters"], sources, strict=True):
            stored = {name: row for one in reversed(some) for name, row in one.boundary.items()}
            for name in names["boundary"]:
                start, mean, std, steps = stored.get(
                    name, (0.0 if first is None else first[len(rows)], 0, 0, 0)
                )
                # No message comes for the first step. A value that nobody has ever given stays so.
                if not math.isnan(mean):
                    otherwise = (mean, std) if name in stored else (math.nan, 0.0)
                    mean, std = self._exports.get((PLANT, name), otherwise)
                rows.append((start, mean, std, steps))
        start, *state = np.array(rows, float).reshape(-1, 4).T
        return start, dict(zip(("mean", "std", "step_variance"), state, strict=True))


def _put(learnt: ParameterBelief, index: int, theta: Floats, S: Floats, T: Floats, of_graph: bool) -> None:
    """Writes one filter's part. A named model is made once, so its reference stays at the file's values."""
    n, p = S.shape
    learnt.theta[index, :p], learnt.covariance[index, :p, :p], learnt.sensitivity[index, :n, :p] = theta, T, S
    if of_graph:
        learnt.factors[index, :p] = np.exp(theta)


def _filled(values: Floats, names: Sequence[str], stored: Mapping[str, Any]) -> Floats:
    """`values`, with those that are stored in place of the first ones."""
    values = values.copy()
    for at, name in enumerate(names):
        values[at] = stored.get(name, values[at])
    return values
