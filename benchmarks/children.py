"""How soon the rig's parents flag a child whose reports go wrong, and how often they flag a healthy one."""

import sys

import numpy as np

from fixtures.children import END, START, alarms, offset, watched_rig
from tables import header, row
from tiersense.nodes.tuning import tune


def main(runs=12):
    tune()
    plan = watched_rig()
    header("A child's reports", "Named", "Median delay", "Cleared", "Other alarms")
    cases = {f"are {size} K off": offset(size) for size in (1, 2, 5)} | {"drift by 0.1 K/s": offset(0, 0.1)}
    for case, spoil in cases.items():
        delays, cleared, others = [], 0, 0
        for seed in range(runs):
            child = f"loop{seed % 4 + 1}"
            found = alarms(plan, seed, END + 120, child, spoil)
            right = [one for one in found if child in one["suspects"] and START <= one["raised"] < END]
            delays += [one["t"] - START for one in right[:1]]
            cleared += [one["state"] for one in right] == ["raised", "cleared"] and right[1]["t"] >= END
            others += sum(one["state"] == "raised" for one in found) - bool(right)
        row(case, f"{len(delays)} of {runs}", f"{np.median(delays):.0f} s" if delays else "", cleared, others)
    raised = sum(one["state"] == "raised" for seed in range(4) for one in alarms(plan, 100 + seed, 6 * 3600))
    print(f"\n{raised} false alarms in 24 healthy hours")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
