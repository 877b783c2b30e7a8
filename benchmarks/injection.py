"""Delays, names and false alarms on launch/dc-motor.yaml, beside Su's bank as printed.

Each method runs through one healthy record. Attacks branch off it, with their own noise.
"""

import argparse

import numpy as np

from fixtures.injection import (
    ATTACKS,
    DT,
    ONSETS,
    PATIENCE,
    SETTLE,
    A,
    B,
    Ours,
    R,
    U,
    attacks,
    delay,
    healthy,
)
from tables import header, row
from tiersense.nodes.estimators.bank import MultipleModelEstimator
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.kalman import KalmanFilter
from tiersense.nodes.models.linear import LinearModel
from tiersense.nodes.tuning import tune


class Printed:
    """Two filters, (2.1) and (2.12) or (2.16), with fading of 1.1. It is told which channel to suspect."""

    def __init__(self, channel, floor):
        common = {"inputs": ["volts"], "outputs": ["y"], "period": DT}
        healthy = LinearModel(["speed", "current"], A, B=B, C=[1, 0], Q=[1e-3] * 2, **common)
        sensor, F = channel == "tacho", np.eye(3)
        F[:2, :2], F[:2, 2] = A, B * (not sensor)
        G, C = [*B * sensor, 0], [0, 0, 1] if sensor else [1, 0, 0]
        attacked = LinearModel(["speed", "current", "h"], F, B=G, C=C, Q=[1e-3, 1e-3, 0], **common)
        self.bank = MultipleModelEstimator.of([KalmanFilter(healthy), KalmanFilter(attacked)], floor, 1.1)
        self.first = self.bank.start(np.zeros(2), np.eye(2))

    def step(self, belief, y):
        belief = self.bank.update(belief, U, Readings(np.zeros(1, np.intp), np.array([y]), R))
        return self.bank.predict(belief, U, DT), self.bank.probabilities(belief)[0] < 0.5


def median(delays):
    middle = np.median(delays)
    return f"{middle:g}" if np.isfinite(middle) else f"over {PATIENCE}"


def compare(runs):
    pair, samples = list(ATTACKS)[:2], ONSETS[-1] + runs
    header(
        "Median delay, samples",
        *(f"{name}, after {age}" for name in pair for age in ("10 s", "20 min")),
        "False alarms",
    )
    methods = {f"`injection`, {rate:g} a day": [Ours(rate)] * 2 for rate in (0.1, 24, 2400)}
    for name, floor in (("As printed", 0), ("As printed, with a floor of 1e-6", 1e-6)):
        methods[name] = [Printed(ATTACKS[attack][0], floor) for attack in pair]
    for name, two in methods.items():
        records = {method: healthy(method, samples, runs) for method in dict.fromkeys(two)}
        cells = [
            median([delay(steps)[0] for steps in attacks(method, records[method][1][onset], attack)])
            for method, attack in zip(two, pair, strict=True)
            for onset in ONSETS
        ]
        row(name, *cells, f"{sum(raised for raised, _ in records.values())} in 20 min")


def names(runs):
    method = Ours(0.1)
    states = healthy(method, ONSETS[0] + runs, runs)[1][ONSETS[0]]
    titles = (
        "Median delay",
        "Missed in 15 s",
        "Cause among the first suspects",
        "3 s later: among them",
        "Alone",
    )
    header("Attack", *titles, "Cleared too soon")
    for attack, (channel, _) in ATTACKS.items():
        delays, found = [], []
        for steps in attacks(method, states, attack):
            k, first = delay(steps)
            delays.append(k)
            if first:
                later = [next(steps)[1] for _ in range(SETTLE)]
                last = later[-1].suspects if later[-1] else []
                found.append([channel in first.suspects, channel in last, last == [channel], not all(later)])
        row(
            attack, median(delays), f"{np.isinf(delays).mean():.0%}", *(f"{p:.0%}" for p in np.mean(found, 0))
        )


def false_alarms(hours):
    header("Asked for, a day", f"Allowed in {hours:g} h", "Raised")
    for rate in (0.1, 2400):
        row(
            f"{rate:g}", f"{rate * hours / 24:.2g}", healthy(Ours(rate), int(hours * 3600 / DT), 0, seed=2)[0]
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--hours", type=float, help="also count false alarms over so long a healthy run")
    options = parser.parse_args()
    tune()
    compare(options.runs)
    print()
    names(options.runs // 2)
    if options.hours:
        print()
        false_alarms(options.hours)


if __name__ == "__main__":
    main()
