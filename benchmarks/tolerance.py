"""Plants whose capacitances and conductances differ from their launch files, with that tolerance stated.

python benchmarks/tolerance.py [accuracy] [cost] [memory] [long] [PART-OF-A-PLANT'S-NAME ...]
"""

import itertools
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
from speed import milliseconds, ours, rows_of

from fixtures import plants
from fixtures.imperfect import estimated, plan_of, simulated, stating
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.studies.devices import stream
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate
from tiersense.orchestrator.studies.truth import true_plant

TICKS, SEEDS = 1000, (1, 2, 3)
PLANTS = {
    "rig": lambda: plants.example("rig"),
    "building": lambda: plants.example("building"),
    "5 rigs": lambda: plants.rigs(5),
    "plate": lambda: plants.grid(12),
    "rod": lambda: plants.chain(120),
    "valves": lambda: plants.valves(8),
}


def knowing(launch, error, seed):
    """The launch file with the values that a simulation draws."""
    return replace(launch, plant=true_plant(launch.plant, 1.0, error, stream(seed, "parameter error")))


def accuracy(chosen):
    header(
        "Plant",
        "Error, %",
        "In band, %",
        "Mean std over RMSE",
        "`ok`, %",
        "RMSE over trusting the file",
        "The same, knowing the true values",
    )
    for (name, launch), error in itertools.product(chosen.items(), (0.1, 0.2)):
        plans, scores, healthy = [plan_of(stating(launch, tolerance=error)), plan_of(launch)], [], []
        for seed in SEEDS:
            rows, truth = simulated(launch, TICKS, seed, parameter_error=error)
            runs = [estimated(plan, rows) for plan in (*plans, plan_of(knowing(launch, error, seed)))]
            scores.append([run.scores(truth) for run in runs])
            healthy.append(runs[0].worst(truth)[1].mean())
        (squares, inside, std), (trusting, _, _), (best, _, _) = np.mean(scores, axis=0)
        row(
            name,
            f"{100 * error:.0f}",
            f"{100 * inside:.1f}",
            f"{std / squares**0.5:.2f}",
            f"{100 * np.mean(healthy):.1f}",
            *(f"{(one / trusting) ** 0.5:.2f}" for one in (squares, best)),
        )


def cost(chosen):
    header("Plant", "Parameters", "Without, ms", "With a tolerance of 10 %, over that")
    for name, launch in chosen.items():
        stated = stating(launch, tolerance=0.1)
        rows = rows_of(replace(launch, scenario=replace(launch.scenario, parameter_error=0.1)))
        plain, learning = milliseconds(ours(launch), ours(stated, rows))
        row(name, len(stated.parameters), f"{plain:.2f}", f"{learning / plain:.1f}")


def memory(_):
    header("Rigs", "Parameters", "MB held by the observers", "kB for each state")
    for count in (5, 10, 20, 40):
        launch = stating(plants.rigs(count), tolerance=0.1)
        plan, rows = plan_of(launch), rows_of(launch, 10)
        tracemalloc.start()
        ticks = Replay(plan).run(rows)
        for _ in range(30):
            next(ticks)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        row(count, len(launch.parameters), f"{held / 1e6:.0f}", f"{held / 1e3 / len(launch.names):.0f}")


def long(_, ticks=1_000_000, parts=5):
    """The rig with 20 % error, in one filter."""
    launch = stating(plants.example("rig"), tolerance=0.2)
    true = replace(launch, scenario=replace(launch.scenario, parameter_error=0.2))
    steps, copies = itertools.tee(simulate(true, launch.period, duration=ticks * launch.period))
    run = Replay(plan_of(launch, "centralized")).run((step.t, step.channels) for step in steps)
    header("Up to tick", "RMSE, K", "In band, %", "Mean std over RMSE")
    for part in range(parts):
        sums = np.zeros(3)
        for tick, step in itertools.islice(zip(run, copies, strict=False), ticks // parts):
            error = tick.mean - step.truth
            sums += error @ error, np.count_nonzero(np.abs(error) <= 1.96 * tick.std), tick.std.sum()
        squares, inside, std = sums / (len(launch.names) * ticks // parts)
        row(
            f"{(part + 1) * ticks // parts:,}",
            f"{squares**0.5:.4f}",
            f"{100 * inside:.1f}",
            f"{std / squares**0.5:.2f}",
        )


if __name__ == "__main__":
    tune()
    studies = {study.__name__: study for study in (accuracy, cost, memory, long)}
    words = [word for word in sys.argv[1:] if word not in studies]
    chosen = {
        name: make() for name, make in PLANTS.items() if not words or any(word in name for word in words)
    }
    for key in [word for word in sys.argv[1:] if word in studies] or studies:
        studies[key](chosen)
