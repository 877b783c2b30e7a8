"""How good and how fast `place` is: against exhaustive search, on the building, and on the rig.

python benchmarks/place.py [small] [building] [rig]
"""

import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from fixtures.place import excesses
from tables import header, row
from tiersense.nodes.intake.settings import Channel
from tiersense.orchestrator.cli.common.opening import open_launch_file
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.compare import ReferenceValues, score
from tiersense.orchestrator.studies.forecast import CovarianceForecast
from tiersense.orchestrator.studies.placement import place
from tiersense.orchestrator.studies.simulation import simulate


def small():
    runs = [excesses(seed, 8 + seed % 3, 2 + seed // 3 % 3) for seed in range(200)]
    header("Search", f"Best set, of {len(runs)}", "Worst excess in RMS std")
    for method in runs[0]:
        excess = np.array([run[method] for run in runs])
        row(method, (excess < 1e-6).sum(), f"{excess.max():z.1%}")


def _forecast(launch, **how):
    names = list(launch.plant.vertices)
    return CovarianceForecast(launch, names, dict.fromkeys(names, 0.1), **how)


def building():
    forecast = _forecast(open_launch_file("building"))
    header("Sensors", "Search", "Sets tried", "CPU (s)", "RMS std (K)")
    for count, budget in ((1, None), (5, None), (5, 10_000), (20, None)):
        began = time.process_time()
        found = place(forecast, count, budget=budget)
        seconds = time.process_time() - began
        row(count, found.method, found.tried, f"{seconds:.0f}", f"{forecast.pooled(found.stds[-1]):.5f}")


def rig():
    launch = open_launch_file("rig")
    present = [one.measures for one in launch.channels.values() if one.role == "sensor"]
    placed = place(_forecast(launch, present=False), len(present)).places
    inputs = {name: one for name, one in launch.channels.items() if one.role == "input"}

    def fitted(places):
        sensors = {f"T_{name}": Channel("sensor", name, 0.1) for name in places}
        return replace(launch, channels=inputs | sensors)

    # One simulation feeds both, so that they share the plant's run and the noise of common sensors.
    runs = [
        list(simulate(fitted(sorted({*present, *placed})), launch.period, seed=seed)) for seed in range(5)
    ]
    header("Sensors", "Not in the other", "Predicted RMS std (K)", "Replayed RMSE (K)", "By seed")
    for label, places, others in (("present", present, placed), ("placed", placed, present)):
        variant, errors = fitted(places), []
        plan = lay_out(design(variant), in_process=True)
        for steps in runs:
            rows = [(step.t, {name: step.channels[name] for name in variant.channels}) for step in steps]
            errors.append(
                score(plan, rows, ReferenceValues({step.t: step.truth for step in steps})).levels[1].rmse
            )
        row(
            label,
            ", ".join(sorted(set(places) - set(others))),
            f"{_forecast(variant).cost([]):.4f}",
            f"{np.sqrt(np.mean(np.square(errors))):.4f}",
            " ".join(f"{error:.4f}" for error in errors),
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ("small", "building", "rig"):
            {"small": small, "building": building, "rig": rig}[part]()
            print()
