"""Makes the snapshots of one plan from those of another plan of the same plant, by name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import as_matrix, pseudo_inverse
from ....nodes.core.filters.parameters import ParameterBelief
from ....nodes.core.leaf.errors import Errors
from ....nodes.core.leaf.observer import LeafObserver
from ....nodes.core.leaf.state import load_errors, save_errors
from ....nodes.core.messages import Snapshot
from ....nodes.core.runner import ObserverRunner
from ....nodes.core.spec import Common, ObserverBatch
from ....nodes.diagnosis.detector_set import FRESH
from .layout import Layout, layout_of

_BY_NAME = {
    "record": "sensors",
    "seen": "inputs",
    "repeats": "inputs",
    "inputs": "inputs",
    "first_mean": "states",
}
"""The arrays of a snapshot that have a row for each filter, and the names that go along a row."""
_BOUNDARY = "mean", "std", "step_variance"


class StoredFilter:
    """One filter's part of a snapshot."""

    def __init__(self, layout: Layout, snapshot: Snapshot, index: int) -> None:
        self.names, self.layout, self.snapshot = layout["filters"][index], layout, snapshot
        self.own, self.index = snapshot["observer"], index
        self.place = {name: at for at, name in enumerate(self.names["states"])}
        first = sum(len(one["boundary"]) for one in layout["filters"][:index])
        self.boundary = slice(first, first + len(self.names["boundary"]))

    def same(self, names: Mapping[str, Any], *keys: str) -> bool:
        return all(list(self.names.get(key, ())) == list(names[key]) for key in keys)

    def row(self, key: str, along: str) -> dict[str, float]:
        return (
            dict(zip(self.names[along], self.own[key][self.index], strict=False)) if key in self.own else {}
        )

    def moments(self) -> tuple[Floats, Floats]:
        """The mean, and the covariance with what other observers' errors add to it."""
        n, sensitivity = len(self.place), self.own.get("sensitivity")
        P = self.covariance()
        extra = 0.0 if sensitivity is None else sensitivity[self.index, :n] @ sensitivity[self.index, :n].T
        return self.own["mean"][self.index, :n], P + extra

    def covariance(self, with_parameters: bool = True) -> Floats:
        """With what silent inputs and a misfit add to it, and what uncertain parameters do."""
        n, errors = len(self.place), load_errors(self.own)
        P = as_matrix(self.own["covariance"][self.index], n)
        for left, right in errors._replace(
            parameters=errors.parameters if with_parameters else None
        ).on_states():
            P = P + left[self.index, :n] @ right[self.index, :n].T
        return P

    def learnt(self) -> dict[str, tuple[float, float]]:
        """The mean and the variance of each parameter's logarithm."""
        if not (own := load_errors(self.own).parameters):
            return {}
        pairs = zip(
            own.theta[self.index].tolist(), own.covariance[self.index].diagonal().tolist(), strict=True
        )
        return dict(zip(self.names["parameters"], pairs, strict=False))


class Transfer:
    """`stored` are the layouts and snapshots of the old plan, all from one run, oldest first."""

    def __init__(self, stored: Iterable[tuple[Layout, Snapshot]], common: Common) -> None:
        self._common = common
        self._holders: dict[tuple[str, str], list[StoredFilter]] = defaultdict(list)
        """By scope and state: the filters that have it, with the one that publishes it first."""
        self._exports: dict[tuple[str, str], tuple[float, float]] = {}
        self._estimated: dict[str, dict[str, float]] = defaultdict(dict)
        for layout, snapshot in stored:
            if not snapshot["observer"]:
                continue
            for index, names in enumerate(layout["filters"]):
                one, published = StoredFilter(layout, snapshot, index), set(names["published"])
                (mean, P), scope = one.moments(), names["scope"]
                for name, at in one.place.items():
                    holders = self._holders[scope, name]
                    holders.insert(0 if name in published else len(holders), one)
                    if name in published:
                        self._exports[scope, name] = mean[at], max(P[at, at], 0.0) ** 0.5
            for (index, name), *pair in zip(layout["exports"], *snapshot["exports"], strict=False):
                self._exports[layout["filters"][index]["scope"], name] = pair[0], pair[1]
            for key, values in snapshot["estimated_inputs"].items():
                self._estimated[key] |= zip(layout["estimated_inputs"], values.tolist(), strict=True)

    def snapshot(self, batch: ObserverBatch) -> Snapshot | None:
        """None if nothing is stored for it. Parents with other super-states start from their children's."""
        layout, runner = layout_of(batch, self._common), ObserverRunner(batch, self._common)
        sources = [self._sources(names) for names in layout["filters"]]
        if not (known := [one for some in sources for one in some]):
            return None
        newest, snapshot = max(known, key=lambda one: one.snapshot["tick"]), runner.snapshot()
        for key, values in snapshot["estimated_inputs"].items():
            snapshot["estimated_inputs"][key] = _filled(
                values, layout["estimated_inputs"], self._estimated[key]
            )
        if isinstance(runner.observer, LeafObserver):
            own = runner.observer.first_snapshot(newest.own["held"], snapshot["estimated_inputs"]["latest"])
            own = own and self._leaves(own, layout, sources)
        else:
            own = self._parents(layout, sources)
        if not own:
            return None
        own["first_boundary"], snapshot["boundary"] = self._boundary(
            layout, sources, own.get("first_boundary")
        )
        exports = [
            self._exports.get((layout["filters"][index]["scope"], name)) for index, name in layout["exports"]
        ]
        pairs = np.array([] if None in exports else exports, float).reshape(-1, 2)
        time = {"run": newest.snapshot["run"], "tick": newest.snapshot["tick"]}
        return snapshot | time | {"observer": own | {"tick": newest.own["tick"]}, "exports": tuple(pairs.T)}

    def _sources(self, names: Mapping[str, Any]) -> list[StoredFilter]:
        """The stored filters that have any of these states. Those of the same observers come first."""
        found = dict.fromkeys(
            one for name in names["states"] for one in self._holders.get((names["scope"], name), ())
        )
        return sorted(found, key=lambda one: set(one.names["observers"]).isdisjoint(names["observers"]))

    def _leaves(self, own: Snapshot, layout: Layout, sources: list[list[StoredFilter]]) -> Snapshot:
        """`own` is the snapshot of a start, which has the right shapes."""
        own = own | {key: own[key].copy() for key in _BY_NAME}
        mean = own["first_mean"].copy()
        covariance = np.array([as_matrix(P, own["first_mean"].shape[1]) for P in own["covariance"]])
        sensitivity, detectors = np.zeros((*mean.shape, 2)), []
        parameters = load_errors(own).parameters
        for index, (names, some) in enumerate(zip(layout["filters"], sources, strict=True)):
            n = len(names["states"])
            twin = some[0] if some and some[0].same(names, "states", "boundary") else None
            for key, along in _BY_NAME.items():
                stored = {
                    name: value for one in reversed(some) for name, value in one.row(key, along).items()
                }
                own[key][index] = _filled(own[key][index], names[along], stored)
            whole = bool(twin and twin.same(names, "parameters", "tolerances"))
            if parameters:
                _carry_over(parameters, index, names, some, whole)
            if twin:
                mean[index, :n] = twin.own["mean"][twin.index, :n]
                covariance[index, :n, :n] = twin.covariance(with_parameters=not whole)
                if twin.own["sensitivity"] is not None:
                    sensitivity[index, :n] = twin.own["sensitivity"][twin.index, :n]
            else:
                self._assemble(names, some, mean[index, :n], covariance[index, :n, :n])
            memories = {}
            if twin and twin.same(names, "observers", "sensors"):
                saved = zip(twin.names["detectors"], twin.own["detectors"], strict=True)
                memories = {kind: memory[twin.index] for kind, memory in saved}
                own |= {key: twin.own[key] for key in ("attached", "found") if key in own and key in twin.own}
            detectors.append([memories.get(kind, FRESH) for kind in names["detectors"]])
        own |= {
            "sensitivity": sensitivity if sensitivity.any() else None,
            "parameters": save_errors(Errors(parameters))["parameters"],
            "detectors": list(zip(*detectors, strict=True)),
        }
        if twin and layout["estimator"] and layout["estimator"] == twin.layout["estimator"] and whole:
            return own | {
                key: twin.own[key]
                for key in ("mean", "covariance", "memory", "failures", "silence", "misfit")
                if key in twin.own
            }
        return own | {"mean": mean, "covariance": covariance, "memory": None, "new_estimator": True}

    def _assemble(
        self, names: Mapping[str, Any], sources: list[StoredFilter], mean: Floats, P: Floats
    ) -> None:
        """Overwrites a mean and a covariance, with each state from the filter that published it.

        No stored filter has the correlations between all of them. Each filter's states are therefore tied to
        those placed before through the states that it has in common with them, by linear regression.
        """
        supplied: dict[StoredFilter, list[int]] = {one: [] for one in sources}
        for at, name in enumerate(states := names["states"]):
            if holders := self._holders.get((names["scope"], name)):
                supplied[holders[0]].append(at)
        placed: list[int] = []
        for one, new in supplied.items():
            x, C = one.moments()
            common = [at for at in placed if states[at] in one.place]
            here, there = ([one.place[states[at]] for at in some] for some in (new, common))
            known, own = C[np.ix_(there, there)], C[np.ix_(here, here)]
            slope = C[np.ix_(here, there)] @ (pseudo_inverse(known) if common else known)
            cross = slope @ P[np.ix_(common, placed)]
            block = own + slope @ (P[np.ix_(common, common)] - known) @ slope.T
            # Scaling gives each state the variance that was published for it, and keeps P positive.
            scale = np.sqrt(own.diagonal().clip(0) / block.diagonal().clip(1e-300))
            mean[new], P[np.ix_(new, new)] = x[here], scale[:, None] * block * scale
            P[np.ix_(new, placed)] = scale[:, None] * cross
            P[np.ix_(placed, new)] = P[np.ix_(new, placed)].T
            placed += new

    def _parents(self, layout: Layout, sources: list[list[StoredFilter]]) -> Snapshot:
        pairs = list(zip(layout["filters"], sources, strict=True))
        if not all(some and some[0].same(names, "states", "boundary", "inputs") for names, some in pairs):
            return {}
        count, order = len(pairs), max(len(names["states"]) for names, _ in pairs)
        (mean, error), P = np.zeros((2, count, order)), np.zeros((count, order, order))
        u = np.zeros((count, max(len(names["inputs"]) for names, _ in pairs)))
        checks = []
        for index, (names, (one, *_)) in enumerate(pairs):
            n, k = len(names["states"]), len(names["inputs"])
            mean[index, :n], P[index, :n, :n] = one.moments()
            error[index, :n] = one.own["model_error"][one.index, :n]
            u[index, :k] = one.own["inputs"][one.index, :k]
            if names["children"]:
                earlier = sum(bool(other["children"]) for other in one.layout["filters"][: one.index])
                checks.append(one.own["checks"][earlier] if one.same(names, "children") else None)
        return {
            "mean": mean,
            "covariance": P,
            "memory": None,
            "inputs": u,
            "model_error": error,
            "checks": checks,
        }

    def _boundary(
        self, layout: Layout, sources: list[list[StoredFilter]], first: Floats | None
    ) -> tuple[Floats, Snapshot]:
        """The boundary's values at the start of the run, and its state."""
        rows: list[Any] = []
        for names, some in zip(layout["filters"], sources, strict=True):
            stored: dict[str, Any] = {}
            for one in reversed(some):
                columns = one.own["first_boundary"], *(one.snapshot["boundary"][key] for key in _BOUNDARY)
                stored |= dict(zip(one.names["boundary"], np.array(columns).T[one.boundary], strict=True))
            for name in names["boundary"]:
                start = 0.0 if first is None else first[len(rows)]
                rows.append(stored.get(name, (start, *self._exports.get(("", name), (np.nan, 0.0)), 0.0)))
        start, *state = np.array(rows, float).reshape(-1, 4).T
        return start, dict(zip(_BOUNDARY, state, strict=True))


def _carry_over(
    fresh: ParameterBelief, index: int, names: Mapping[str, Any], sources: list[StoredFilter], whole: bool
) -> None:
    """Writes what was learnt into one filter's part of `fresh`: the `whole` belief of the first source, or
    else each parameter from the filter that knew it best, without its correlations."""
    n, p = len(names["states"]), len(names["parameters"])
    if whole and p and (stored := load_errors(sources[0].own).parameters):
        at = sources[0].index
        fresh.theta[index, :p], fresh.factors[index, :p] = stored.theta[at, :p], stored.factors[at, :p]
        fresh.covariance[index, :p, :p] = stored.covariance[at, :p, :p]
        fresh.sensitivity[index, :n, :p] = stored.sensitivity[at, :n, :p]
        return
    for learnt in (one.learnt() for one in sources):
        for at, name in enumerate(names["parameters"]):
            if name in learnt and learnt[name][1] < fresh.covariance[index, at, at]:
                fresh.theta[index, at], fresh.covariance[index, at, at] = learnt[name]


def _filled(values: Floats, names: Sequence[str], stored: Mapping[str, float]) -> Floats:
    """`values`, with those that are stored in place of the first ones."""
    values = values.copy()
    for at, name in enumerate(names):
        values[at] = stored.get(name, values[at])
    return values
