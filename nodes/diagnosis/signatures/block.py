"""The GLR recursion for a batch of leaves, a block of ticks at a time.

The recursion is linear in E. So within a block it is enough to follow Psi, the response to a unit error in
each state at the block's start, and Z, the response to each fault if it begins there. That is one onset in
place of many. At the block's end, each older onset is brought up to date at once:

    d += E' lambda + d_Z        c += E' W E + 2 E' M + c_Z        E <- Psi E + Z

Here lambda is the d of Psi's columns, and [W | M] = sum g_Psi' S^-1 [g_Psi | g_Z]. A drift that is `a`
seconds old at the block's start acts within it as a new drift plus an offset of `a`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, padded
from ....graphs.dynamics.compiled import CompiledPlant
from ....graphs.dynamics.discrete import DiscreteDynamics, Reference
from ....graphs.numerics.gaussian import times
from ..differences import input_slopes
from ..uncertainty import LATE, Transition, Uncertainty
from . import glr_filter
from .glr_filter import GlrState
from .hypotheses import Hypotheses

_ROUNDING = 1e-12
"""The terms of c cancel for a fault that the sensors cannot see. This share of them is added, which outweighs
the rounding error, or else d^2 / c could be anything there."""


@runtime_checkable
class LinearFilters(Protocol):
    """The leaves' own filters, where all are linear in their states. Their F, G and Q are used again."""

    plant: CompiledPlant
    dynamics: DiscreteDynamics
    limits: tuple[Floats, Floats] | None

    def readings(self, x: Floats, u: Floats) -> tuple[Floats, Floats]: ...


class Block(NamedTuple):
    """The block so far, for one leaf or with a padded row for each. Its columns are Psi's, and then Z's."""

    x: Floats
    P: Floats
    E: Floats
    """These four are as in a `GlrState` with a single onset, at the block's start."""
    d: Floats
    c: Floats
    ages: Floats
    gram: Floats
    """[W | M]."""
    cross: Floats
    """By sensor: sum g' S^-1 g between its offset and its drift."""

    @property
    def glr(self) -> GlrState:
        return GlrState(self.x, self.P, (), _NONE, self.E, self.d, self.c, self.ages)

    @classmethod
    def of(cls, glr: GlrState, gram: Floats, cross: Floats) -> Block:
        return cls(glr.x, glr.P, glr.E, glr.d, glr.c, glr.ages, gram, cross)


_NONE = np.zeros(0)


class BlockFilter:
    """`leaves` has the hypotheses of each of the `filters`."""

    def __init__(self, leaves: Sequence[Hypotheses], filters: LinearFilters) -> None:
        self._filters, (count, n) = filters, filters.plant.shape
        m, self._inputs = max(one.sensors for one in leaves), max(len(one.inputs) for one in leaves)
        self._n, self._period, p = n, leaves[0].scene.period, max(one.parameters for one in leaves)
        tolerances, noise = np.zeros((count, p)), np.zeros((count, filters.plant.width))
        for leaf, one in enumerate(leaves):
            own = one.scene.uncertainty
            tolerances[leaf, : len(own.tolerances)], noise[leaf, : len(own.noise)] = own[:2]
        self._uncertainty = Uncertainty(tolerances, noise)
        self._stated = self._uncertainty.stated
        # A leaf's inputs come after its own factors, so they are not at the same place in every row of `u`.
        self._input_at = padded([one.inputs.tolist() for one in leaves], 0)[:, None, :] if p else None
        self._feedthrough = sorted({index for one in leaves for index in one.feedthrough})
        order = n + p
        width = order + 2 * m + n + self._inputs
        shapes = (
            (order,),
            (order, order),
            (order, 1, width),
            (1, width),
            (1, width),
            (1,),
            (order, width),
            (m,),
        )
        self.empty = Block(*(np.zeros((count, *shape)) for shape in shapes))
        self.empty.E[:, :, 0, :order] = np.eye(order)
        self.columns: list[Indices] = []
        """For each leaf: the column of each of its hypotheses."""
        self._places: list[list[Indices]] = []
        for leaf, one in enumerate(leaves):
            states, sensors = np.arange(len(one.scene.model.states)), np.arange(one.sensors)
            parts = sensors, m + sensors, 2 * m + states, 2 * m + n + np.arange(len(one.inputs))
            self.columns.append(order + np.concatenate(parts))
            states = np.concatenate([states, n + np.arange(one.parameters)])
            columns, onset = np.concatenate([states, self.columns[-1]]), np.zeros(1, np.intp)
            axes = [(states,), (states, states), (states, onset, columns), (onset, columns), (onset, columns)]
            axes += [(onset,), (states, columns), (sensors,)]
            self._places.append(
                [
                    np.ravel_multi_index((leaf, *np.ix_(*own)), array.shape)
                    for own, array in zip(axes, self.empty, strict=True)
                ]
            )

    def leaf(self, block: Block, index: int) -> Block:
        """One leaf's block, without padding."""
        return Block(*map(np.ndarray.take, block, self._places[index]))

    def with_leaves(self, block: Block, leaves: dict[int, Sequence[Any]]) -> Block:
        """With the first so many fields of some leaves replaced."""
        block = Block(*(one.copy() for one in block))
        for index, fields in leaves.items():
            for array, places, values in zip(block, self._places[index], fields, strict=False):
                array.put(places, values)
        return block

    def restarted(self, block: Block, leaves: Mask) -> Block:
        """With a new block begun in these leaves."""
        if leaves.all():
            return Block(block.x, block.P, *self.empty[2:])
        block = Block(*(one.copy() for one in block))
        for array, empty in zip(block[2:], self.empty[2:], strict=True):
            array[leaves] = empty[leaves]
        return block

    def predict(self, block: Block, u: Floats, dt: float, reference: Reference) -> Block:
        """`reference` is that of the leaves' own filters, which have just made this step."""
        plant, dynamics, x = self._filters.plant, self._filters.dynamics, block.x[:, : self._n]
        coefficients = plant.coefficients(u)
        F, G, Q = transition = dynamics.transition(reference, dt)
        moved = dynamics.corrected(
            reference, transition, x, times(F, x) + times(G, plant.forcing(coefficients, u))
        )
        B = G / coefficients.capacitance[:, None, :]
        step, theta = Transition(moved, F, Q), block.x[:, self._n :]
        if self._inputs or self._stated:
            at = (x + LATE * (moved - x), (moved - x) / dt) if theta.size else (x, None)
            by_inputs = G @ plant.slopes.of_rates(at[0], u, at[1])
            B = np.concatenate([B, self._wrong_inputs(by_inputs)], axis=2)
        if self._stated:
            J = by_inputs[..., : theta.shape[1]]
            step = self._uncertainty.step(step, theta, by_inputs, J, u, dt / self._period)
        return Block.of(glr_filter.predict(block.glr, step, B, dt), block.gram, block.cross)

    def update(
        self, block: Block, u: Floats, values: Floats, R: Floats, used: Mask
    ) -> tuple[Block, Floats, Floats]:
        """Also gives each reading's innovation and NIS, which are zero for one that is not `used`."""
        filters, n, m = self._filters, block.x.shape[1], values.shape[1]
        x, theta = block.x[:, : self._n], block.x[:, self._n :]
        (y, H), D = filters.readings(x, u), None
        if theta.size:
            H = np.concatenate([H, np.zeros((*y.shape, theta.shape[1]))], axis=2)
        if self._feedthrough:
            slopes = input_slopes(lambda other: filters.readings(x, other)[0], u, y, self._feedthrough)
            slopes = np.nan_to_num(slopes)
            D = np.concatenate([np.zeros((*y.shape, self._n)), self._wrong_inputs(slopes)], axis=2)
            if self._stated:
                shift, by_theta = self._uncertainty.effect(theta, slopes[..., : theta.shape[1]], u)
                y, H = y + shift, np.concatenate([H[..., : self._n], by_theta], axis=2)
                R = R + self._uncertainty.on_readings(slopes)
        r = np.where(used, values - y, 0.0)
        glr, S, g, weighted = glr_filter.correct(block.glr, r, H, D, R, used, n)
        if filters.limits is not None:
            x = glr.x[:, : self._n]
            np.clip(x, *filters.limits, out=x, where=used.any(axis=1, keepdims=True))
        gram = g[..., :n].mT @ weighted
        gram += block.gram
        cross = block.cross + np.einsum("lij,lij->lj", g[..., n : n + m], weighted[..., n + m : n + 2 * m])
        return Block.of(glr, gram, cross), r, r * r / S.diagonal(0, 1, 2)

    def _wrong_inputs(self, by_inputs: Floats) -> Floats:
        """The columns of B or D for the wrong inputs."""
        if self._input_at is None:
            return -by_inputs[..., : self._inputs]
        return -np.take_along_axis(by_inputs, self._input_at[..., : self._inputs], axis=2)


def fold(state: GlrState, block: Block) -> GlrState:
    """One leaf's state at the end of its block, from that at the start."""
    n, m, E, live = len(state.x), len(block.cross), state.E, state.ages < np.inf
    offsets, drifts, flat = slice(m), slice(m, 2 * m), E.reshape(n, -1)
    Psi, Z, W, M = block.E[:, 0, :n], block.E[:, :, n:], block.gram[:, :n], 2 * block.gram[:, None, n:]
    d_Z, c_Z, ages = (
        block.d[0, n:],
        block.c[0, n:] * (1 + _ROUNDING),
        np.where(live, state.ages, 0.0)[:, None],
    )

    d = state.d + block.d[0, :n].dot(flat).reshape(state.d.shape) + d_Z
    d[:, drifts] += ages * d_Z[offsets]

    factor = (W + np.diag(_ROUNDING * W.diagonal())).dot(flat).reshape(E.shape)
    factor += M
    factor[..., drifts] += ages * M[..., offsets]
    c = state.c + np.einsum("ioh,ioh->oh", E, factor) + c_Z
    c[:, drifts] += ages * (2 * block.cross + ages * c_Z[offsets])

    E = Psi.dot(flat).reshape(E.shape)
    E += Z
    E[..., drifts] += ages * Z[..., offsets]
    return GlrState(block.x, block.P, (), _NONE, E, d * live[:, None], c, state.ages + block.ages)
