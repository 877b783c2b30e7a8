"""The true temperatures of the cold plates, live, with the example controller and without it."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fixtures.running import COMMAND, Running
from tables import header, row
from tiersense.launch.shed import COMMANDS, LIMIT


def run(folder, duration, speed, seed, controlled, file="shedding"):
    """The hottest true wall at each tick, and the sum of the loads that the plant took."""
    log, truth = Path(folder, "log.csv"), Path(folder, "truth.csv")
    simulate = [
        *COMMAND,
        "simulate",
        file,
        "-o",
        log,
        "--truth",
        truth,
        f"--duration={duration}",
        f"--seed={seed}",
    ]
    if controlled:
        with Running(file) as network:
            command = [sys.executable, "-m", "tiersense.launch.shed", network.bus]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as controller:
                try:
                    controller.stdout.readline()
                    subprocess.run(
                        [*simulate, "--live", f"--speed={speed}", "--bus", network.bus],
                        check=True,
                        capture_output=True,
                    )
                finally:
                    controller.kill()
            assert not any(one["dropped"] for one in network.status()["channels"].values())
    else:
        subprocess.run(simulate, check=True, capture_output=True)
    walls, loads = (np.genfromtxt(path, delimiter=",", names=True) for path in (truth, log))
    return np.max([walls[name] for name in COMMANDS], axis=0), sum(loads[f"load{k}"] for k in (1, 2, 3, 4))


def main():
    header("Controller", "Hottest wall, degC", f"Ticks above {LIMIT:g} degC", "Mean load, W")
    with tempfile.TemporaryDirectory() as folder:
        for controlled in (False, True):
            runs = np.array([run(folder, 1200, 30, seed, controlled) for seed in range(3)])
            hottest, load = runs[:, 0, 10:], runs[:, 1, 10:]
            row(
                "on" if controlled else "off",
                f"{hottest.max():.1f}",
                f"{np.mean(hottest > LIMIT):.1%}",
                f"{load.mean():.0f}",
            )


if __name__ == "__main__":
    main()
