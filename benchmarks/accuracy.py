"""The hierarchy against one big filter, with default settings, on plants of many shapes.

python benchmarks/accuracy.py [--max-order N] [--slow-modes] [PART-OF-A-NAME ...]
"""

import argparse
from dataclasses import astuple, replace

import numpy as np

from fixtures.accuracy import SEEDS, side_by_side
from fixtures.plants import SHAPES
from tables import header, row
from tiersense.nodes.tuning import tune


def main(wanted, max_order, slow_modes):
    header(
        "Plant",
        "States",
        "Leaves",
        "Largest model",
        "RMSE ratio",
        "Worst run",
        "In band, %",
        "One filter's",
        "Std ratio",
        "Parents in band, %",
    )
    for name, make in SHAPES.items():
        if wanted and not any(part in name for part in wanted):
            continue
        launch = make()
        launch = replace(launch, max_order=max_order or launch.max_order, slow_modes=slow_modes)
        runs = [side_by_side(launch, seed=seed) for seed in SEEDS]
        planned = runs[0][0].plan.design
        # By run, scheme and measure.
        scores = np.array([[astuple(result.levels[1])[:3] for result in run] for run in runs])
        squares, inside, std = (scores ** [2, 1, 1]).mean(axis=0).T
        upper = np.mean([[one.coverage for one in run[0].levels.values()][1:] for run in runs], axis=0)
        row(
            name,
            len(planned.nominal.names),
            len(planned.leaves),
            max(len(node.model.states) for node in planned.nodes),
            f"{np.sqrt(squares[0] / squares[1]):.3f}",
            f"{max(scores[:, 0, 0] / scores[:, 1, 0]):.3f}",
            *(f"{100 * share:.1f}" for share in inside),
            f"{std[0] / std[1]:.2f}",
            ", ".join(f"{100 * share:.0f}" for share in upper),
        )


if __name__ == "__main__":
    tune()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-order", type=int, help="the most states in a window")
    parser.add_argument("--slow-modes", action="store_true", help="the top parent estimates them")
    parser.add_argument("plants", nargs="*")
    options = parser.parse_args()
    main(options.plants, options.max_order, options.slow_modes)
