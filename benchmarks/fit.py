"""How well and how fast `tiersense fit` does, on the measured motor and on the simulated rig.

python benchmarks/fit.py motor --data FOLDER [--file FITTED.yaml]    (with the bench's id_1.csv to id_11.csv)
python benchmarks/fit.py speed --data FOLDER --against OTHER/bin/tiersense
python benchmarks/fit.py rig [--hours 8] [--seed 1]
"""

import argparse
import re
import resource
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
from tiersense.orchestrator.fitting import ParametricFile, fit, log_stds, read_run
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
    header("Run", "RMSE, K", "Rotor's, K", "In the band", "By `STATE.std` alone", "Rotor's in the band")
    rotor = list(sensors).index("rotor")
    for name, (error, std) in results.items():
        bands = np.hypot(std, noise[:, None]), std
        row(
            name,
            *(f"{np.sqrt(np.mean(part**2)):.2f}" for part in (error, error[rotor])),
            *(f"{100 * np.mean(np.abs(error) <= BAND * band):.1f} %" for band in bands),
            f"{100 * np.mean(np.abs(error[rotor]) <= BAND * bands[0][rotor]):.1f} %",
        )


def speed(options):
    """The manual's fit of the motor, with scoring, by another installation and then by this one."""
    logs = [Path(options.data) / f"id_{number}.csv" for number in range(1, 12)]
    tests = [logs[number - 1] for number in options.runs]
    arguments = ["fit", example("motor-sketch").path, *(log for log in logs if log not in tests)]
    arguments += ["--dt", "1", "--restart", "1500", *(f"--test={log}" for log in tests)]
    header("Installation", "CPU, s", "Times faster", "RMSE, K", "In the band")
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for name, command in (("The other", [options.against]), ("This one", COMMAND)):
            start = children_seconds()
            output = ["-o", Path(folder) / f"{len(seconds)}.yaml"]
            done = subprocess.run([*command, *arguments, *output], check=True, capture_output=True, text=True)
            seconds.append(children_seconds() - start)
            _, _, rmse, _, inside = done.stdout.splitlines()[-1].split()
            row(name, f"{seconds[-1]:.1f}", f"{seconds[0] / seconds[-1]:.1f}", rmse, inside)


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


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
        error, std = fitted.values / truth - 1, log_stds(fitted.information)
        known = np.abs(error[std <= IDENTIFIABLE])
        row(
            f"{len(truth)}, " + ("shared by like parts" if shared else "each on its own"),
            len(known),
            np.sum(known <= 0.05),
            f"{100 * known.max():.1f} %",
            np.sum(np.abs(np.log1p(error)) <= 2 * std),
            f"{time.process_time() - start:.0f}",
        )
        for parameter, off, spread in zip(sketch.parameters, error, std, strict=True) if options.each else ():
            print(f"  {parameter.name}: {off:+.1%}, give or take {spread:.1%}")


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

    return ParametricFile(loads(re.sub(r"(capacitance|conductance): ([\d.]+)", guess, text))), np.array(truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plant", choices=["rig", "motor", "speed"])
    parser.add_argument("--data")
    parser.add_argument("--file")
    parser.add_argument("--against", help="The `tiersense` command of another installation.")
    parser.add_argument("--runs", type=int, nargs="+", default=[5, 6, 10])
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="Also print each value's error.")
    arguments = parser.parse_args()
    if arguments.plant != "rig" and not arguments.data:
        parser.error("the motor needs --data FOLDER")
    if arguments.plant == "speed" and not arguments.against:
        parser.error("speed needs --against COMMAND")
    tune()
    {"rig": rig, "motor": motor, "speed": speed}[arguments.plant](arguments)
