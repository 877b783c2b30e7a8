"""The 60 ticks after each kind of edit against an unbroken run, and how long a reload holds estimates up.

python benchmarks/changes.py [--seeds N] [--kinds TEXT] [PLANT ...]
python benchmarks/changes.py --pause
"""

import argparse
import json
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from fixtures import changes, packs, plants
from fixtures.running import COMMAND, Running
from tables import header, row
from tiersense.nodes import SensorPublisher, Subscriber
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.studies.simulation import simulate

PLANTS = {
    "rig": lambda: plants.example("rig"),
    "building": lambda: plants.example("building"),
    "grid": lambda: plants.grid(10, max_order=50),
    "chain": lambda: plants.chain(90, blind=range(30, 55), max_order=40),
    "valves": lambda: plants.valves(6, max_order=50),
    "plenum": lambda: packs.in_tens(packs.plenum_sketch(40)),
}


def accuracy(names, kinds, seeds):
    files = {name: changes.edits(changes.document(PLANTS[name]())) for name in names}
    kinds = [kind for kind in files[names[0]] if kinds in kind]
    # By kind, plant and seed: the carried run's scores, the unbroken one's and a cold start's.
    scores = np.zeros((len(kinds), len(names), seeds, 3, 3))
    for plant, name in enumerate(names):
        for seed in range(seeds):
            scores[:, plant, seed] = [changes.outcomes(files[name][kind], seed=seed) for kind in kinds]
    header("Edit", *names, "Worst `ok`, stds")
    rmse, inside = np.sqrt((scores[..., 0] ** 2).mean(axis=2)), 100 * scores[..., 1].mean(axis=2)
    for kind, ratios, shares, worst in zip(kinds, rmse / rmse[..., 1:2], inside, scores[..., 2], strict=True):
        cells = (f"{ratio[0]:.2f} ({share[0]:.0f})" for ratio, share in zip(ratios, shares, strict=True))
        row(kind, *cells, f"{worst[..., 0].max():.1f}")
    for title, run in (("*Unbroken*", 1), ("*Cold start*", 2)):
        cells = (
            f"{one[run] / one[1]:.2f} ({share[run]:.0f})"
            for one, share in zip(rmse[0], inside[0], strict=True)
        )
        row(title, *cells, f"{scores[0, :, :, run, 2].max():.1f}")


def pause(launch, speed, reloads=3):
    """The medians of the command's time, and of the longest wait for a leaf's estimate while it ran."""
    file, arrivals, done = changes.document(launch), [], threading.Event()
    steps = simulate(launch, launch.period, duration=np.inf)

    def send():
        with SensorPublisher("bench", network.bus) as publisher:
            while not done.wait(launch.period / speed):
                step = next(steps)
                publisher.publish(step.channels, step.t)

    def receive():
        leaf = next(name for name, one in network.status()["observers"].items() if one["level"] == 1)
        with Subscriber(network.bus, leaf) as subscriber:
            while not done.is_set():
                if subscriber.receive(0.1):
                    arrivals.append(time.monotonic())

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plant.yaml")).write_text(json.dumps(file, indent=1))
        with Running(path, "--processes", 2, timeout=600) as network:
            threads, times = [threading.Thread(target=work) for work in (send, receive)], []
            for thread in threads:
                thread.start()
            for _ in range(reloads):
                time.sleep(3)
                changes.capacitance(1.01)(file)
                path.write_text(json.dumps(file, indent=1))
                began = time.monotonic()
                subprocess.run(
                    [*COMMAND, "reload", path, "--bus", network.bus], check=True, capture_output=True
                )
                took = time.monotonic() - began
                time.sleep(2)
                times.append((took, np.diff([one for one in arrivals if one > began - 1]).max()))
            done.set()
            for thread in threads:
                thread.join()
    return np.median(times, axis=0)


def pauses():
    header("States", "The command, s", "Longest wait for an estimate, s")
    for launch, speed in ((plants.example("rig"), 20), (plants.rigs(26), 20), (plants.rigs(256), 4)):
        row(len(launch.plant.vertices), *(f"{one:.1f}" for one in pause(launch, speed)))


if __name__ == "__main__":
    tune()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--kinds", default="", help="only the edits whose name has this text")
    parser.add_argument("--pause", action="store_true", help="time live reloads instead")
    parser.add_argument("plants", nargs="*", choices=[*PLANTS, []])
    options = parser.parse_args()
    pauses() if options.pause else accuracy(options.plants or list(PLANTS), options.kinds, options.seeds)
