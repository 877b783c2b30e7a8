"""What many versions of a linear plant make of the readings, all run side by side.

A fused sensor's error is its innovation. A validation sensor's is against the updated estimate, which
never saw it. A free run takes the first reading of every sensor, to start in the right place, and no more.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ..launchfile import LaunchFile
from .linear import Linear, System
from .runs import Data

_BATCH_NUMBERS = 1e7


class Errors(NamedTuple):
    """By step, with the pieces end to end, and by sensor. `error` is NaN where there is no reading."""

    error: Floats
    std: Floats


class Predictor(Protocol):
    read: Mask
    """Where there is a reading."""

    def __call__(self, launches: Iterable[LaunchFile]) -> Iterator[Errors]: ...


class _Group(NamedTuple):
    """Pieces that have the same covariances, longest first."""

    steps: Indices
    """By time and piece. A piece that has ended repeats its last step."""
    rows: Indices
    """Where each result goes; -1 after the end."""


class LinearPredictor:
    """With `gains_of`, the gains and the stds stay that file's, so only the model's mean is on trial."""

    def __init__(
        self, data: Data, pieces: Sequence[range], *, free: bool = False, gains_of: LaunchFile | None = None
    ) -> None:
        self._data, self._pieces, self._free, self._linear = data, pieces, free, Linear(data)
        self.read = np.isfinite(data.readings[np.concatenate(pieces)])
        self._used = np.ones_like(data.fused) if free else data.fused
        self._present = np.isfinite(data.readings[:, self._used])
        self._groups: list[_Group] = []
        self._fixed = None
        if gains_of:
            system = self._linear.system(gains_of)
            self._fixed = [self._gains([system], group) for group in self._grouped(system)]

    def __call__(self, launches: Iterable[LaunchFile]) -> Iterator[Errors]:
        batch: list[System] = []
        for system in map(self._linear.system, launches):
            batch.append(system)
            if len(batch) * (4 * system.F.size + 8 * system.shift.size) > _BATCH_NUMBERS:
                yield from self._run(batch)
                batch = []
        if batch:
            yield from self._run(batch)

    def _run(self, systems: list[System]) -> Iterator[Errors]:
        F, H = np.stack([one.F.mT for one in systems], 1), np.stack([one.H.T for one in systems])
        shift, y = np.stack([one.shift for one in systems]), np.stack([one.y for one in systems])
        y[:, np.isnan(self._data.readings)] = 0
        shape = len(systems), sum(map(len, self._pieces)) + 1, y.shape[2]
        errors, stds, used = np.empty(shape), np.empty(shape), np.flatnonzero(self._used)
        seen, y_seen = H[:, :, used].copy(), y[:, :, used]
        for index, group in enumerate(self._grouped(systems[0])):
            gains, std = self._fixed[index] if self._fixed else self._gains(systems, group)
            x = np.stack([one.initial[group.steps[0]] for one in systems])
            alive = (group.rows >= 0).sum(axis=1).tolist()
            for k, kind in enumerate(systems[0].kind[group.steps[:, 0]].tolist()):
                steps, x = group.steps[k, : alive[k]], x[:, : alive[k]]
                if k < len(gains):
                    innovation = y_seen[:, steps] - x @ seen
                    x = x + innovation @ gains[k]
                error = y[:, steps] - x @ H
                if not self._free:
                    error[:, :, used] = innovation
                errors[:, group.rows[k, : alive[k]]] = error
                x = x @ F[kind] + shift[:, steps]
            stds[:, group.rows] = std.swapaxes(0, 1)[:, :, None]
        errors[:, :-1][:, ~self.read] = np.nan
        return map(Errors, errors[:, :-1], stds[:, :-1])

    def _gains(self, systems: list[System], group: _Group) -> tuple[list[Floats], Floats]:
        """The transposed Kalman gain at each time, and the std of each sensor's error."""
        F, Q = np.stack([one.F for one in systems], 1), np.stack([one.Q for one in systems], 1)
        H, variance = np.stack([one.H for one in systems]), np.stack([one.variance for one in systems])
        P = np.stack([np.diag(one.initial_std**2) for one in systems])
        used, F_transposed = np.flatnonzero(self._used), F.mT.copy()
        seen, R = H[:, used], variance[:, used, None] * np.eye(len(used))
        gains, spread = [], np.zeros((len(group.steps), *variance.shape))
        for k, step in enumerate(group.steps[: 1 if self._free else None, 0].tolist()):
            rows = seen * self._present[step, :, None]
            HP = rows @ P
            S = HP @ rows.mT
            gains.append(np.linalg.inv(S + R) @ HP)
            if self._free:
                break
            P = P - HP.mT @ gains[-1]
            spread[k] = np.einsum("bij,bij->bi", H @ P, H)
            spread[k][:, used] = S.diagonal(0, 1, 2)
            kind = systems[0].kind[step]
            P = F[kind] @ P.mT @ F_transposed[kind] + Q[kind]
            if k % 8 == 0:
                P = (P + P.mT) / 2
        return gains, np.sqrt(spread.clip(0) + variance)

    def _grouped(self, system: System) -> list[_Group]:
        if not self._groups:
            pieces, starts = self._pieces, np.cumsum([0, *map(len, self._pieces)])
            pattern = np.column_stack([system.kind, self._present])
            groups: dict[bytes, list[int]] = {}
            for index in sorted(range(len(pieces)), key=lambda index: -len(pieces[index])):
                own = pattern[pieces[index]].tobytes()
                groups.setdefault(next((key for key in groups if key.startswith(own)), own), []).append(index)
            for members in groups.values():
                first, length = np.array([(pieces[index][0], len(pieces[index])) for index in members]).T
                time = np.arange(length[0])[:, None]
                rows = np.where(time < length, starts[members] + time, -1)
                self._groups.append(_Group(first + np.minimum(time, length - 1), rows))
        return self._groups
