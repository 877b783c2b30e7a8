"""How often an estimate is `ok` and wrong, after things go wrong at random places of several plants.

python benchmarks/mishaps.py [--places N] [--tolerance T] [PART-OF-A-MISHAP'S-NAME ...]

An estimate is one leaf's at one tick. It is wrong if any of its states is over 6 stds from the truth.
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


def counts(run, truth, first):
    """The estimates, the `ok` ones, those wrong and `ok`, and those wrong and not `ok`."""
    errors, ok = (one[:, first:] for one in run.worst(truth))
    return np.array([ok.size, ok.sum(), (ok & (errors > 6)).sum(), (~ok & (errors > 6)).sum()])


def main(places, tolerance, wanted, chosen):
    cases = []
    for name in chosen:
        launch = PLANTS[name]()
        plan = plan_of(
            stating(launch, tolerance=tolerance) if tolerance else launch, share=name == "building"
        )
        cases += [(launch, plan, seed, *simulated(launch, TICKS, seed)) for seed in range(1, places + 1)]
    header(
        "What goes wrong",
        "`ok`, %",
        "Of those, wrong, %",
        "On each plant: " + ", ".join(chosen),
        "Of the others, wrong, %",
    )

    def show(name, sums):
        (every, ok, wrong, others), each = sums.sum(axis=0), sums.reshape(len(chosen), places, 4).sum(axis=1)
        by_plant = ", ".join(f"{100 * one[2] / max(one[1], 1):.1f}" for one in each)
        row(
            name,
            f"{100 * ok / every:.1f}",
            f"{100 * wrong / max(ok, 1):.2f}",
            by_plant,
            f"{100 * others / max(every - ok, 1):.0f}",
        )

    show("Nothing", np.array([counts(estimated(plan, rows), truth, 0) for _, plan, _, rows, truth in cases]))
    total = np.zeros((len(cases), 4), int)
    for name, mishap in MISHAPS.items():
        if wanted and not any(part in name for part in wanted):
            continue
        random, sums = np.random.default_rng(zlib.crc32(name.encode())), []
        for launch, plan, seed, rows, truth in cases:
            rows, truth = mishap(Trial(launch, seed, rows, truth, random))
            sums.append(counts(estimated(plan, rows), truth, ONSET + 10 * (name not in WILD)))
        show(name, np.array(sums))
        total += sums
    show("All mishaps", total)


if __name__ == "__main__":
    tune()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, default=4, help="runs of each mishap on each plant")
    parser.add_argument("--tolerance", type=float, default=0.0, help="to be stated in the launch files")
    parser.add_argument("--plant", action="append", choices=PLANTS)
    parser.add_argument("mishaps", nargs="*")
    options = parser.parse_args()
    main(options.places, options.tolerance, options.mishaps, options.plant or list(PLANTS))
