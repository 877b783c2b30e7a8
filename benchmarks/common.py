"""Parents' common variables against one filter, and against leaves that go without them.

python benchmarks/common.py [plenum] [cost] [shapes] [parameter] [meter]
"""

import sys
import time

import numpy as np
from speed import milliseconds, ours, rows_of, timer_of

from fixtures import packs
from fixtures.imperfect import estimated, plan_of, simulated, stating
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.planning import design

TICKS, SEEDS = 400, (1, 2, 3)
SCHEMES = {"share": False}, {"scheme": "centralized"}, {"share": False, "common": False}


def compared(launch, names, seeds=SEEDS, **scenario):
    """By scheme: the RMSE and the share in band of the named states, then of all, and the largest model."""
    plans, columns = (
        [plan_of(launch, **one) for one in SCHEMES],
        [list(launch.names).index(one) for one in names],
    )
    found = []
    for seed in seeds:
        rows, truth = simulated(launch, TICKS, seed, **scenario)
        runs = [estimated(plan, rows) for plan in plans]
        found.append([[packs.scores(run, truth, some) for some in (columns, slice(None))] for run in runs])
    rmse, inside, _ = np.moveaxis(np.mean(np.array(found) ** [2, 1, 1], axis=0) ** [0.5, 1, 1], 2, 0)
    sizes = [max(len(leaf.model.states) for leaf in plan.design.leaves) for plan in plans]
    return [
        f"{rmse[0, 0] / rmse[1, 0]:.3f} ({rmse[2, 0] / rmse[1, 0]:.2f})",
        f"{100 * inside[0, 0]:.0f} ({100 * inside[2, 0]:.0f})",
        f"{rmse[0, 1] / rmse[1, 1]:.3f} ({rmse[2, 1] / rmse[1, 1]:.2f})",
        f"{100 * inside[0, 1]:.0f} ({100 * inside[2, 1]:.0f})",
        f"{sizes[0]} ({sizes[2]})",
    ]


COLUMNS = "Its RMSE ratio", "In band, %", "All states' ratio", "In band, %", "Largest window"


def plenum():
    header("Cells on one plenum", *COLUMNS)
    for count in (200, 500, 1000, 2000):
        row(count, *compared(packs.plenum(count), ["plenum"], SEEDS if count < 1000 else SEEDS[:1]))


def shapes():
    header("Plant, and its common variable", *COLUMNS)
    cases = {
        "100 cells, 20 times the contact: the plenum": (packs.plenum(100, contact=20.0), ["plenum"], {}),
        "100 cells, values 10 % off: the plenum": (
            stating(packs.plenum(100), tolerance=0.1),
            ["plenum"],
            {"parameter_error": 0.1},
        ),
        "10 packs on a header, three levels: the header": (packs.packs(10, 30), ["header"], {}),
        "30 coolant loops: the header": (packs.manifold_sketch(30).launch(), ["header"], {}),
        "The same: the mixed return": (packs.manifold_sketch(30).launch(), ["total"], {}),
    }
    for name, (launch, names, scenario) in cases.items():
        row(name, *compared(launch, names, **scenario))


def meter():
    header("Rod of 200 cells: the std of a meter of their mean", *COLUMNS)
    for std in (0.02, 0.002):
        row(
            std,
            *compared(packs.with_meter(packs.rod_sketch(200), std, mean=["c<0..199>"]).launch(), ["total"]),
        )


def parameter():
    header("Cells that share one film coefficient", "Its std over one filter's", "Its error, in stds")
    for count in (100, 400):
        truth = packs.rod_sketch(count, 1.2).launch()
        launch = packs.rod_sketch(count, "film").launch(signals={"film": "1 +- 30%"})
        plans, found = [plan_of(launch, **one) for one in SCHEMES], []
        for seed in SEEDS:
            rows, _ = simulated(truth, TICKS, seed)
            found.append([estimated(plan, rows).learnt["film"] for plan in plans])
        mean, std = np.array(found).T
        ratio, error = std.mean(axis=1) / std[1].mean(), np.sqrt(np.mean(((mean - 1.2) / std) ** 2, axis=1))
        row(
            count,
            f"{ratio[0]:.3f} ({ratio[2]:.2f})",
            f"{error[0]:.1f} ({error[2]:.1f}); one filter's {error[1]:.1f}",
        )


def cost():
    header("Cells", "Planning, s", "ms per tick", "µs per cell", "Without common variables, ms")
    counts, timers, planning = (200, 500, 1000, 2000), [], []
    for count in counts:
        launch, start = packs.plenum(count), time.process_time()
        planned = design(launch, share=False)
        planning.append(time.process_time() - start)
        rows = rows_of(launch, 200)
        timers += [timer_of(planned, rows), ours(launch, rows, share=False, common=False)]
    for count, seconds, (ms, apart) in zip(
        counts, planning, milliseconds(*timers, turns=5).reshape(-1, 2), strict=True
    ):
        row(count, f"{seconds:.1f}", f"{ms:.1f}", f"{1e3 * ms / count:.1f}", f"{apart:.1f}")


if __name__ == "__main__":
    tune()
    for study in (plenum, cost, shapes, parameter, meter):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
