"""Reads the filters out of stored snapshots, as beliefs about named states and parameters."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import as_matrix
from ....nodes.core.leaf.errors import Errors
from ....nodes.core.leaf.gate import Record
from ....nodes.core.leaf.state import load_errors
from ....nodes.core.messages import Snapshot, merged_held
from .layout import PARENT, Layout
from .record import PLANT, PlantRecord, Scoped

Part = tuple[Layout, Snapshot]
"""A batch's snapshot, after the names of its entries."""
_BOUNDARY = "mean", "std", "step_variance"


class StoredFilter:
    """One filter's part of a snapshot. The arrays are copies, which `Change` brings over to the new file.

    The states' error is S (the error of theta) + e. Theta has the covariance T, and e has P.
    """

    def __init__(self, part: Part, index: int, errors: Errors, boundary: Floats, record: PlantRecord) -> None:
        layout, snapshot = part
        self.names, self.layout, self.snapshot = layout["filters"][index], layout, snapshot
        self.own, self.index = snapshot["observer"], index
        self.scope: str = self.names["scope"]
        self.place = {name: at for at, name in enumerate(self.names["states"])}
        self.step: float = layout.get("stride", 1) * record.period
        """In seconds."""
        self.sensor_stds = {
            name: record.channels[name].std for name in self.names["sensors"] if name in record.channels
        }
        self.altered = False
        """Whether the belief is no longer the one that was stored."""
        self.much_altered = False
        """Whether its detectors' own beliefs can no longer be right."""
        self.is_remodelled = False
        """Whether the old model's innovations say nothing of the new one's."""
        self.outdated: set[str] = set()
        """The names in `row` that now mean something else."""

        own, n = self.own, len(self.place)
        self.mean: Floats = np.array(own["mean"][index, :n])
        self.P: Floats = np.array(as_matrix(own["covariance"][index], n))
        silence = np.zeros((n, 0)) if errors.silence is None else errors.silence[index, :n]
        pairs = zip(self.names["inputs"], np.array(silence.T), strict=False)
        self.silence: dict[str, Floats] = {name: column for name, column in pairs if column.any()}
        """By input that is silent: how far it may have put each state off."""
        self.misfit = np.zeros(n) if errors.misfit is None else np.array(errors.misfit[index, :n, 0])
        """How far a misfit may have put each state off. It widens the bands, and not the gain."""
        borrowed = own.get("sensitivity")
        self.borrowed = np.zeros((n, 2)) if borrowed is None else np.array(borrowed[index, :n])
        """The sensitivity to other observers' errors."""
        self.parameters: list[str] = list(self.names["parameters"]) if errors.parameters else []
        self.theta, self.T, self.S = np.zeros(0), np.zeros((0, 0)), np.zeros((n, 0))
        if (learnt := errors.parameters) and (p := len(self.parameters)):
            self.theta, self.T = np.array(learnt.theta[index, :p]), np.array(learnt.covariance[index, :p, :p])
            self.S = learnt.sensitivity[index, :n, :p].astype(float)
        self.boundary: dict[str, Floats] = dict(zip(self.names["boundary"], boundary, strict=False))
        """By vertex: its value at the start, its mean, its std, and the variance of its steps."""

    @property
    def is_parent(self) -> bool:
        return self.scope.startswith(PARENT)

    def same(self, names: Mapping[str, Any], *keys: str) -> bool:
        return all(list(self.names.get(key, ())) == list(names[key]) for key in keys)

    def row(self, key: str, along: str) -> dict[str, Any]:
        """This filter's entries of an array of the snapshot, by name."""
        if key not in self.own:
            return {}
        rows = self.own[key][self.index]
        if key == "record" and self.is_remodelled:
            rows = Record.unpacked(rows[None]).cleared(np.ones((1, len(rows)), bool)).packed()[0]
        pairs = zip(self.names[along], rows, strict=False)
        return {name: value for name, value in pairs if name not in self.outdated}

    def objections(self) -> dict[str, tuple[float, float, int]]:
        """By sensor: how far its readings are off, the caution that this has earned, and the misfit's age."""
        if not (stored := self.own.get("objections")) or self.is_remodelled:
            return {}
        sizes, age, caution = (one[self.index] for one in stored)
        rows = zip(self.names["sensors"], sizes, caution, strict=False)
        return {name: (size, care, age) for name, size, care in rows if name not in self.outdated}

    def variance(self) -> Floats:
        """Of the states, but for a misfit and silent inputs."""
        return self.P.diagonal() + (self.S @ self.T * self.S).sum(axis=1) + (self.borrowed**2).sum(axis=1)

    def joint(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of the states and then the parameters, likewise."""
        cross = self.S @ self.T
        P = self.P + cross @ self.S.T + self.borrowed @ self.borrowed.T
        return np.concatenate([self.mean, self.theta]), np.block([[P, cross], [cross.T, self.T]])

    def widen(self, extra: Floats) -> None:
        """Adds to the states' covariance."""
        if extra.any():
            doubled = extra.diagonal() > self.variance()
            self.much_altered |= bool(doubled.any())
            self.is_remodelled |= bool(doubled.mean() > 0.5)
            self.P, self.altered = self.P + extra, True


class StoredNetwork:
    """All that is stored of one plan's observers. `parts` are from one run, oldest first."""

    def __init__(self, parts: Iterable[Part], record: PlantRecord) -> None:
        self.filters: list[StoredFilter] = []
        self.exports: dict[Scoped, Floats] = {}
        """The mean and the std that other observers were given."""
        self.estimated: dict[str, dict[str, float]] = defaultdict(dict)
        """By key of the snapshot and by channel: the inputs that are other observers' estimates."""
        self.held: Floats = np.zeros(0)
        self.run = 0
        for layout, snapshot in parts:
            if not snapshot["observer"]:
                continue
            self.filters += _filters_of((layout, snapshot), record)
            for (index, name), *pair in zip(layout["exports"], *snapshot["exports"], strict=False):
                self.exports[layout["filters"][index]["scope"], name] = np.array(pair)
            for key, values in snapshot["estimated_inputs"].items():
                self.estimated[key] |= zip(layout["estimated_inputs"], values.tolist(), strict=True)
            self.run = snapshot["run"]
            if not self.filters[-1].is_parent:
                self.held = merged_held(self.held, snapshot["observer"]["held"])
        self.leaves = [one for one in self.filters if not one.is_parent]
        self.holders = holders_of(self.filters)
        self.learnt_before = list(self.learnt())
        """The parameters as they were stored."""

    def mean(self, scope: str, states: Sequence[str]) -> Floats:
        """NaN for a state that no filter has."""
        holders = ((name, self.holders.get((scope, name))) for name in states)
        return np.array([some[0].mean[some[0].place[name]] if some else math.nan for name, some in holders])

    def moments(self) -> dict[Scoped, tuple[float, float]]:
        """The mean and the std of each state, as published."""
        stds = {one: np.sqrt(one.variance().clip(0)) for one in self.filters}
        return {
            (scope, name): (float(one.mean[one.place[name]]), float(stds[one][one.place[name]]))
            for (scope, name), (one, *_) in self.holders.items()
        }

    def learnt(self) -> dict[str, tuple[float, float]]:
        """The mean and the variance of each parameter's logarithm, from the filter that knows it best."""
        best: dict[str, tuple[float, float]] = {}
        for one in self.leaves:
            for name, theta, variance in zip(one.parameters, one.theta, one.T.diagonal(), strict=True):
                if name not in best or variance < best[name][1]:
                    best[name] = float(theta), float(variance)
        return best

    def ranges(self) -> dict[str, Floats]:
        """The least and the greatest value that each input has been seen to have."""
        found: dict[str, Floats] = {}
        for one in self.leaves:
            for name, pair in one.row("seen", "inputs").items():
                channel = name if one.scope == PLANT else json.loads(name)
                if isinstance(channel, str) and np.isfinite(pair).all():
                    both = np.array([pair, found.get(channel, pair)])
                    found[channel] = np.array([both.min(), both.max()])
        return found


def _filters_of(part: Part, record: PlantRecord) -> Iterator[StoredFilter]:
    layout, snapshot = part
    own, first = snapshot["observer"], 0
    errors = load_errors(own)
    boundary = np.array([own["first_boundary"], *(snapshot["boundary"][key] for key in _BOUNDARY)]).T
    for index, names in enumerate(layout["filters"]):
        yield StoredFilter(part, index, errors, boundary[first:], record)
        first += len(names["boundary"])


def holders_of(filters: Iterable[StoredFilter]) -> dict[Scoped, list[StoredFilter]]:
    """The filters that have each state, with the latest that publishes it first."""
    holders: dict[Scoped, list[StoredFilter]] = defaultdict(list)
    for one in filters:
        published = set(one.names["published"])
        for name in one.place:
            some = holders[one.scope, name]
            some.insert(0 if name in published else len(some), one)
    return dict(holders)
