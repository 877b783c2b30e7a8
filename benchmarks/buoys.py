"""The buoy field: `python benchmarks/buoys.py layouts [RUNS]`, or `fusion [RUNS]`.

`layouts` steps one filter by hand, which is quick enough for Monte Carlo. `fusion` runs the observers.
"""

import sys

import numpy as np

from fixtures.buoys import WINDOWS, by_window, pass_by, position_errors, sections
from tables import header, row
from tiersense.launch import buoy_layouts as layouts
from tiersense.orchestrator import System


def monte_carlo(runs):
    shapes = {shape.__name__: shape(8) for shape in (layouts.line, layouts.semicircle, layouts.wedge)}
    shapes["searched"] = layouts.search(8)
    cases = [(name, "extended", 0) for name in shapes] + [("wedge", "unscented", 0)]
    cases += [(name, "extended", spread) for spread in (200, 1000) for name in ("wedge", "searched")]
    windows = (f"{start}-{end} s" for start, end in WINDOWS)
    header("Layout", "Filter", "Path", *windows, "Objective", "mean log det P", "sum of (det P)^2")
    for name, kind, spread in cases:
        paths = np.random.default_rng(0).uniform(-spread, spread, runs)
        results = [pass_by(shapes[name], kind, seed, east) for seed, east in enumerate(paths)]
        (t, *_), squares, variance, det = np.swapaxes(results, 0, 1)
        errors = zip(by_window(t, squares), by_window(t, variance), strict=True)
        scored = det[:, t > layouts.SCORED[0]]
        row(
            name,
            kind,
            f"±{spread} m",
            *(f"{error:.3g} ({std:.3g})" for error, std in errors),
            f"{layouts.objective(shapes[name][None])[0]:.2f}",
            f"{np.log(scored).mean():.2f}",
            f"{(scored**2).sum(axis=1).mean():.3g}",
        )


def fusion(runs):
    """At 5 Hz, on targets that wander as the model says, so that honest bands hold 95 %."""
    cases = {
        "extended": sections("extended", 0.2),
        "unscented": sections("unscented", 0.2),
        "extended, parent every 2 s": sections("extended", 0.2, 2),
        "extended, `west` lost from 60 s": sections("extended", 0.2),
    }
    header("Filter", *(f"{start}-{end} s" for start, end in WINDOWS), "In band", "Centralized in band")
    for name, file in cases.items():
        file["scenario"]["process_noise"] = 1
        file["scenario"]["models"]["target"] = {"initial": {"y": 4000, "vy": -25}}
        if "lost" in name:
            lost = file["observers"]["track"]["children"]["west"]["sensors"]
            file["scenario"]["faults"] = [{"channel": one, "kind": "dropout", "start": 60} for one in lost]
        system, scores = System(**file), []
        for seed in range(runs):
            run = system.simulate(seed=seed)
            results = [system.estimate(run.t, run.channels, scheme=one) for one in (None, "centralized")]
            scores.append([position_errors(run, result) for result in results])
        (fused, fused_inside), (one, one_inside) = np.moveaxis(scores, 0, 2)
        ratios = np.divide(by_window(results[0].t, fused), by_window(results[0].t, one))
        row(
            name,
            *(f"{ratio:.4f}" for ratio in ratios),
            f"{fused_inside.mean():.1%}",
            f"{one_inside.mean():.1%}",
        )


if __name__ == "__main__":
    {"layouts": monte_carlo, "fusion": fusion}[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 100)
