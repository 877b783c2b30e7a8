"""Where to moor the buoys (Mitchell 2018, chapter 5). This searches, and prints the lines for buoys.yaml:

    python -m tiersense.launch.buoy_layouts [--buoys 8] [--generations 200] [--seed 0]

The objective is the mean of log det P over the last minute of the run. Mitchell sums the square of det P,
in which the first few seconds swamp the rest. P needs no readings if the filter is linearised along the true
path. Several paths are tried, or the search would moor every buoy on the one that it knows.
"""

import argparse

import numpy as np
from scipy.optimize import differential_evolution

from .buoys import Floats, Target

EAST, NORTH = (-500, 500), (0, 1200)
"""Where a buoy may lie."""
BEARING_STD, RATE = np.radians(2), 50
START, INITIAL_STD = np.array([0.0, 0, 4050, -26]), np.array([1000.0, 10, 1000, 10])
PATHS = np.linspace(-200, 200, 5)
"""How far east of START each begins."""
SCORED = (100, 160)
_STEP = 2  # seconds whose readings are pooled
_STAND_OFF = 30.0  # metres within which a buoy is credited with no more, since its readings are pooled


def line(count: int) -> Floats:
    return np.c_[np.linspace(*EAST, count), np.zeros(count)]


def semicircle(count: int) -> Floats:
    """It opens towards the target, as the wedge does."""
    turn = np.linspace(0, np.pi, count)
    return EAST[1] * np.c_[-np.cos(turn), 1 - np.sin(turn)]


def wedge(count: int) -> Floats:
    east = np.linspace(*EAST, count)
    return np.c_[east, np.abs(east)]


def target(layout: Floats) -> Target:
    return Target({f"b{number}": at for number, at in enumerate(layout.tolist(), 1)})


def objective(layouts: Floats) -> Floats:
    """Of each layout; the axes are layout, buoy, and east or north. Lower is better."""
    model, no_input = target(layouts.reshape(-1, 2)), np.zeros(0)
    _, F, Q = model.linearise(START, no_input, _STEP)
    paths = START + np.outer(PATHS, [1, 0, 0, 0])
    P, scores = np.diag(INITIAL_STD**2), []
    for t in range(_STEP, SCORED[1] + 1, _STEP):
        paths = paths @ F.T
        H = np.array([model.measure_jacobian(x, no_input) for x in paths])
        H = H / np.sqrt(1 + _STAND_OFF**2 * (H**2).sum(axis=-1, keepdims=True))
        H = H.reshape(len(paths), len(layouts), -1, len(START))
        P = np.linalg.inv(np.linalg.inv(F @ P @ F.T + Q) + _STEP * RATE / BEARING_STD**2 * H.mT @ H)
        if t > SCORED[0]:
            scores.append(np.linalg.slogdet(P)[1])
    return np.mean(scores, axis=(0, 1))


def search(count: int, generations: int = 200, seed: int = 0) -> Floats:
    """Differential evolution over whole metres, from random layouts. The buoys come out from west to east."""
    found = differential_evolution(
        lambda population: objective(population.T.reshape(-1, count, 2)),
        [EAST, NORTH] * count,
        maxiter=generations,
        popsize=4,
        tol=0,
        rng=seed,
        polish=False,
        integrality=True,
        vectorized=True,
        updating="deferred",
    )
    return np.array(sorted(found.x.reshape(count, 2).tolist()))


def main() -> None:
    parser = argparse.ArgumentParser("python -m tiersense.launch.buoy_layouts", description="Moor the buoys.")
    for flag, default in (("--buoys", 8), ("--generations", 200), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default, metavar="N", help=f"by default, {default}")
    given = parser.parse_args()
    if given.buoys < 2 or given.generations < 1 or given.seed < 0:
        parser.error("give at least 2 buoys and 1 generation, and a seed of 0 or more")
    print("# mean log det P; lower is better")
    for shape in (line, semicircle, wedge):
        print(f"# {shape.__name__}: {objective(shape(given.buoys)[None])[0]:.2f}", flush=True)
    best = search(given.buoys, given.generations, given.seed)
    print(f"# found: {objective(best[None])[0]:.2f}")
    for number, (east, north) in enumerate(best, 1):
        print(f"b{number}: [{east:.0f}, {north:.0f}]")


if __name__ == "__main__":
    main()
