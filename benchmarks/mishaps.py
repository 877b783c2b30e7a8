"""How often an estimate is `ok` and wrong, after things go wrong at random places of several plants.

python benchmarks/mishaps.py [--healthy] [--places N] [--tolerance T] [--plant NAME] [PART-OF-A-NAME ...]

An estimate is one leaf's at one tick. It is wrong if any of its states is over 6 stds from the truth.

A mishap *shows* once a test that knew its time and its exact shape, and had every sensor of the plant, would
stand at 6 stds. That is found from the same run without the mishap.
"""

import argparse
import zlib

import numpy as np

from fixtures import plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from fixtures.mishaps import MISHAPS, ONSET, TICKS, WILD, Trial
from tables import header, row
from tiersense.nodes.tuning import tune

PLANTS = {
    "rig": lambda: plants.example("rig"),
    "valves": lambda: plants.valves(5),
    "rod": lambda: plants.chain(72),
    "building": lambda: plants.example("building"),
}


def counts(run, truth, first, shown):
    """The estimates; those `ok`, and of these the wrong ones; the same once it shows; the others that are
    wrong."""
    errors, ok = run.worst(truth)
    wrong, late = errors > 6, max(first, shown)
    masks = ok | ~ok, ok, ok & wrong, ok, ok & wrong, ~ok & wrong
    starts = first, first, first, late, late, first
    return [np.count_nonzero(mask[:, start:]) for mask, start in zip(masks, starts, strict=True)]


def showing(launch, healthy, clean, run, rows):
    """The tick from which a mishap shows. A residual is the innovation times R / S."""
    if len(rows) != len(clean):
        return ONSET
    total, names = np.zeros(len(rows)), list(launch.names)
    for name, sensor in launch.channels.items():
        if sensor.role == "sensor":
            at = names.index(sensor.measures)
            change = np.array(
                [now[name] - before[name] for (_, now), (_, before) in zip(rows, clean, strict=True)]
            )
            residual = change - (run.mean - healthy.mean)[:, at]
            total += residual**2 / np.maximum(sensor.std**2 - healthy.std[:, at] ** 2, 0.05 * sensor.std**2)
    return int(np.searchsorted(np.cumsum(total), 6**2))


def healthy_runs(chosen, ticks=4000):
    header("Healthy", "`ok`, %")
    for name in chosen:
        launch = PLANTS[name]()
        plan, runs = (
            plan_of(launch, share=name == "building"),
            (simulated(launch, ticks, seed) for seed in (11, 12, 13)),
        )
        row(
            name,
            f"{100 * np.mean([estimated(plan, rows).worst(truth)[1].mean() for rows, truth in runs]):.2f}",
        )


def main(places, tolerance, wanted, chosen):
    cases = []
    for name in chosen:
        launch = PLANTS[name]()
        plan = plan_of(
            stating(launch, tolerance=tolerance) if tolerance else launch, share=name == "building"
        )
        for seed in range(1, places + 1):
            rows, truth = simulated(launch, TICKS, seed)
            cases.append((launch, plan, seed, rows, truth, estimated(plan, rows)))
    header(
        "What goes wrong",
        "`ok`, %",
        "Of those, wrong, %",
        "On " + ", ".join(chosen),
        "From ten ticks after it shows",
        "Of the others, wrong, %",
    )

    def show(name, sums):
        every, ok, wrong, ok_late, wrong_late, others = np.sum(sums, axis=0)
        each = np.reshape(sums, (len(chosen), places, -1)).sum(axis=1)
        row(
            name,
            f"{100 * ok / every:.1f}",
            f"{100 * wrong / max(ok, 1):.2f}",
            ", ".join(f"{100 * one[2] / max(one[1], 1):.1f}" for one in each),
            f"{100 * wrong_late / max(ok_late, 1):.2f}",
            f"{100 * others / max(every - ok, 1):.0f}",
        )

    show("Nothing", [counts(healthy, truth, 0, 0) for *_, truth, healthy in cases])
    total = 0
    for name, mishap in MISHAPS.items():
        if wanted and not any(part in name for part in wanted):
            continue
        random, delay, sums = np.random.default_rng(zlib.crc32(name.encode())), 10 * (name not in WILD), []
        for launch, plan, seed, clean, truth, healthy in cases:
            rows, truth = mishap(Trial(launch, seed, clean, truth, random))
            run = estimated(plan, rows)
            sums.append(counts(run, truth, ONSET + delay, showing(launch, healthy, clean, run, rows) + delay))
        show(name, sums)
        total += np.array(sums)
    show("All mishaps", total)


if __name__ == "__main__":
    tune()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, default=2, help="runs of each mishap on each plant")
    parser.add_argument("--tolerance", type=float, default=0.0, help="to be stated in the launch files")
    parser.add_argument("--plant", action="append", choices=PLANTS)
    parser.add_argument("--healthy", action="store_true", help="only long runs in which nothing goes wrong")
    parser.add_argument("mishaps", nargs="*")
    options = parser.parse_args()
    if options.healthy:
        healthy_runs(options.plant or list(PLANTS))
    else:
        main(options.places, options.tolerance, options.mishaps, options.plant or list(PLANTS))
