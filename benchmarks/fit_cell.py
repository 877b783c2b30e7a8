"""Fits a cell to Kollmeyer's Panasonic 18650PF logs, and writes its launch file.

python benchmarks/fit_cell.py DATA-FOLDER [launch/cell.yaml]

Given the time constants, the voltage is linear in every table's entries. So a search over a few numbers
wraps a least-squares fit, in which the OCV rises, no resistance is negative, and neighbours are alike.
"""

import sys
from pathlib import Path
from string import Template

import numpy as np
import yaml
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import minimize, nnls

from tables import header, row

SLOW = "ocv_c20_25C"  # gives the capacity and the OCV's shape; its level is 20 mV off the other tests'
WEIGHTS = {"drive_25C_cycle1": 1, "drive_25C_cycle2": 1, "drive_10C_cycle1": 1, "hppc_25C": 0.2}
OCV_SOC = np.r_[0, 0.01, 0.02, 0.035, np.arange(0.05, 0.951, 0.025), 0.97, 0.985, 1].round(3)
SOC = np.array([0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])
TEMPERATURE = np.array([10.0, 25.0, 40.0])
TAUS = (1.0, 10.0, 60.0, 600.0)  # where the search starts; one for each RC pair
HYSTERESIS_RATE = 50.0  # these logs hardly charge, so they cannot tell it
SMOOTHNESS, SHAPE = 15.0, 2.0  # of the resistances; how closely the OCV's steps follow the slow test's
LEAST_SLOPE = 0.1  # V, from empty to full
GAP = 100  # s: over a longer step, the charge counter knows the current better than the last row does

# Chosen by running the filter on each cycle above, the 25 C ones with a fit that left them out. The white
# errors are several times the fit's, since those last for many samples. With much less, the filter reads the
# SOC from small slopes in the resistance tables, and is sure of it.
NOISE = {
    "current_std": 0.02,
    "voltage_std": 0.025,
    "overpotential_std": 0.02,
    "mismatch_std": {"soc": [0.1, 0.25], "values": [0.06, 0.01]},
    "mismatch_span": 0.05,
}

LAUNCH = Template("""\
# A Panasonic 18650PF cell: its state of charge, from current, voltage and temperature.
# benchmarks/fit_cell.py writes this file. It fits 25 C cycles 1 and 2, 10 C cycle 1, and the pulse and C/20
# tests of Phillip Kollmeyer, University of Wisconsin-Madison, Mendeley Data 2018, doi 10.17632/wykht8y7tg.1
# (CC BY 4.0). Those cover 11 to 30 degC and SOC above 0.1, and charge only in bursts.
format: 1
name: cell
sensors:
  voltage_V: {measures: voltage, std: 0.002}
  # The tester's charge counter only scores. It is right for a log that starts full.
  discharged_Ah: {measures: soc, std: 0.001, fuse: false, scale: $scale, offset: 1}
inputs:
  current_A: {nominal: 1}  # discharge is positive
  cell_temp_C: {nominal: 25, default: 25}
observers:
  cell: {period: 1, model: cell, estimator: central-difference}
scenario:
  duration: 3600
  inputs:
    current_A: {between: [-2, 6], hold: 20}
    cell_temp_C: 28 - 3 * exp(-t / 900)
  models:
    cell: {initial: {soc: 0.95, rc1: 0, rc2: 0, rc3: 0, rc4: 0}}
models:
  cell:
    type: cell
    inputs: {current: current_A, temperature: cell_temp_C}
    # A cell that is under load at the start has probably been so for a while.
    initial: {soc: 0.7, rc1: current_A, rc2: 0.6 * current_A, rc3: 0.3 * current_A, rc4: 0.12 * current_A}
    initial_std: {soc: 0.3, rc1: 3, rc2: 2.5, rc3: 2, rc4: 1.3}
    parameters:
$parameters""")


def read(folder, name):
    return np.genfromtxt(Path(folder) / f"{name}.csv", delimiter=",", names=True)


def hats(at, grid):
    """The weights that interpolate a table: a row for each point."""
    return np.array([np.interp(at, grid, one) for one in np.eye(len(grid))]).T


def lagged(value, targets, kept):
    """A first-order lag, with its target and the share that it keeps at each step."""
    values = [value]
    for target, share in zip(targets.tolist(), kept.tolist(), strict=True):
        values.append(target + (values[-1] - target) * share)
    return np.array(values)


class Log:
    """A test that starts full and rested, after a charge."""

    def __init__(self, rows, capacity, weight):
        self.current, self.voltage = rows["current_A"], rows["voltage_V"]
        self.soc, self.dt = 1 - rows["discharged_Ah"] / capacity, np.diff(rows["time_s"])
        self.held = np.where(
            self.dt > GAP, 3600 * np.diff(rows["discharged_Ah"]) / self.dt, self.current[:-1]
        )
        self.by_soc, self.by_temperature = hats(self.soc, SOC), hats(rows["cell_temp_C"], TEMPERATURE)
        # The model is at its worst near empty and under heavy load, so those rows count for less.
        self.weight = weight * np.interp(self.soc, [0.1, 0.25], [0.25, 1]) / np.hypot(1, self.current / 4)
        climbed = np.clip((self.soc[:, None] - OCV_SOC[:-1]) / np.diff(OCV_SOC), 0, 1)
        taken = abs(self.held) * self.dt / 3600 / capacity
        hysteresis = lagged(1.0, -np.sign(self.held), np.exp(-HYSTERESIS_RATE * taken))
        self.resting = np.column_stack([hysteresis, np.ones(len(rows)), climbed])

    def terms(self, taus, warming):
        """What each unknown adds to the voltage: M, the OCV's start and steps, then two rows a resistance."""
        currents = [self.current, *(lagged(0.0, self.held, np.exp(-self.dt / tau)) for tau in taus)]
        factors = warmth(warming) @ self.by_temperature.T
        drops = [-self.by_soc * (current * factor)[:, None] for current in currents for factor in factors]
        return np.hstack([self.resting, *drops])


def warmth(warming):
    """A resistance is one part that falls exponentially with temperature, and one that only cold adds."""
    return np.array([np.exp(-warming * (TEMPERATURE - 25)), np.eye(len(TEMPERATURE))[0]])


def solve(logs, shape, taus, warming):
    """The best unknowns for these time constants, and their cost."""
    alike = (
        SMOOTHNESS * np.diff(np.eye(len(SOC)), axis=0) * np.interp(SOC[1:], [0.15, 0.3], [0.15, 1])[:, None]
    )
    prior = block_diag(np.zeros((2, 2)), SHAPE * np.eye(len(shape)), *[alike] * (2 * len(taus) + 2))
    wanted, least = np.zeros(len(prior)), np.zeros(prior.shape[1])
    wanted[2 : 2 + len(shape)] = SHAPE * shape
    least[2 : 2 + len(shape)] = LEAST_SLOPE * np.diff(OCV_SOC)
    A = np.vstack([prior, *(log.terms(taus, warming) * log.weight[:, None] for log in logs)])
    b = np.concatenate([wanted, *(log.voltage * log.weight for log in logs)]) - A @ least
    root = np.linalg.cholesky(A.T @ A + 1e-9 * np.eye(len(least)))
    above = nnls(root.T, solve_triangular(root, A.T @ b, lower=True), maxiter=10000)[0]
    return least + above, np.sum((A @ above - b) ** 2)


def fit(folder, weights=WEIGHTS):
    """The cell's parameters, and the RMS voltage error on each log."""
    slow = read(folder, SLOW)
    slow = slow[: slow["discharged_Ah"].argmax() + 1]
    capacity = round(float(slow["discharged_Ah"][-1]), 3)
    shape = np.diff(np.interp((1 - OCV_SOC) * capacity, slow["discharged_Ah"], slow["voltage_V"]))
    logs = [Log(read(folder, name), capacity, weight) for name, weight in weights.items()]

    start = np.log([*TAUS, 0.02])
    found = minimize(
        lambda p: solve(logs, shape, np.exp(p[:-1]), np.exp(p[-1]))[1],
        start,
        method="L-BFGS-B",
        bounds=[(p - 1, p + 1) for p in start],
        options={"eps": 1e-4, "ftol": 1e-4},
    )
    *taus, warming = (float(f"{value:.2g}") for value in np.exp(found.x))
    unknowns = solve(logs, shape, taus, warming)[0]
    errors = [np.sqrt(np.mean((log.terms(taus, warming) @ unknowns - log.voltage) ** 2)) for log in logs]

    hysteresis, steps, rest = np.split(unknowns, [1, 1 + len(OCV_SOC)])
    grid = {"soc": SOC.tolist(), "temperature": TEMPERATURE.tolist()}
    r0, *pairs = (
        {**grid, "values": (warmth(warming).T @ parts).round(4).tolist()}
        for parts in rest.reshape(-1, 2, len(SOC))
    )
    parameters = {
        "capacity": capacity,
        **NOISE,
        "hysteresis": round(hysteresis.item(), 4),
        "hysteresis_rate": HYSTERESIS_RATE,
        "ocv": {"soc": OCV_SOC.tolist(), "values": steps.cumsum().round(4).tolist()},
        "r0": r0,
        "rc": [{"tau": tau, "r": r} for tau, r in zip(taus, pairs, strict=True)],
    }
    return parameters, dict(zip(weights, errors, strict=True))


class Unaliased(yaml.SafeDumper):
    def ignore_aliases(self, data):
        return True


def main(folder, target="launch/cell.yaml"):
    parameters, errors = fit(folder)
    text = yaml.dump(parameters, Dumper=Unaliased, default_flow_style=None, sort_keys=False, width=96)
    indented = "".join("      " + line for line in text.splitlines(keepends=True))
    Path(target).write_text(
        LAUNCH.substitute(parameters=indented, scale=f"{-1 / parameters['capacity']:.6f}")
    )
    header("Log", "RMS voltage error, mV")
    for name, error in errors.items():
        row(name, f"{1000 * error:.1f}")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
