"""Which faults the signatures can show, and which look alike, at the nominal inputs."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ..base import Coverage
from .causes import DRIFT, LOAD, OFFSET, STUCK
from .glr_filter import GlrFilter
from .glr_test import MARGIN, GlrTest

_TICKS = 150
_NAMED_AT = 13.0**2
"""About the d^2 / c at which a size is known well enough to be told."""
_BEYOND = 30.0
"""A fault is missed if it would first move a state by this many of its `initial_std`, or a sensor's range."""


def reach(ratios: GlrFilter, judge: GlrTest) -> Coverage:
    """Two faults are alike if, at the size that gets one named, the other fits within the margin."""
    causes, scene = ratios.causes, ratios.causes.scene
    own = [index for index, cause in enumerate(causes) if cause.own]
    if not causes.sensors:
        return Coverage(missed=[str(causes[index]) for index in own], remarks=["It has no sensor."])
    g, moved = _signatures(ratios)
    gram = g.T @ g
    strength = np.sqrt(gram.diagonal()) + 1e-150
    smallest = np.sqrt(min(judge.limit, 100.0) * judge.spread[4]) / strength
    seen = (smallest * moved < _BEYOND) & (strength > 1e-100)
    close = _NAMED_AT * (1 - (gram / np.outer(strength, strength)) ** 2) / 2 < MARGIN
    groups: list[list[int]] = []
    for index in sorted((one for one in own if seen[one]), key=lambda one: -causes.bias[one]):
        if not any(index in group for group in groups):
            others = [one for one in np.flatnonzero(close[index] & seen).tolist() if one != index]
            groups.append([index, *others])
    remarks = []
    for kind in (OFFSET, DRIFT, LOAD):
        if some := [one for one in own if seen[one] and causes[one].kind == kind]:
            best, worst = (pick(some, key=smallest.__getitem__) for pick in (min, max))
            ends = (
                f"{float(format(smallest[one], '.2g')):g} {causes[one].unit}".strip()
                + f" at {causes[one].suspects[0]}"
                for one in dict.fromkeys((best, worst))
            )
            remarks.append(f"Smallest {kind} seen in {_TICKS * scene.period:g} s: {', up to '.join(ends)}.")
    stuck = [f"{name} ({STUCK})" for name, mine in zip(scene.sensors, scene.owned, strict=True) if mine]
    return Coverage(
        [str(causes[one]) for one in own if seen[one]] + stuck,
        [str(causes[one]) for one in own if not seen[one]],
        [[str(causes[one]) for one in group] for group in groups if len(group) > 1],
        remarks,
    )


def _signatures(ratios: GlrFilter) -> tuple[Floats, Floats]:
    """Whitened, a column for each cause; and how far a unit of each moves the plant, in `initial_std`."""
    causes, model, scene = ratios.causes, ratios.model, ratios.causes.scene
    (x, u), dt, m = scene.typical, scene.period, ratios.m
    std = np.sqrt(model.start()[1].diagonal()) + 1e-30
    if scene.equations:  # flows carry nothing until the inputs have made the plant uneven
        for _ in range(_TICKS):
            x = model.step(x, u, dt)
    (_, F, Q), B, (_, H, D) = model.linearise(x, u, dt), causes.pushes(x, u, dt), causes.readings(x, u)
    extra = model.output_noise(x, u)
    R = np.diag(scene.std**2 + (0.0 if extra is None else np.take(extra, scene.outputs) ** 2) + 1e-30)
    P, E, free, rows = np.diag(std**2), np.zeros((len(x), len(causes))), np.zeros(B.shape), []
    for tick in range(-_TICKS, _TICKS):
        P = F @ P @ F.T + Q
        whiten = np.linalg.inv(np.linalg.cholesky(H @ P @ H.T + R))
        K = P @ H.T @ whiten.T
        P = P - K @ K.T
        if tick >= 0:
            E, free = F @ E + np.pad(B, ((0, 0), (2 * m, 0))), F @ free + B
            direct = [np.eye(m), np.eye(m) * (tick + 1) * dt, np.zeros((m, B.shape[1])) if D is None else D]
            rows.append(whiten @ (H @ E + np.hstack(direct)))
            E = E - K @ rows[-1]
    span = np.abs(H) @ std + scene.std
    moved = np.concatenate([1 / span, _TICKS * dt / span, np.abs(free / std[:, None]).max(axis=0)])
    return np.vstack(rows), moved
