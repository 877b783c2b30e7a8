"""Mitchell's five sets of good and bad batteries on launch/banks.yaml, and the faults that bounds hide."""

import numpy as np

from fixtures.banks import ALONE, DATASETS, EKF, MHE, alarms, bad, launch
from tables import header, row
from tiersense.nodes.tuning import tune

ESTIMATORS = {"Bounded EKF": EKF, "`moving-horizon`": MHE}
OTHERS = {"EKF, `bounds: ignore`": "{type: extended, bounds: ignore}"}


def smallest(estimator, key, low, high):
    """The least fault of bank 1 whose alarm stands when it has carried the load alone for two minutes."""

    def found(size):
        fault = {key: (size, int(key == "resistance"))}
        return alarms(launch(estimator, **fault), duration=ALONE[0].stop)[0, -1]

    if not found(high):
        return f"over {high}"
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (low, middle) if found(middle) else (middle, high)
    return f"{high:.1f}"


def main():
    tune()
    header(
        "Dataset", "Estimator", "In alarm: bad bank alone", "Whole run", "Alarms on a healthy bank", "Alarms"
    )
    for number, counts in DATASETS.items():
        for name, estimator in ESTIMATORS.items():
            runs = np.array([alarms(launch(estimator, **bad(counts)), seed) for seed in range(3)])
            raised, which = (np.diff(runs * 1, prepend=0) > 0).sum(axis=2), int(np.argmax(counts))
            shares = runs[:, which, ALONE[which]], runs[:, which]
            cells = [f"{share.mean():.0%}" if any(counts) else "" for share in shares]
            row(number, name, *cells, raised[:, np.array(counts) == 0].sum(), f"{raised.sum() / len(runs):g}")
    print()
    header("Least fault found at 20 A", "Volts lost", "Resistance factor")
    for name, estimator in (ESTIMATORS | OTHERS).items():
        row(name, smallest(estimator, "loss", 0, 12), smallest(estimator, "resistance", 1, 25))


if __name__ == "__main__":
    main()
