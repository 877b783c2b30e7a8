"""CPU per tick against single filters, with features on and off, and as the plant grows.

python benchmarks/speed.py [peers] [features] [motor] [sharing] [scale] [crossover]

Whatever is compared takes turns, a few ticks at a time, so that changes in the machine's speed affect all
alike.
"""

import json
import re
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import peers
from fixtures import plants
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.planning.sharing import cost_ratio
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

WARM_UP, TICKS, TURN = 30, 1200, 40


def rows_of(launch, ticks=TICKS):
    steps = simulate(launch, launch.period, duration=launch.period * (WARM_UP + ticks + 1))
    return [(step.t, step.channels) for step in steps]


def with_noisy_flows(rows, share=0.005):
    random = np.random.default_rng(0)
    return [
        (t, {name: value * random.normal(1, share * ("flow" in name)) for name, value in values.items()})
        for t, values in rows
    ]


def ours(launch, rows=None, scheme=None, **options):
    return timer_of(design(launch, scheme, **options), rows or rows_of(launch))


def timer_of(planned, rows):
    """Each call times some more ticks, from a row of samples to every mean and std, with all levels."""
    ticks = Replay(lay_out(planned, in_process=True)).run(rows)

    def timer(count=TURN):
        start = time.process_time()
        for _ in range(count):
            next(ticks)
        return (time.process_time() - start) / count

    timer(WARM_UP)
    return timer


def milliseconds(*timers, turns=TICKS // TURN):
    return 1e3 * np.mean([[timer() for timer in timers] for _ in range(turns)], axis=0)


def against_peers():
    rigs, planned = plants.rigs(25), design(plants.rigs(25))
    timers = {
        "tiersense, automatic tree": ours(rigs),
        "tiersense, a leaf for each loop": ours(plants.rigs(25, auto=False)),
        "tiersense, automatic tree, 100 flows changing at every tick": ours(plants.rigs(25, smooth=True)),
        "one filter in numpy, sparse F": partial(peers.sparse_numpy_filter, planned),
        "one filter in numpy, dense F": partial(peers.numpy_filter, planned),
        "one filter in statsmodels": partial(peers.statsmodels_filter, planned),
        "one filter in FilterPy": partial(peers.filterpy_filter, planned),
    }
    times = milliseconds(*timers.values(), turns=15)
    header("975 states", "ms a tick", "Over the first row")
    for name, one in zip(timers, times, strict=True):
        row(name, f"{one:.3g}", f"{one / times[0]:.3g}")


def features():
    header(
        "Rigs", "Plain, ms", "`diagnosis: true`, over plain", "0.5 % noise on every flow meter, over plain"
    )
    for count in (1, 5, 25):
        launch = plants.rigs(count)
        rows = rows_of(launch)
        # Leaves with diagnosis cannot share a filter, so those that they are compared with do not either.
        plain, diagnosed, noisy = milliseconds(
            ours(launch, rows, share=False),
            ours(plants.rigs(count, diagnosis=True), rows),
            ours(launch, with_noisy_flows(rows), share=False),
        )
        row(count, f"{plain:.2f}", f"{diagnosed / plain:.1f}", f"{noisy / plain:.2f}")


def motor():
    launch = plants.example("motor")
    shared = replace(launch, observers=replace(launch.observers, share_filters=True))
    rows = rows_of(launch)
    bare, *mine = milliseconds(
        partial(peers.discretising_filter, design(launch)), ours(launch, rows), ours(shared, rows)
    )
    header("Motor, 22 states", "ms a tick", "Over a bare filter with `expm`")
    for name, one in zip(
        ("the example: two leaves and a parent", "with `share_filters: true`"), mine, strict=True
    ):
        row(name, f"{one:.2f}", f"{one / bare:.2f}")


def sharing():
    header(
        "Plant",
        "States",
        "`centralized`, ms",
        "`auto` over that",
        "With `share_filters: false`",
        "`check`'s estimate of that",
    )
    for name, launch in {
        "building": plants.example("building"),
        "grid 12 x 12": plants.grid(12),
        "grid 14 x 14, few sensors": plants.grid(14, every=5),
        "tree": plants.tree(120),
        "one rig": plants.rigs(1),
    }.items():
        rows = rows_of(launch)
        one, shared, apart = milliseconds(
            ours(launch, rows, "centralized"), ours(launch, rows), ours(launch, rows, share=False)
        )
        estimate = cost_ratio(design(launch, share=False).nodes, launch)
        row(
            name,
            len(launch.plant.vertices),
            f"{one:.2f}",
            f"{shared / one:.2f}",
            f"{apart / one:.2f}",
            f"{estimate:.2f}",
        )


def measure(shape, size):
    launch = getattr(plants, shape)(size)
    start = time.perf_counter()
    planned = lay_out(design(launch), in_process=True).design
    planning = time.perf_counter() - start
    largest = max(len(node.model.states) for node in planned.nodes)
    tick = timer_of(planned, rows_of(launch, 120))(120)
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
    header("States", "A filter for each leaf, ms", "`centralized`, ms", "Ratio", "`check`'s estimate")
    for count in (1, 2, 3, 4, 6):
        launch = plants.rigs(count)
        rows = rows_of(launch)
        tree, one = milliseconds(ours(launch, rows, share=False), ours(launch, rows, "centralized"), turns=15)
        row(
            39 * count,
            f"{tree:.2f}",
            f"{one:.2f}",
            f"{tree / one:.2f}",
            f"{cost_ratio(design(launch, share=False).nodes, launch):.2f}",
        )


if __name__ == "__main__":
    tune()
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        studies = {"peers": against_peers} | {
            one.__name__: one for one in (features, motor, sharing, scale, crossover)
        }
        for name in sys.argv[1:] or studies:
            studies[name]()
            print()
