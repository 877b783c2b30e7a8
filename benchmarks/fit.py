"""How well `tiersense fit` does, on the measured motor and on the simulated rig.

python benchmarks/fit.py motor --data FOLDER [--file FITTED.yaml]    (with the bench's id_1.csv to id_11.csv)
python benchmarks/fit.py rig [--hours 8] [--seed 1]
"""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from fixtures.plants import example
from fixtures.running import COMMAND
from tables import header, row
from tiersense.nodes.intake.scores import BAND
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.fitting import Sketch, fit, read_run, spreads
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.studies.simulation import simulate

IDENTIFIABLE = 0.02
"""The largest std that the fit may give a value for it to count as identifiable to 5 %."""


def motor(options):
    """From the files that `replay` writes, so nothing here rests on the fit's own scoring."""
    launch = load(options.file) if options.file else example("motor")
    sensors = {name: one for name, one in launch.channels.items() if one.role == "validation"}
    noise, results = np.array([one.std for one in sensors.values()]), {}
    with tempfile.TemporaryDirectory() as folder:
        for number in options.runs:
            log, out = Path(options.data) / f"id_{number}.csv", Path(folder) / "estimates.csv"
            command = [*COMMAND, "replay", launch.path, log, "--dt", "1", "-o", out]
            subprocess.run(command, check=True, capture_output=True)
            read, estimated = (
                np.genfromtxt(one, delimiter=",", names=True, deletechars="") for one in (log, out)
            )
            error = [read[name] - estimated[one.measures] for name, one in sensors.items()]
            results[number] = np.array(
                [error, [estimated[f"{one.measures}.std"] for one in sensors.values()]]
            )
    results["all"] = np.concatenate(list(results.values()), axis=2)
    header("Run", "RMSE, K", "Rotor's, K", "In the band", "By `STATE.std` alone")
    for name, (error, std) in results.items():
        bands = np.hypot(std, noise[:, None]), std
        row(
            name,
            *(f"{np.sqrt(np.mean(part**2)):.2f}" for part in (error, error[list(sensors).index("rotor")])),
            *(f"{100 * np.mean(np.abs(error) <= BAND * band):.1f} %" for band in bands),
        )


def rig(options):
    """Each guess is 30 % too high or too low, at random."""
    true = example("rig")
    steps = simulate(true, true.period, duration=3600 * options.hours, seed=options.seed)
    run = read_run(true, [(step.t, step.channels) for step in steps], "rig")
    header("Free values", "Identifiable", "Of those, within 5 %", "Their worst", "All within 2 std", "CPU, s")
    for shared in (True, False):
        sketch, truth = spoilt(true.text, shared, np.random.default_rng(options.seed))
        start = time.process_time()
        fitted = fit(sketch, [run])
        error, std = fitted.values / truth - 1, spreads(fitted.information)
        known = np.abs(error[std <= IDENTIFIABLE])
        row(
            f"{len(truth)}, " + ("shared by like parts" if shared else "each on its own"),
            len(known),
            np.sum(known <= 0.05),
            f"{100 * known.max():.1f} %",
            np.sum(np.abs(np.log1p(error)) <= 2 * std),
            f"{time.process_time() - start:.0f}",
        )
        for mark, off, spread in zip(sketch.marks, error, std, strict=True) if options.each else ():
            print(f"  {mark.name}: {off:+.1%}, give or take {spread:.1%}")


def spoilt(text, shared, random):
    """A sketch with every capacitance and conductance free, and their true values."""
    truth, anchors = [], set()

    def guess(match):
        anchor = f"{match[1]}{float(match[2]):.0f}"
        if shared and anchor in anchors:
            return f"{match[1]}: *{anchor} "
        anchors.add(anchor)
        truth.append(float(match[2]))
        return f"{match[1]}: {f'&{anchor} ' * shared}~{truth[-1] * random.choice([0.7, 1.3]):g}"

    return Sketch(loads(re.sub(r"(capacitance|conductance): ([\d.]+)", guess, text))), np.array(truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plant", choices=["rig", "motor"])
    parser.add_argument("--data")
    parser.add_argument("--file")
    parser.add_argument("--runs", type=int, nargs="+", default=[5, 6, 10])
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="Also print each value's error.")
    arguments = parser.parse_args()
    if arguments.plant == "motor" and not arguments.data:
        parser.error("the motor needs --data FOLDER")
    tune()
    {"rig": rig, "motor": motor}[arguments.plant](arguments)
