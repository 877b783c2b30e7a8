"""Bar-delta filtering: Plett's four cells, a hundred cells against a full filter each, and a measured pack.

python benchmarks/pack.py four | hundred | cooled | leaf DATA-FOLDER

In the first two, the truth is separate cells, which share nothing but their current.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from fixtures.pack import (
    BIAS,
    CELL,
    LAUNCH,
    PERIOD,
    R0,
    SETTLING,
    VOLTAGE_STD,
    Run,
    bar_delta,
    cycled,
    rms,
    rows_of,
    urban,
)
from tables import header, row
from tiersense.nodes.estimators.base import Readings
from tiersense.nodes.estimators.delta import DeltaFilter
from tiersense.nodes.estimators.sigma import CentralDifferenceKalmanFilter
from tiersense.nodes.models.cell import Cell
from tiersense.nodes.models.offsets import AverageCell, CellOffsets
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import load, loads
from tiersense.orchestrator.studies.simulation import simulate

SEEDS = range(101, 111)


def four_cells(seed):
    rng = np.random.default_rng(seed)
    current = np.tile(np.r_[urban(rng), np.zeros(600)], 2)
    ohms = np.array([2.0, 2.25, 2.5, 2.75]) / 1000
    return cycled(rng, current, [0.4, 0.45, 0.5, 0.55], ohms / R0, np.array([6.5, 7, 7.5, 8]))


def hundred_cells(seed):
    rng = np.random.default_rng(seed)
    soc, resistance, capacity = rng.uniform([0.4, 0.002 / R0, 6.5], [0.55, 0.00275 / R0, 8], (100, 3)).T
    return cycled(rng, np.r_[urban(rng), np.zeros(600)], soc, resistance, capacity)


def filter_each(cells):
    k = f"<1..{cells}>"
    return loads(f"""
models:
  cell{k}: {{type: cell, prefix: c{k}_, parameters: {CELL}}}
sensors:
  v{k}: {{measures: c{k}_voltage, std: {VOLTAGE_STD}}}
observers:
  pack:
    period: {PERIOD}
    children:
      cell{k}: {{period: 1, model: cell{k}, estimator: central-difference}}
""")


UNITS = {
    "soc": ("SOC, points", 100),
    "resistance": ("Resistance, mohm", 1000 * R0),
    "capacity": ("Capacity, Ah", 1),
}


def four():
    launch, scores = bar_delta(4), {}
    for seed in SEEDS:
        pack = four_cells(seed)
        run = Run(launch, rows_of(pack, launch)).finish()
        for kind, (title, scale) in UNITS.items():
            scores.setdefault(title, []).append(scale * run.errors(pack, kind))
        bias = run.of(["bias"])[:, SETTLING // PERIOD :] - [[[BIAS]], [[0]]]
        scores.setdefault("Bias, A", []).append(bias)
    header("Estimate", "RMS error", "At the end", "Std at the end", "Within 2 std, %", "Within 3 std, %")
    for title, runs in scores.items():
        error, std = np.concatenate(runs, axis=2)
        sizes = (f"{rms(one):.2g}" for one in (error, error[-1], std[-1]))
        row(title, *sizes, *(f"{100 * np.mean(abs(error) <= n * std):.1f}" for n in (2, 3)))


def filters_alone(pack, seconds=300):
    """CPU seconds in the estimators' own calls: the full filters, the bar, and the deltas at every second."""
    cells, spent = pack.voltages.shape[1], Counter()
    full, bar = (
        CentralDifferenceKalmanFilter(Cell(**CELL)),
        CentralDifferenceKalmanFilter(AverageCell(**CELL)),
    )
    delta = DeltaFilter(CellOffsets(cells, CELL), lag=1)
    each = [full.start(*full.model.start())] * cells
    average, offsets = bar.start(*bar.model.start()), delta.start(*delta.model.start())
    noise, first, every = np.full(cells, VOLTAGE_STD**2), np.arange(1), np.arange(cells)

    def step(estimator, belief, u, readings):
        return estimator.update(estimator.predict(belief, u, 1), u, readings)

    for current, voltages in zip(pack.current[:seconds], pack.voltages, strict=False):
        u, marks = np.array([current, 25, 0, 0]), [time.process_time()]
        each = [step(full, each[k], u[:2], Readings(first, voltages[k : k + 1], noise[:1])) for k in every]
        marks.append(time.process_time())
        average = step(bar, average, u, Readings(first, voltages.mean(keepdims=True), noise[:1]))
        marks.append(time.process_time())
        u = np.concatenate([u[:2], average.mean, average.variance[:1] ** 0.5])
        offsets = step(delta, offsets, u, Readings(every, voltages, noise))
        delta.expect(offsets, u)
        spent.update(dict(zip(("full", "bar", "delta"), np.diff([*marks, time.process_time()]), strict=True)))
    return {name: total / seconds for name, total in spent.items()}


def hundred():
    pack = hundred_cells(SEEDS[0])
    runs = [Run(launch, rows_of(pack, launch)) for launch in (filter_each(100), bar_delta(100))]
    while all(run.advance() for run in runs):
        pass
    alone = filters_alone(pack)
    costs = [alone["full"], alone["bar"] + alone["delta"] / PERIOD]
    header("", "A full filter each", "Bar-delta", "Ratio")
    for title, (full, ours) in {
        "Filters alone, ms a second": costs,
        "The same, with offsets every second": [alone["full"], alone["bar"] + alone["delta"]],
        "The whole replay, ms a second": [run.seconds / len(pack.current) for run in runs],
    }.items():
        row(title, f"{1000 * full:.3g}", f"{1000 * ours:.3g}", f"{full / ours:.0f}")
    for kind, (title, scale) in UNITS.items():
        both = [runs[0].errors(pack, kind, "c{k}_{kind}"), runs[1].errors(pack, kind)]
        cells = (f"{scale * rms(error):.2g} ({np.mean(abs(error) <= 2 * std):.0%})" for error, std in both)
        row(f"{title}: RMS error (within 2 std)", *cells, "")


def cooled():
    launch, scores = load(LAUNCH / "pack.yaml"), []
    for seed in SEEDS:
        steps = list(simulate(launch, 1, duration=900, seed=seed))
        run = Run(launch, ((step.t, step.channels) for step in steps)).finish()
        mean, std = run.of(launch.names)
        scores.append(np.array([mean - [step.truth for step in steps[::PERIOD]], std])[:, 60 // PERIOD :])
    header("Estimate", "RMS error", "Within 2 std, %")
    for kind in ("core", "soc", "resistance", "capacity", "heat"):
        error, std = np.hstack(scores)[..., [run.index[f"{kind}{k}"] for k in range(1, 9)]]
        row(kind, f"{rms(error):.2g}", f"{100 * np.mean(abs(error) <= 2 * std):.0f}")


def leaf(folder):
    launch = load(LAUNCH / "leaf-pack.yaml")
    header("Log", "Estimate", *(f"Group {k}" for k in range(1, 7)), "Std")
    for rate in "12":
        log = np.genfromtxt(Path(folder) / f"pack_discharge_{rate}p0C.csv", delimiter=",", names=True)
        used = [name for name in log.dtype.names if name in launch.channels]
        run = Run(
            launch, ((one["time_s"], {name: float(one[name]) for name in used}) for one in log)
        ).finish()
        for title, kind, tick, scale in (
            ("SOC offset at 60 s, points", "soc_offset", 5, 100),
            ("SOC offset at the end, points", "soc_offset", -1, 100),
            ("SOC at the end, %", "soc", -1, 100),
            ("Capacity at the end, Ah", "capacity", -1, 1),
        ):
            mean, std = scale * run.of([f"{kind}{k}" for k in range(1, 7)])[:, tick]
            row(f"{rate}C", title, *(f"{value:.1f}" for value in mean), f"{std.max():.1f}")


if __name__ == "__main__":
    tune()
    match sys.argv[1:]:
        case ["four"]:
            four()
        case ["hundred"]:
            hundred()
        case ["cooled"]:
            cooled()
        case ["leaf", folder]:
            leaf(folder)
        case _:
            sys.exit(__doc__)
