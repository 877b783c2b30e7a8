"""Mitchell's five sets of good and bad batteries on launch/banks.yaml, and the faults that bounds hide."""

from importlib.resources import files

import numpy as np

from tables import header, row
from tiersense.nodes.tuning import tune
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay
from tiersense.orchestrator.studies.simulation import simulate

LAUNCH = files("tiersense.launch") / "banks.yaml"
EKF, MHE = "{type: extended, bounds: publish}", "moving-horizon"
ESTIMATORS = {"Bounded EKF": EKF, "`moving-horizon`": MHE}
OTHERS = {"EKF, `bounds: ignore`": "{type: extended, bounds: ignore}"}
DATASETS = {1: (0, 0), 2: (1, 0), 3: (0, 1), 4: (0, 2), 5: (2, 0)}
"""The bad batteries in each bank (Table 3.3)."""
ALONE = slice(120, 240), slice(240, 360)
WINDOW = 10


def bad(counts):
    """Each bad battery lacks 4 V, and adds nine times the healthy bank's resistance."""
    return {"loss": [4 * count for count in counts], "resistance": [1 + 9 * count for count in counts]}


def launch(estimator=EKF, loss=(0, 0), resistance=(1, 1)):
    text, fault = LAUNCH.read_text(), "loss: [4, 0], resistance: [10, 1]"
    assert fault in text and EKF in text
    text = text.replace(fault, f"loss: {list(loss)}, resistance: {list(resistance)}").replace(EKF, estimator)
    return loads(text, str(LAUNCH))


def alarms(example, seed=0, duration=None):
    """For each bank and second: whether an alarm names it."""
    rows = [(step.t, step.channels) for step in simulate(example, 1.0, seed=seed, duration=duration)]
    replay = Replay(lay_out(design(example), in_process=True))
    named = [{one["suspects"][0] for one in replay.alarms.standing()} for _ in replay.run(rows)]
    return np.array([[bank in now for now in named] for bank in ("bank1", "bank2")])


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
