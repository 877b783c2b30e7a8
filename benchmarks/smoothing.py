"""`replay --smooth` against a centralized Rauch-Tung-Striebel smoother, and against the plain replay.

python benchmarks/smoothing.py [--only PART-OF-A-NAME] [--case FOLDER] [shapes common outages mishaps memory]

A case's folder has plant.yaml, log.csv and truth.csv.
"""

import argparse
import subprocess
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
import psutil

from fixtures import packs, plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from fixtures.mishaps import MISHAPS, TICKS, Trial
from fixtures.running import COMMAND
from fixtures.smoothing import reference, smoothed, smoothing_plan, without
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import load
from tiersense.orchestrator.studies.smoothing import SmoothedReplay

SEEDS, LENGTH, OUTAGE = (1, 2, 3), 300, slice(120, 220)
SMALL = {
    "rig": lambda: plants.example("rig"),
    "valves": lambda: plants.valves(5),
    "rod": lambda: plants.chain(72),
}
APART = {"auto": {"periods": [2, 10, 60], "share_filters": False}}
SHAPES = plants.SHAPES | {"plate, no shared filter": lambda: plants.grid(24, every=6, observers=APART)}
COMMON = {
    "200 cells on a plenum": lambda: packs.plenum(200, APART),
    "3 packs on a header": lambda: packs.packs(3, 40),
    "30 loops, mixed return": lambda: packs.manifold_sketch(30).launch(APART),
    "120 cells, a meter of their mean": lambda: packs.in_tens(
        packs.with_meter(packs.rod_sketch(120), 0.005, mean=["c<0..119>"])
    ),
    "100 cells, one uncertain film": lambda: packs.in_tens(
        packs.rod_sketch(100, "film"), signals={"film": "1 +- 20%"}
    ),
}
ACCURACY = "RMSE ratio", "Worst run", "Plain replay's", "In band, %", "One smoother's", "Std ratio"


def both(launch):
    """Gives a function from some rows to their smoothed run and their plain one."""
    wide, plain = smoothing_plan(launch), plan_of(launch)
    return lambda rows: [estimated(wide, rows, SmoothedReplay), estimated(plain, rows)]


def accuracy(runs, states=slice(None)):
    """`runs` have the truth, and then ours, the plain replay's and one smoother's estimates."""
    scores = np.array([[packs.scores(one, truth, states) for one in three] for truth, *three in runs])
    squares, inside, std = (scores ** [2, 1, 1]).mean(axis=0).T
    ours, plain = np.sqrt(squares[:2] / squares[2])
    worst = max(scores[:, 0, 0] / scores[:, 2, 0])
    shares = (f"{100 * share:.1f}" for share in inside[::2])
    return f"{ours:.3f}", f"{worst:.3f}", f"{plain:.2f}", *shares, f"{std[0] / std[2]:.2f}"


def sizes(launch):
    filters = [one for batch in smoothing_plan(launch).batches if not batch.children for one in batch.filters]
    return len(launch.plant.vertices), len(filters), max(len(one.model.states) for one in filters)


def logs(launch):
    return (simulated(launch, LENGTH, seed) for seed in SEEDS)


def shapes(chosen):
    header("Plant", "States", "Filters", "Largest", *ACCURACY)
    for name, launch in chosen(SHAPES):
        run = both(launch)
        runs = [(truth, *run(rows), reference(launch, rows)) for rows, truth in logs(launch)]
        row(name, *sizes(launch), *accuracy(runs))


def case(folder):
    launch = load(folder / "plant.yaml")
    log, truth = (
        np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True) for name in ("log", "truth")
    )
    rows = [(t, dict(zip(log.dtype.names[1:], values, strict=True))) for t, *values in log.tolist()]
    truth = np.array([truth[name] for name in launch.names]).T
    row(folder.name, *sizes(launch), *accuracy([(truth, *both(launch)(rows), reference(launch, rows))]))


def common(chosen):
    """The reference knows no totals or tolerances, so this compares with the scheme `centralized`."""
    header("Plant", "Filters", "States scored", *ACCURACY)
    for name, launch in chosen(COMMON):
        run, vertices = both(launch), list(launch.plant.vertices)
        runs = [(truth, *run(rows), smoothed(launch, rows, "centralized")) for rows, truth in logs(launch)]
        row(name, sizes(launch)[1], "all", *accuracy(runs, slice(len(vertices))))
        if hubs := [at for at, vertex in enumerate(vertices) if vertex.endswith(("plenum", "header"))]:
            row("", "", "common", *accuracy(runs, hubs))


def outages(chosen):
    header("Plant", "Lost", "RMSE", "Plain replay's", "One smoother's", "In band, %", "Plain replay's")
    for name, launch in chosen(SMALL):
        run = both(launch)
        for lost, roles in {"sensors": "sensor", "inputs": "input", "both": "input sensor"}.items():
            scores = []
            for rows, truth in logs(launch):
                rows = without(rows, launch, roles, OUTAGE.start, OUTAGE.stop)
                runs = run(rows) + ([reference(launch, rows)] if lost == "sensors" else [])
                during = (one._replace(mean=one.mean[OUTAGE], std=one.std[OUTAGE]) for one in runs)
                scores.append([one.scores(truth[OUTAGE], 0) for one in during])
            squares, inside, _ = np.mean(scores, axis=0).T
            errors = [*(f"{one**0.5:.3f}" for one in squares), ""][:3]
            row(name, lost, *errors, *(f"{100 * share:.0f}" for share in inside[:2]))


def mishaps(chosen):
    """An estimate is one leaf's at one tick. It is wrong if any of its states is over 6 stds off."""
    header("What goes wrong", "`ok`, %", "Plain replay's", "`ok` and wrong, %", "Plain replay's")

    def counted(run, rows, truth):
        return [
            [ok.size, ok.sum(), (errors[ok] > 6).sum()]
            for errors, ok in (one.worst(truth) for one in run(rows))
        ]

    def show(name, counts):
        every, ok, wrong = np.sum(counts, axis=0).T
        row(name, *(f"{one:.0f}" for one in 100 * ok / every), *(f"{one:.2f}" for one in 100 * wrong / every))

    cases = [(launch, both(launch), *simulated(launch, TICKS)) for _, launch in chosen(SMALL)]
    show("Nothing", [counted(*one[1:]) for one in cases])
    total = []
    for name, mishap in MISHAPS.items():
        random = np.random.default_rng(zlib.crc32(name.encode()))
        counts = [counted(run, *mishap(Trial(launch, 1, *log, random))) for launch, run, *log in cases]
        show(name, counts)
        total += counts
    show("All mishaps", total)
    wrong = [(stating(one, tolerance=0.1), simulated(one, TICKS, parameter_error=0.1)) for one, *_ in cases]
    show("Parameters 10 % off, and stated", [counted(both(launch), *log) for launch, log in wrong])


def memory(_):
    """Of the real command."""
    header("Plant", "Ticks", "Peak memory, MB", "Plain replay's", "CPU, s", "Plain replay's")
    with tempfile.TemporaryDirectory() as folder:
        for name, counts in {"rig": (1000, 10_000), "building": (300, 3000)}.items():
            for ticks in counts:
                log, duration = f"{folder}/log.csv", ticks * plants.example(name).period
                usage("simulate", name, "-o", log, "--duration", str(duration))
                used = [
                    usage("replay", name, log, "-o", f"{folder}/out.csv", *flag)
                    for flag in (["--smooth"], [])
                ]
                megabytes, seconds = zip(*used, strict=True)
                row(name, ticks, *(f"{one:.0f}" for one in megabytes), *(f"{one:.1f}" for one in seconds))


def usage(*arguments):
    """The peak memory and the CPU time. A child's `ru_maxrss` would start at this process's own."""
    most = seconds = 0
    with psutil.Popen([*COMMAND, *arguments], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            time.sleep(0.02)
            most, seconds = max(most, process.memory_info().rss), sum(process.cpu_times()[:2])
    assert process.returncode == 0, arguments
    return most / 1e6, seconds


if __name__ == "__main__":
    tune()
    tables = {one.__name__: one for one in (shapes, common, outages, mishaps, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the plants' names")
    parser.add_argument("--case", action="append", type=Path, default=[])
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    options = parser.parse_args()
    if unknown := set(options.tables) - tables.keys():
        parser.error(f"there is no table {min(unknown)}")
    for folder in options.case:
        case(folder)
    for table in options.tables or ([] if options.case else tables):
        tables[table](lambda named: ((name, make()) for name, make in named.items() if options.only in name))
