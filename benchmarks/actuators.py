"""Delays, misses and false alarms of the `unknown-input` detector, for a change of 25 % in one pump or both.

python benchmarks/actuators.py [SEEDS [PLANT...]]

The plants are numbered from 0, in the order of the table.
"""

import sys
from collections import defaultdict

import numpy as np

from fixtures.actuators import PAPER, alarms_of, calibrated, failing, hydraulic, rows_of
from tables import header, row
from tiersense.nodes.tuning import tune

PUMPS = "command1", "command2"
CASES = [(pump, factor) for factor in (0.75, 1.25) for pump in PUMPS]


def trial(model, plant, seed, found):
    """Each fault for 20 s, in a random order, with 40 s or more of health before it."""
    rng = np.random.default_rng(seed)
    cases = [
        (*CASES[k], 70 * place + 40 + int(rng.integers(10))) for place, k in enumerate(rng.permutation(4))
    ]
    faults = "".join(failing(pump, factor, start, start + 20) for pump, factor, start in cases)
    alarms = alarms_of(model, rows_of(plant + faults, 300, seed))
    raised = [one for one in alarms if one["state"] == "raised" and not one["revised"]]
    for pump, factor, start in cases:
        if first := next((one for one in raised if start < one["t"] <= start + 20), None):
            raised.remove(first)
            told = [one for one in alarms if one["raised"] == first["t"]]
            size = [one for one in told if one["t"] <= start + 20][-1]["size"]
            named = all(one["suspects"][0] == pump for one in told)
            alone = all(one["suspects"] == [pump] for one in told)
            over = told[-1]["t"] - start - 20 if told[-1]["state"] == "cleared" else np.inf
            found[pump].append((first["t"] - start, named, alone, abs(size - 100 * (factor - 1)), over))
    return len(raised)


def together(model, plant, seed):
    """Both pumps weaken at once for 20 s. Gives an entry as in `trial`, if there was any alarm."""
    start = 20 + int(np.random.default_rng(seed).integers(10))
    faults = "".join(failing(pump, 0.75, start, start + 20) for pump in PUMPS)
    alarms = alarms_of(model, rows_of(plant + faults, start + 45, seed))
    if not (during := [one for one in alarms if start < one["t"] <= start + 20]):
        return []
    sizes = {one["suspects"][0]: one["size"] for one in during if one["kind"] == "actuator"}
    named = set(sizes) == set(PUMPS)
    alone = named and all(len(one["suspects"]) == 1 for one in during)
    error = max(abs(sizes[pump] + 25) for pump in PUMPS) if named else 0.0
    standing = {one["id"]: one["state"] for one in alarms}
    over = np.inf if "raised" in standing.values() else alarms[-1]["t"] - start - 20
    return [(during[0]["t"] - start, named, alone, error, over)]


def main(seeds=10, *only):
    tune()
    # The real plant's first pump is 5 % stronger than the model's, and its second line has a fifth more loss.
    off = (
        hydraulic()
        .replace("head_per_speed: 0.06", "head_per_speed: 0.063", 1)
        .replace("loss: 8", "loss: 9.6")
    )
    plants = {
        "the paper's matrices": (PAPER, PAPER, seeds),
        "`hydraulic.yaml`": (hydraulic(), hydraulic(), seeds),
        "a wrong model, calibrated": (hydraulic(), off, seeds * 2 // 5 or 1),
    }
    header(
        *("Plant", "Pump", "Found", "Named first / alone", "Delay, median / worst, s"),
        *("Size error, worst, points", "Cleared after, worst, s", "False alarms"),
    )
    for name, (model, plant, count) in [list(plants.items())[k] for k in only or range(len(plants))]:
        if model != plant:
            model = calibrated(model, rows_of(plant, 600, 1000))
        found = defaultdict(list)
        false = sum(trial(model, plant, seed, found) for seed in range(100, 100 + count))
        found["both"] = [one for seed in range(200, 200 + 2 * count) for one in together(model, plant, seed)]
        for pump in (*PUMPS, "both"):
            delay, named, alone, error, over = np.array(found[pump] or [[np.nan, 0, 0, np.nan, np.nan]]).T
            row(
                *(
                    name,
                    pump.removeprefix("command"),
                    f"{len(found[pump])} of {2 * count}",
                    f"{named.sum():g} / {alone.sum():g}",
                ),
                *(f"{np.median(delay):g} / {delay.max():g}", f"{error.max():.1f}", f"{over.max():g}"),
                f"{false} in {count * 220 / 3600:.1f} h" if pump == "command1" else "",
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
