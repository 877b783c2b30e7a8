"""The figures of docs/cell.md: launch/cell.yaml on measured cycles, and Su's banks on his simulated cell.

python benchmarks/cell.py DATA-FOLDER
python benchmarks/cell.py su
"""

import sys
from pathlib import Path

import numpy as np

from fixtures.cell import BIAS_STATE, replay, score, su_capacity_time, su_cell, su_error
from tables import header, row
from tiersense.nodes.estimators.bank import MultipleModelEstimator
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter

HELD_OUT = ("drive_25C_cycle3", "drive_25C_hwfet", "drive_25C_us06", "drive_10C_us06")


def measured(folder):
    cases = {
        "Full, from 0.7": {},
        "Cut at 0.95, from 0.7": {"cut": 0.95},
        "Cut at 0.45, from 0.7": {"cut": 0.45},
        "Cut at 0.6, from 0.85": {"cut": 0.6, "guess": 0.85},
        "Cut at 0.6, from 0.35": {"cut": 0.6, "guess": 0.35},
        "Full, with the bias state": {"parameters": BIAS_STATE},
        "0.1 A bias": {"bias": 0.1},
        "0.1 A bias, with the bias state": {"bias": 0.1, "parameters": BIAS_STATE},
    }
    header("Case", *(name.removeprefix("drive_") for name in HELD_OUT))
    for title, case in cases.items():
        runs = [replay(Path(folder) / f"{name}.csv", **case) for name in HELD_OUT]
        row(title, *("{:.2f} ({:.1f} %)".format(*score(run)) for run in runs))
    row("Its last estimate, A", *(f"{run['bias'][-1]:.3f} ± {run['bias.std'][-1]:.3f}" for run in runs))


def su():
    cell, grid, noises, seeds = (
        su_cell(),
        np.linspace(0.01, 1, 100).tolist(),
        (1e-5, 1e-4, 1e-3, 1e-2),
        range(9),
    )
    header("Voltage noise", *(f"{1000 * noise:g} mV" for noise in noises))
    bank = MultipleModelEstimator(cell, "soc", grid, pinned=True, reset=True)
    row("SOC bank: mean error, points", *(f"{su_error(bank, noise):.2f}" for noise in noises))
    for title, estimator, guess in (
        ("Bank, then EKF", MultipleModelEstimator(cell, "soc", grid, collapse=1), None),
        ("EKF from 0.2", ExtendedKalmanFilter(cell), 0.2),
        ("EKF from 0.5", ExtendedKalmanFilter(cell), 0.5),
        ("EKF from 0.5, with 20 iterations", ExtendedKalmanFilter(cell, iterations=20), 0.5),
    ):
        errors = ([su_error(estimator, noise, guess=guess, seed=s) for s in seeds] for noise in noises)
        row(title, *(f"{np.median(one):.2g}" for one in errors))
    for soc in (0.99, 0.5):
        times = ([su_capacity_time(noise, soc, seed) for seed in seeds] for noise in noises[:3])
        row(f"Capacity bank from SOC {soc}: seconds", *(f"{np.median(one):.0f}" for one in times), "")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    su() if sys.argv[1] == "su" else measured(sys.argv[1])
