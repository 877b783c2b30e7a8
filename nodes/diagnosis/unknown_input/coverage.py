"""Which actuator faults the bank can see, and which look alike, at the nominal inputs."""

from __future__ import annotations

import math

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.errors import listing
from ....graphs.numerics.gaussian import predict
from ..base import Coverage
from .bank import ObserverBank
from .isolation import MISFIT, SCORE, IsolationTest


def coverage(bank: ObserverBank, test: IsolationTest) -> Coverage:
    plant, count = bank.plant, len(bank.plant.actuators)
    faults = [f"{listing(channels)} (actuator)" for channels in plant.channels]
    faults += [f"{sensor} (sensor)" for sensor in bank.names[count:]]
    sensors = list(range(count, len(faults)))
    responses = [_response(bank, k, test.window) for k in range(count)]
    scores = [abs(rows[:, SCORE, k].sum()) / test.score_std[k] for k, (rows, _) in enumerate(responses)]
    least = [test.threshold * math.sqrt(test.window) / max(score, 1e-300) for score in scores]
    found = [k for k in range(count) if least[k] < 1]
    groups = {
        tuple(j for j in found + sensors if j == k or rows[:, MISFIT, j].sum() < 1e-3 * misfit)
        for k, (rows, misfit) in enumerate(responses)
        if k in found
    }
    size = f"{len(bank.blind)} observers of {len(plant.kept)} of the {len(plant.model.states)} states"
    remarks = [f"{size}, blind to {listing(plant.disturbances)}." if plant.disturbances else f"{size}."]
    if found:
        sizes = ", ".join(f"{100 * least[k]:.2g} % in {plant.actuators[k]}" for k in found)
        remarks.append(f"A sudden change reaches the threshold from about {sizes}.")
    missed = [fault for k, fault in enumerate(faults[:count]) if k not in found]
    alike = [[faults[k] for k in group] for group in sorted(groups) if len(group) > 1]
    return Coverage([faults[k] for k in found], missed, alike, remarks)


def _response(bank: ObserverBank, actuator: int, window: int) -> tuple[Floats, float]:
    """The window after a change of 100 %, without noise, and the first observer's misfit over it."""
    (A, Q, C, E, CE), plant = bank.nominal, bank.plant
    P = np.array([plant.model.start()[1][bank.block]] * len(bank.blind))
    error, d, rows, misfit = np.zeros(P.shape[:2]), np.zeros(len(plant.names)), [], 0.0
    hypotheses = np.hstack([CE, np.eye(len(CE))])
    for step in range(-50, window):
        d[actuator] = plant.scale[actuator] * (step >= 0)
        r = error @ A.T @ C.T + CE @ d
        updates = bank.correct(predict(P, A, Q), C, plant.scene.std**2, E, hypotheses, r, math.inf)
        error, P = error @ A.T + E @ d - [one.shift for one in updates], np.array([one.P for one in updates])
        rows.append(bank.row(0.0, updates, hypotheses, r[0], plant.scale))
        misfit += updates[0].misfit
    return np.array(rows[-window:]), misfit
