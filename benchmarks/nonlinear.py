"""Errors on launch/hydraulic.yaml, where the flows are estimated, beside runs that know or guess them."""

import re
from collections import defaultdict

import numpy as np

from fixtures import plants
from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

GROUPS = {"flows, g/s": (["line1", "line2"], 1000), "plate walls, K": (["wall1", "wall2"], 1)}


def main():
    tune()
    example = plants.example("hydraulic")
    text, names = example.text, list(example.names)
    metered = re.sub(r"estimate: line\d, ", "", text)
    cases = {
        "estimated, `extended`": text,
        "estimated, `central-difference`": text.replace(
            "estimator: extended", "estimator: central-difference"
        ),
        "estimated, `moving-horizon`": text.replace("estimator: extended", "estimator: moving-horizon"),
        "from perfect flow meters": metered,
        "taken as nominal": metered.replace("nominal: 0.06", "default: 0.06"),
    }
    pooled = defaultdict(list)
    for seed in range(3):
        steps = list(simulate(example, example.period, seed=seed))
        truth = np.array([step.truth for step in steps])
        for case, variant in cases.items():
            meters = {f"flow{k}": names.index(f"line{k}") for k in (1, 2) if "meters" in case}
            rows = [
                (one.t, one.channels | {key: one.truth[at] for key, at in meters.items()}) for one in steps
            ]
            ticks = list(Replay(lay_out(design(loads(variant)), in_process=True)).run(rows))
            pooled[case].append(
                np.array([[one.mean - true, one.std] for one, true in zip(ticks, truth, strict=True)])[120::4]
            )
    header("The thermal tree's flows", *(f"RMSE of the {group} (in band)" for group in GROUPS))
    for case, runs in pooled.items():
        cells = []
        for members, scale in GROUPS.values():
            error, std = np.concatenate(runs)[:, :, [names.index(name) for name in members]].swapaxes(0, 1)
            cells.append(
                f"{scale * np.sqrt(np.mean(error**2)):.3g} ({np.mean(np.abs(error) <= 1.96 * std):.0%})"
            )
        row(case, cells[0] * ("estimated" in case), cells[1])


if __name__ == "__main__":
    main()
