"""The buoy field: `python benchmarks/buoys.py layouts [RUNS]`, or `fusion [RUNS]`.

`layouts` steps one filter by hand, which is quick enough for Monte Carlo. `fusion` runs the observers.
"""

import sys
from importlib.resources import files

import numpy as np
import yaml

from tables import header, row
from tiersense.launch import buoy_layouts as layouts
from tiersense.launch.buoys import Target
from tiersense.nodes import Readings, make_estimator
from tiersense.orchestrator import System

WINDOWS = [(2, 17), (100, 140), (140, 160)]
GUESS = np.array([0.0, 0, 4000, -25])
NO_INPUT = np.zeros(0)


def sections(estimator="extended", period=0.02, parent_period=None):
    """The example's launch file, to be changed."""
    text = (files("tiersense.launch") / "buoys.yaml").read_text()
    file = yaml.safe_load(text.replace("period: 0.02", f"period: {period}"))
    file["models"]["target"]["type"] = Target
    file["observers"]["track"] |= {"estimator": estimator, "period": parent_period or period}
    return file


def pass_by(layout, kind, seed, east=0.0):
    """At each tick: the time, the position's squared error and variance, and det P."""
    model, random = layouts.target(layout), np.random.default_rng(seed)
    estimator = make_estimator(kind, model)
    t = np.arange(160 * layouts.RATE + 1) / layouts.RATE
    truth = layouts.START + np.outer(t, [0, 0, layouts.START[3], 0]) + [east, 0, 0, 0]
    bearings = model.measure(truth.T, NO_INPUT).T + random.normal(
        0, layouts.BEARING_STD, (len(t), len(layout))
    )
    belief, every, beliefs = (
        estimator.start(GUESS, np.diag(layouts.INITIAL_STD**2)),
        np.arange(len(layout)),
        [],
    )
    for tick, values in enumerate(bearings):
        if tick:
            belief = estimator.predict(belief, NO_INPUT, 1 / layouts.RATE)
        variance = layouts.BEARING_STD**2 + model.output_noise(belief.mean, NO_INPUT) ** 2
        beliefs.append(belief := estimator.update(belief, NO_INPUT, Readings(every, values, variance)))
    error, P = np.array([one.mean for one in beliefs]) - truth, np.array([one.covariance for one in beliefs])
    return t, error[:, 0] ** 2 + error[:, 2] ** 2, P[:, 0, 0] + P[:, 2, 2], np.linalg.det(P)


def by_window(t, squares):
    return [np.sqrt(np.mean(squares[..., (start <= t) & (t <= end)])) for start, end in WINDOWS]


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


def position_errors(run, result):
    """The squared error, and the share of x and y inside their bands, at each estimate."""
    at = np.searchsorted(run.t, result.t - 1e-9)
    errors = np.array([result.mean[name] - run.truth[name][at] for name in "xy"])
    inside = np.abs(errors) <= 1.96 * np.array([result.std[name] for name in "xy"])
    return (errors**2).sum(axis=0), inside.mean(axis=0)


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
