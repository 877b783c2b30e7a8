"""The hierarchy against one big filter, with default settings, on plants of many shapes.

python benchmarks/accuracy.py [PART-OF-A-NAME ...]
"""

import sys

from plants import SHAPES
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.compare import Reference, score
from tiersense.orchestrator.studies.simulation import simulate

TICKS = 800


def side_by_side(launch, ticks=TICKS, seed=1):
    """The hierarchy's result and the centralized filter's, on one simulated run."""
    plans = [lay_out(design(launch, scheme), in_process=True) for scheme in ("hierarchy", "centralized")]
    period = plans[0].network.period
    steps = list(simulate(launch, period, duration=ticks * period, seed=seed))
    reference = Reference({step.t: step.truth for step in steps})
    return [score(plan, [(step.t, step.channels) for step in steps], reference) for plan in plans]


def main(wanted):
    print(
        "| Plant | States | Leaves | Largest model | RMSE ratio | In band, % | One filter's, % | Std ratio | Parents in band, % |"
    )
    print("|---" * 9 + "|")
    for name, make in SHAPES.items():
        if wanted and not any(part in name for part in wanted):
            continue
        tiers, central = side_by_side(make())
        ours, theirs, planned = tiers.levels[1], central.levels[1], tiers.plan.design
        upper = ", ".join(f"{100 * one.coverage:.0f}" for level, one in tiers.levels.items() if level > 1)
        print(
            f"| {name} | {ours.states} | {len(planned.leaves)} | {max(len(node.model.states) for node in planned.nodes)} "
            f"| {ours.rmse / theirs.rmse:.3f} | {100 * ours.coverage:.1f} | {100 * theirs.coverage:.1f} "
            f"| {ours.std / theirs.std:.2f} | {upper} |",
            flush=True,
        )


if __name__ == "__main__":
    tune()
    main(sys.argv[1:])
