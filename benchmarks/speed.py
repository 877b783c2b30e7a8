"""CPU per tick, memory and time to plan, against one FilterPy filter and as the plant grows.

python benchmarks/speed.py [filterpy] [scale] [crossover]
"""

import json
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from fixtures import plants
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

WARM_UP, TICKS = 30, 300


def rows_of(launch, ticks=TICKS):
    return [(step.t, step.channels) for step in simulate(launch, 2.0, duration=2.0 * (WARM_UP + ticks + 1))]


def per_tick(plan, rows):
    """From a row of samples to every state's mean and std, with all levels and all rediscretising."""
    for count, _ in enumerate(Replay(plan).run(rows)):
        if count == WARM_UP:
            start = time.process_time()
    return (time.process_time() - start) / (count - WARM_UP)


def filterpy_per_tick(planned, ticks=5):
    """Only predict and update: it is not charged for discretising when a flow changes."""
    n, seen = len(planned.precision), np.flatnonzero(planned.precision)
    one = KalmanFilter(n, len(seen))
    one.F, one.Q = expm(2.0 * planned.nominal.A.toarray()), np.diag(2.0 * planned.nominal.noise**2)
    one.H, one.R = np.eye(n)[seen], np.diag(1 / planned.precision[seen])
    # Products of the tiniest entries would be subnormal numbers, and make FilterPy look slower than it is.
    one.F[one.F < 1e-30] = 0
    one.P = np.eye(n) + 1e-3
    times = []
    for _ in range(ticks + 1):
        start = time.process_time()
        one.predict()
        one.update(np.zeros(len(seen)))
        times.append(time.process_time() - start)
    return statistics.median(times[1:])


def against_filterpy():
    print("| 975 states | FilterPy, ms | Hierarchy, ms | Ratio |\n|---|---|---|---|")
    for name, options in {
        "automatic tree, flows stepping as in the rig's scenario": {},
        "a leaf for each loop, the same flows": {"auto": False},
        "automatic tree, 100 flows changing at every tick": {"smooth": True},
    }.items():
        launch = plants.rigs(25, **options)
        plan, rows = lay_out(design(launch), in_process=True), rows_of(launch)
        rounds = [(filterpy_per_tick(plan.design), per_tick(plan, rows)) for _ in range(5)]
        theirs, ours = np.median(rounds, axis=0)
        print(f"| {name} | {1e3 * theirs:.0f} | {1e3 * ours:.2f} | {theirs / ours:.0f} |", flush=True)


def measure(shape, size):
    launch = getattr(plants, shape)(size)
    start = time.perf_counter()
    plan = lay_out(design(launch), in_process=True)
    planning = time.perf_counter() - start
    rows = rows_of(launch, 120)
    tick = statistics.median(per_tick(plan, rows) for _ in range(3))
    largest = max(len(node.model.states) for node in plan.design.nodes)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps([len(launch.plant.vertices), largest, 1e3 * tick, planning, peak]))


def scale():
    print("| Plant | States | Largest model | ms a tick | s to plan | Peak MB |\n|---|---|---|---|---|---|")
    for shape, sizes in {"rigs": (25, 256), "grid": (31, 100)}.items():
        results = []
        for size in sizes:
            done = subprocess.run(
                [sys.executable, __file__, "measure", shape, str(size)], stdout=subprocess.PIPE, check=True
            )
            results.append(json.loads(done.stdout))
            print("| {} | {} | {} | {:.1f} | {:.1f} | {:.0f} |".format(shape, *results[-1]), flush=True)
        print(
            "| growth | {:.1f} | {:.1f} | {:.1f} | {:.1f} | {:.1f} |".format(
                *np.divide(results[1], results[0])
            )
        )


def crossover():
    print("| States | Hierarchy, ms | `centralized`, ms | FilterPy, ms |\n|---|---|---|---|")
    for count in (1, 2, 3, 4, 6):
        launch = plants.rigs(count)
        plans = [lay_out(design(launch, scheme), in_process=True) for scheme in ("hierarchy", "centralized")]
        rows = rows_of(launch)
        ours, central = np.median([[per_tick(plan, rows) for plan in plans] for _ in range(3)], axis=0)
        theirs = filterpy_per_tick(plans[0].design, 50)
        print(f"| {39 * count} | {1e3 * ours:.2f} | {1e3 * central:.2f} | {1e3 * theirs:.2f} |", flush=True)


if __name__ == "__main__":
    tune()
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        for name, study in {"filterpy": against_filterpy, "scale": scale, "crossover": crossover}.items():
            if name in sys.argv[1:] or not sys.argv[1:]:
                study()
                print()
