"""Which faults the signatures can show, and which look alike, at the nominal inputs."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ..base import Coverage
from .glr_filter import GlrFilter, GlrState, correct, predict
from .glr_test import MARGIN, GlrTest
from .hypotheses import DRIFT, LOAD, OFFSET, STUCK

_TICKS = 150
"""The filter settles for this long, and each fault is then followed for as long: half the usual
`patience`."""
_NAMED_AT = 13.0**2
"""About the d^2 / c at which a size is known well enough to be named: 1 / `precision` squared."""
_BEYOND = 30.0
"""A fault is missed if it would first move a state by this many of its `initial_std`, or a sensor's range."""


def coverage(glr_filter: GlrFilter, test: GlrTest) -> Coverage:
    """Two faults are alike if, at the size that gets one named, the other fits within the margin."""
    hypotheses, scene = glr_filter.hypotheses, glr_filter.hypotheses.scene
    own = [index for index, hypothesis in enumerate(hypotheses) if hypothesis.own]
    if not hypotheses.sensors:
        return Coverage(missed=[str(hypotheses[index]) for index in own], remarks=["It has no sensor."])
    gram, moved = _signatures(glr_filter)
    strength = np.sqrt(gram.diagonal()) + 1e-150
    smallest = np.sqrt(min(test.limit, 100.0) * test.spread[4]) / strength
    seen = (smallest * moved < _BEYOND) & (strength > 1e-100)
    close = _NAMED_AT * (1 - (gram / np.outer(strength, strength)) ** 2) / 2 < MARGIN
    groups: list[list[int]] = []
    for index in sorted((one for one in own if seen[one]), key=lambda one: -hypotheses.log_prior[one]):
        if not any(index in group for group in groups):
            others = [one for one in np.flatnonzero(close[index] & seen).tolist() if one != index]
            groups.append([index, *others])
    remarks = []
    for kind in (OFFSET, DRIFT, LOAD):
        if some := [one for one in own if seen[one] and hypotheses[one].kind == kind]:
            best, worst = (pick(some, key=smallest.__getitem__) for pick in (min, max))
            ends = (
                f"{float(format(smallest[one], '.2g')):g} {hypotheses[one].unit}".strip()
                + f" at {hypotheses[one].suspects[0]}"
                for one in dict.fromkeys((best, worst))
            )
            remarks.append(f"Smallest {kind} seen in {_TICKS * scene.period:g} s: {', up to '.join(ends)}.")
    stuck = [f"{name} ({STUCK})" for name, mine in zip(scene.sensors, scene.owned, strict=True) if mine]
    return Coverage(
        [str(hypotheses[one]) for one in own if seen[one]] + stuck,
        [str(hypotheses[one]) for one in own if not seen[one]],
        [[str(hypotheses[one]) for one in group] for group in groups if len(group) > 1],
        remarks,
    )


def _signatures(glr_filter: GlrFilter) -> tuple[Floats, Floats]:
    """The Gram matrix of the signatures, and how far a unit of each fault moves the plant, in
    `initial_std`."""
    hypotheses = glr_filter.hypotheses
    scene, model, m = hypotheses.scene, hypotheses.scene.model, hypotheses.sensors
    (x, u), dt = scene.typical, scene.period
    std = np.sqrt(model.start()[1].diagonal()) + 1e-30
    if scene.equations:  # flows carry nothing until the inputs have made the plant uneven
        for _ in range(_TICKS):
            x = model.step(x, u, dt)
    extra = model.output_noise(x, u)
    R = scene.std**2 + (0.0 if extra is None else np.take(extra, scene.outputs) ** 2) + 1e-30
    first, n = glr_filter.start(x, np.diag(std**2), 1), len(x)
    (step, B), (_, _, H, D, R), P = (
        glr_filter.step(first.x, u, dt),
        glr_filter.innovation(first, u, np.zeros(m), R),
        first.P,
    )
    for _ in range(2):  # the first round only settles P
        glr = GlrState.blank(first.x, P, len(hypotheses), 1)._replace(ages=np.zeros(1))
        gram, free = np.zeros((len(hypotheses),) * 2), np.zeros(B.shape)
        for _ in range(_TICKS):
            glr, _, g, weighted = correct(predict(glr, step, B, dt), np.zeros(m), H, D, R, np.ones(m, bool))
            P, gram, free = glr.P, gram + g.T @ weighted, step.F[:, :n] @ free + B
    span = np.abs(H[:, :n]) @ std + scene.std
    return gram, np.concatenate([1 / span, _TICKS * dt / span, np.abs(free / std[:, None]).max(axis=0)])
