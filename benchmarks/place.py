"""How good and how fast `place` is: against exhaustive search, on the building, and on the rig.

python benchmarks/place.py [small] [building] [rig]
"""

import sys
import time
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from threadpoolctl import threadpool_limits

from tables import header, row
from tiersense.nodes.intake.settings import Channel
from tiersense.orchestrator.cli.opening import open_launch_file
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.compare import Reference, score
from tiersense.orchestrator.studies.forecast import Forecast
from tiersense.orchestrator.studies.placement import place
from tiersense.orchestrator.studies.simulation import simulate


def small_plant(seed, size):
    """A random launch file, and the settled RMS std of a set of sensors on it by scipy alone."""
    random = np.random.default_rng(seed)
    capacitance, disturbance = 10 ** random.uniform(1, 2.5, size), 10 ** random.uniform(-0.5, 1, size)
    stds = 10 ** random.uniform(-1.3, -0.5, size)
    pairs = [(int(random.integers(b)), b) for b in range(1, size)]
    pairs += [tuple(random.choice(size, 2, replace=False)) for _ in range(2)]
    A, edges = np.zeros((size, size)), ["{type: conduction, from: v0, to: air, conductance: 10}"]
    A[0, 0] = -10
    for a, b in pairs:
        conductance = 10 ** random.uniform(0.3, 1.5)
        A[np.ix_([a, b], [a, b])] += conductance * np.array([[-1, 1], [1, -1]])
        edges.append(f"{{type: conduction, from: v{a}, to: v{b}, conductance: {conductance}}}")
    vertices = [
        f"v{i}: {{capacitance: {capacitance[i]}, disturbance: {disturbance[i]}}}" for i in range(size)
    ]
    text = f"""
format: 1
name: small
plant:
  defaults: {{initial: 20}}
  vertices: {{{", ".join(vertices)}}}
  sinks: {{air: {{value: 20}}}}
  edges: [{", ".join(edges)}]
observers: {{auto: {{periods: [1]}}}}
"""
    A /= capacitance[:, None]
    blocks = expm(np.block([[-A, np.diag((disturbance / capacitance) ** 2)], [0 * A, A.T]]))  # Van Loan
    F = blocks[size:, size:].T
    Q = F @ blocks[:size, size:]

    def settled(chosen):
        C, R = np.eye(size)[list(chosen)], np.diag(stds[list(chosen)] ** 2)
        P = solve_discrete_are(F.T, C.T, (Q + Q.T) / 2, R)
        return np.sqrt(np.trace(P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)) / size)

    names = [f"v{i}" for i in range(size)]
    return Forecast(loads(text, "small.yaml"), names, dict(zip(names, stds, strict=True))), settled


def excesses(seed, size, count):
    """By method: how far its RMS std is above the least, both by scipy."""
    forecast, settled = small_plant(seed, size)
    least = min(map(settled, combinations(range(size), count)))
    greedy = []
    for _ in range(count):
        greedy.append(min(set(range(size)) - set(greedy), key=lambda one: settled([*greedy, one])))
    found = {"greedy alone": greedy}
    for method, how in (
        ("swaps, with a shortlist of 4", {"exhaustive": False, "budget": 1}),
        ("swaps", {"exhaustive": False}),
        ("as `place` runs", {}),
    ):
        found[method] = [int(name[1:]) for name in place(forecast, count, **how).places]
    return {method: settled(chosen) / least - 1 for method, chosen in found.items()}


def small():
    runs = [excesses(seed, 8 + seed % 3, 2 + seed // 3 % 3) for seed in range(200)]
    header("Search", f"Best set, of {len(runs)}", "Worst excess in RMS std")
    for method in runs[0]:
        excess = np.array([run[method] for run in runs])
        row(method, (excess < 1e-6).sum(), f"{excess.max():z.1%}")


def _forecast(launch, **how):
    names = list(launch.plant.vertices)
    return Forecast(launch, names, dict.fromkeys(names, 0.1), **how)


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
            errors.append(score(plan, rows, Reference({step.t: step.truth for step in steps})).levels[1].rmse)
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
