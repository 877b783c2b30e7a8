"""The figures of docs/cell.md: launch/cell.yaml on measured cycles, and Su's banks on his simulated cell.

python benchmarks/cell.py DATA-FOLDER
python benchmarks/cell.py su
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from running import COMMAND
from tables import header, row
from tiersense.nodes.estimators.bank import Bank
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter
from tiersense.nodes.models.cell import Cell

LAUNCH = Path(__file__).resolve().parents[1] / "launch" / "cell.yaml"
HELD_OUT = ("drive_25C_cycle3", "drive_25C_hwfet", "drive_25C_us06", "drive_10C_us06")
BIAS_STATE = {"bias_std": 0.1, "bias_drift": 1e-5}
CAPACITY = 2.997  # Ah, of the reference SOC


def replay(log, cut=1.0, guess=None, bias=0.0, parameters=None):
    """The real command's columns, and `error`, on the log from where its SOC first falls to `cut`."""
    data = np.genfromtxt(log, delimiter=",", names=True)
    data = data[np.argmax(1 - data["discharged_Ah"] / CAPACITY <= cut) :]
    data["current_A"] += bias
    launch = yaml.safe_load(LAUNCH.read_text())
    launch["models"]["cell"]["parameters"] |= parameters or {}
    if guess is not None:
        launch["models"]["cell"]["initial"]["soc"] = guess
    with tempfile.TemporaryDirectory() as folder:
        file, given, out = (Path(folder) / name for name in ("cell.yaml", "log.csv", "out.csv"))
        file.write_text(yaml.safe_dump(launch))
        np.savetxt(given, data, "%.10g", ",", header=",".join(data.dtype.names), comments="")
        done = subprocess.run([*COMMAND, "replay", file, given, "-o", out], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        found = np.genfromtxt(out, delimiter=",", names=True, deletechars="")
    columns = {name: found[name] for name in found.dtype.names}
    return columns | {"error": columns["soc"] - (1 - data["discharged_Ah"] / CAPACITY)}


def score(columns):
    """The RMS error in points, and the percentage of samples outside 3 sigma."""
    error = columns["error"]
    return 100 * np.sqrt(np.mean(error**2)), 100 * np.mean(abs(error) > 3 * columns["soc.std"])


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


def su_ocv(soc):
    """Su 2024, (3.3) and Table 3.2."""
    return 3.3274 + 6.1332e-5 / soc - 0.0044 * soc + 0.0498 * np.log(soc) - 0.0107 * np.log(1 - soc)


def su_cell():
    """Su's Table 3.3. His curve is infinite at both ends, so the table stops short of them."""
    soc = np.linspace(0.002, 0.999, 4986)
    ocv = {"soc": soc, "values": su_ocv(soc)}
    pair = {"r": 0.0388, "tau": 4.548}
    return Cell(3.3, ocv, 0.0117, [pair], hysteresis=0.0013, hysteresis_rate=150, current_std=0)


def su_run(estimator, noise, seconds, soc=0.99, guess=None, current=3.3, capacity=3.3, seed=0):
    """Each second's true SOC and belief, in a steady discharge from rest. The truth is in closed form."""
    t = np.arange(seconds)
    truth = soc - current * t / 3600 / capacity
    voltage = su_ocv(truth) + 0.0013 * np.expm1(-150 * (soc - truth))
    voltage += current * (0.0388 * np.expm1(-t / 4.548) - 0.0117)
    voltage += np.random.default_rng(seed).normal(0, noise, seconds)
    u, first = np.array([current, 22.0]), np.array([0])
    belief = estimator.start(np.array([guess or soc, 0, 0]), np.diag([0.1 if guess else 0.0, 0, 0]))
    for k in t:
        belief = estimator.update(belief, u, Readings(first, voltage[k : k + 1], np.array([noise**2])))
        yield truth[k], belief
        belief = estimator.predict(belief, u, 1.0)


def su_error(estimator, noise, seconds=3500, **options):
    """The mean absolute error in points."""
    return 100 * np.mean([abs(b.mean[0] - z) for z, b in su_run(estimator, noise, seconds, **options)])


def su_capacity_time(noise, soc, seed):
    """Seconds at C/3 until the bank is 99 % sure of the true 2.8 Ah. Its first SOC is right, but in doubt."""
    bank = Bank(su_cell(), "capacity", [2.6, 2.7, 2.8, 2.9, 3.0, 3.1, 3.2, 3.3])
    run = su_run(bank, noise, 3000, soc, guess=soc, current=1.1, capacity=2.8, seed=seed)
    return next((k for k, (_, b) in enumerate(run) if bank.probabilities(b)[2] > 0.99), np.inf)


def su():
    cell, grid, noises, seeds = (
        su_cell(),
        np.linspace(0.01, 1, 100).tolist(),
        (1e-5, 1e-4, 1e-3, 1e-2),
        range(9),
    )
    header("Voltage noise", *(f"{1000 * noise:g} mV" for noise in noises))
    bank = Bank(cell, "soc", grid, pinned=True, reset=True)
    row("SOC bank: mean error, points", *(f"{su_error(bank, noise):.2f}" for noise in noises))
    for title, estimator, guess in (
        ("Bank, then EKF", Bank(cell, "soc", grid, collapse=1), None),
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
