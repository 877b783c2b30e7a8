"""The true temperatures and loads of the cold plates, with each example controller and without any.

python benchmarks/control.py [--live]
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from fixtures.control import closed_loop
from fixtures.imperfect import stating
from fixtures.plants import example
from fixtures.running import COMMAND, Running
from tables import header, row
from tiersense.launch.predictive import PredictiveController
from tiersense.launch.shed import COMMANDS, LIMIT, proportional
from tiersense.nodes.tuning import tune

DURATION, SEEDS, LIVE_SEEDS, SPEED = 1200, range(10), range(3), 30
SETTLING = 10  # ticks, since a plate may start above the limit
SCORES = "Hottest wall, degC", f"Ticks above {LIMIT:g} degC", "Mean load, W"
RULES = {
    "proportional": lambda: proportional,
    "proportional, twice the gain": lambda: lambda one: {k: 2 * v for k, v in proportional(one).items()},
    "predictive": PredictiveController,
}


def scores(runs):
    hottest, load = np.array(runs)[:, :, SETTLING:].swapaxes(0, 1)
    return f"{hottest.max():.2f}", f"{np.mean(hottest > LIMIT):.2%}", f"{load.mean():.0f}", load.mean()


def in_process():
    launch = example("shedding")
    cases = {
        "as in its file": partial(closed_loop, launch),
        "10 % off": partial(closed_loop, launch, parameter_error=0.1),
        "10 % off, and the file says so": partial(
            closed_loop, stating(launch, tolerance="10%"), parameter_error=0.1
        ),
        "20 % off": partial(closed_loop, launch, parameter_error=0.2),
        "commands two ticks late": partial(closed_loop, launch, delay=3),
    }
    header("Plant", "Controller", *SCORES, "Load shed")
    *cells, demand = scores([closed_loop(launch, lambda _: {}, DURATION, seed) for seed in SEEDS])
    row("as in its file", "none", *cells, "0.0%")
    for case, run in cases.items():
        for name, make in RULES.items():
            *cells, load = scores([run(make(), DURATION, seed) for seed in SEEDS])
            row(case, name, *cells, f"{1 - load / demand:.1%}")


def live_run(folder, module, seed):
    """As `closed_loop`, with a process for the plant, the controller and each observer."""
    log, truth = Path(folder, "log.csv"), Path(folder, "truth.csv")
    flags = ["-o", log, "--truth", truth, f"--duration={DURATION}", f"--seed={seed}", f"--speed={SPEED}"]
    with Running("shedding") as network:
        command = [sys.executable, "-m", f"tiersense.launch.{module}", network.bus]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as controller:
            try:
                controller.stdout.readline()
                plant = [*COMMAND, "simulate", "shedding", *flags, "--live", "--bus", network.bus]
                subprocess.run(plant, check=True, capture_output=True)
            finally:
                controller.kill()
        assert not any(one["dropped"] for one in network.status()["channels"].values())
    walls, loads = (np.genfromtxt(path, delimiter=",", names=True) for path in (truth, log))
    return np.max([walls[name] for name in COMMANDS], axis=0), sum(loads[f"load{k}"] for k in (1, 2, 3, 4))


def live():
    header("Controller", *SCORES)
    with tempfile.TemporaryDirectory() as folder:
        for name, module in (("proportional", "shed"), ("predictive", "predictive")):
            row(name, *scores([live_run(folder, module, seed) for seed in LIVE_SEEDS])[:3])


if __name__ == "__main__":
    tune()
    live() if "--live" in sys.argv else in_process()
