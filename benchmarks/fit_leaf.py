"""Fits a series group of a Nissan Leaf to one cell's pulse test, and puts it in its launch file.

python benchmarks/fit_leaf.py DATA-FOLDER [launch/leaf-pack.yaml]

The pack's own logs are not used. Given the time constants, the voltage is linear in every table's entries.
"""

import re
import sys
from pathlib import Path

import numpy as np
import yaml
from scipy.linalg import block_diag
from scipy.optimize import nnls

from fit_cell import hats, lagged, read

PARALLEL = 2  # cells in a group
OCV_SOC = np.r_[0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.125, np.arange(0.15, 1.01, 0.05)].round(3)
SOC = np.array([0.05, 0.15, 0.3, 0.6, 1])
TAUS = (15.0, 300.0)
SMOOTHNESS = 100.0  # of the resistances
START = 15000  # s: the cell is full and rested


def fit(folder):
    """A group's parameters, and the RMS voltage error."""
    rows = read(folder, "cell_hppc_25C")
    rows = rows[rows["time_s"] >= START]
    # This tester stamps a row at the end of the step that its current drove.
    current, dt = PARALLEL * rows["current_A"], np.diff(rows["time_s"])
    taken = np.r_[0, np.cumsum(current[1:] * dt)] / 3600
    soc = 1 - taken / taken[-1]
    currents = [current, *(lagged(0.0, current[1:], np.exp(-dt / tau)) for tau in TAUS)]
    climbed = np.clip((soc[:, None] - OCV_SOC[:-1]) / np.diff(OCV_SOC), 0, 1)
    terms = np.column_stack([np.ones(len(soc)), climbed, *(-hats(soc, SOC) * i[:, None] for i in currents)])

    weight = np.sqrt(np.r_[1, dt].clip(max=10))  # a rest has few rows, and says most about the OCV
    alike = SMOOTHNESS * np.diff(np.eye(len(SOC)), axis=0)
    prior = block_diag(np.zeros((1, len(OCV_SOC))), *[alike] * len(currents))
    wanted = np.r_[rows["voltage_V"] * weight, np.zeros(len(prior))]
    unknowns = nnls(np.vstack([terms * weight[:, None], prior]), wanted, maxiter=10000)[0]

    r0, *pairs = (
        {"soc": SOC.tolist(), "values": values.round(6).tolist()}
        for values in unknowns[len(OCV_SOC) :].reshape(-1, len(SOC))
    )
    parameters = {
        "capacity": round(float(taken[-1]), 1),
        "ocv": {"soc": OCV_SOC.tolist(), "values": unknowns[: len(OCV_SOC)].cumsum().round(4).tolist()},
        "r0": r0,
        "rc": [{"tau": tau, "r": r} for tau, r in zip(TAUS, pairs, strict=True)],
    }
    return parameters, np.sqrt(np.mean((terms @ unknowns - rows["voltage_V"]) ** 2))


def main(folder, target="launch/leaf-pack.yaml"):
    parameters, error = fit(folder)
    text = yaml.safe_dump(parameters, default_flow_style=None, sort_keys=False, width=104)
    indented = "".join("      " + line for line in text.splitlines(keepends=True))
    before, _, after = re.split(r"(?s)(?<=# Fitted:\n)(.*)(?=      # Chosen:)", Path(target).read_text())
    Path(target).write_text(before + indented + after)
    print(f"The RMS voltage error is {1000 * error:.1f} mV.")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
