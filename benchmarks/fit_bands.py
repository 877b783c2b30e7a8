"""How the bands of fitted files hold on later data, on measured plants.

python benchmarks/fit_bands.py --data FOLDER [--only house] [--against OTHER/bin/tiersense]
python benchmarks/fit_bands.py --data FOLDER --development [--learn]

FOLDER has the folders house, tclab, motor, pipes and pack. Each file is made by `fit`, and scored from what
`replay` writes, so nothing here rests on the fit's own scoring.
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fit import children_seconds

from fixtures.plants import example
from fixtures.running import COMMAND
from tables import header, row
from tiersense.nodes.intake.scores import BAND
from tiersense.orchestrator.launchfile import loads

SKETCHES = Path(__file__).parent / "sketches"


class Case(NamedTuple):
    """A log is a dictionary of columns, among them `time`."""

    sketch: str
    training: list[dict]
    tests: list[dict]
    scored_from: float = -np.inf
    options: tuple[str, ...] = ()


def columns(path, timed=True):
    """Names lose their units and spaces. The first column is the time, or else rows are a second apart."""
    names = [
        re.sub(r" \(.*", "", name.strip()).replace(" ", "_") for name in path.open().readline().split(",")
    ]
    table = np.loadtxt(path, delimiter=",", skiprows=1).T
    log = dict(zip(["time", *names[1:]] if timed else names, table, strict=True))
    return log if timed else {"time": np.arange(table.shape[1]), **log}


def part(log, start, end):
    """The rows between two shares of a log."""
    return {name: one[int(start * len(one)) : int(end * len(one))] for name, one in log.items()}


def splits(name, sketch, log, shares):
    """Fits each first share of a log, with the filter run on into the rest. Then fits its end instead."""
    for share in shares:
        case = Case(sketch, [part(log, 0, share)], [log], part(log, share, 1)["time"][0])
        yield f"{name}, first {100 * share:g} %", case
    yield f"{name}, last 70 %", Case(sketch, [part(log, 0.3, 1)], [part(log, 0, 0.3)])


def fusing(sketch, sensors):
    """The sketch with only these sensors fused, and with the first of them as its start."""
    plant, rest = re.sub(r"initial: \w+", f"initial: {sensors[0]}", sketch).split("\nsensors:\n")
    rest = re.sub(
        r"(\w+): \{(measures[^}]*)\}",
        lambda line: line[0] if line[1] in sensors else f"{line[1]}: {{{line[2]}, fuse: false}}",
        rest.replace(", fuse: false", ""),
    )
    return f"{plant}\nsensors:\n{rest}"


def house(data, development):
    sketch, early = (data / "house/one-sensor.yaml").read_text(), columns(data / "house/train.csv")
    for rooms in ("living", "living bedroom", "kitchen", "corridor", "bath doorway"):
        text, name = fusing(sketch, [f"T_{room}" for room in rooms.split()]), rooms.replace(" ", " and ")
        if development:
            yield from splits(name, text, early, (0.6, 0.75))
        else:
            late = columns(data / "house/test.csv")
            both = {key: np.r_[early[key], late[key]] for key in early}
            yield name, Case(text, [early], [both], late["time"][0])


def tclab(data, development):
    sketch, log = (data / "tclab/sketch.yaml").read_text(), columns(data / "tclab/energy.txt")
    for sensor in (1, 2):
        text = fusing(sketch, [f"Temperature_{sensor}"])
        if development:
            yield from splits(f"sensor {sensor}", text, log, (0.6, 0.75, 0.85))
        else:
            yield f"sensor {sensor}", Case(text, [log], [columns(data / "tclab/gekko.txt")])


def motor(data, development):
    training = [1, 2, 3, 4, 7, 8, 9, 11]
    for held in ([4, 9], [3, 7, 11], [2, 4, 8]) if development else ([5, 6, 10],):
        logs = (
            [columns(data / f"motor/id_{number}.csv", timed=False) for number in numbers]
            for numbers in ([one for one in training if one not in held], held)
        )
        case = Case(example("motor-sketch").text, *logs, options=("--restart", "1500"))
        yield f"runs {', '.join(map(str, held))}", case


def pipes(data, development):
    logs = []
    for day in (150801, 151202) if development else ():
        table = np.loadtxt(data / f"pipes/PipeDataULg{day}.mos", delimiter=",", skiprows=2).T
        table[1:][table[1:] == 0] = np.nan  # not recorded
        logs.append(
            dict(zip(["time", "flow", "W_outlet", "T_outlet", "W_inlet", "T_inlet"], table, strict=True))
        )
    for name, log, other in zip(("fast", "slow"), logs, logs[::-1], strict=False):
        yield f"fitted at the {name} flow", Case((SKETCHES / "pipe.yaml").read_text(), [log], [other])


def pack(data, development):
    for rates in ((1, 2), (2, 1)) if development else ():
        logs = ([columns(data / f"pack/pack_discharge_{rate}p0C.csv")] for rate in rates)
        yield f"fitted at {rates[0]} C", Case((SKETCHES / "pack.yaml").read_text(), *logs)


def written(path, log):
    rows = (
        ",".join("" if np.isnan(x) else f"{x:.12g}" for x in one) for one in zip(*log.values(), strict=True)
    )
    path.write_text("\n".join([",".join(log), *rows, ""]))
    return path


def measure(case, command, folder):
    """The errors and stds by sensor, with the sensors' noise, the last estimates, and the fit's CPU time."""
    sketch, fitted, out = (folder / name for name in ("sketch.yaml", "fitted.yaml", "estimates.csv"))
    sketch.write_text(case.sketch)
    logs = [written(folder / f"{number}.csv", log) for number, log in enumerate(case.training)]
    start = children_seconds()
    subprocess.run(
        [*command, "fit", sketch, *logs, "-o", fitted, *case.options], check=True, capture_output=True
    )
    seconds = children_seconds() - start
    sensors = {
        name: one for name, one in loads(fitted.read_text()).channels.items() if one.role == "validation"
    }
    found = {name: [] for name in sensors}
    for log in case.tests:
        replay = [*command, "replay", fitted, written(folder / "test.csv", log), "-o", out]
        subprocess.run(replay, check=True, capture_output=True)
        estimates = np.genfromtxt(out, delimiter=",", names=True, deletechars="")
        for name, one in sensors.items():
            mean, std = (
                np.interp(log["time"], estimates["time"], estimates[one.measures + end], np.nan, np.nan)
                for end in ("", ".std")
            )
            scored = (log["time"] >= case.scored_from) & np.isfinite(log[name] - mean)
            found[name].append(np.array([log[name] - mean, std, np.full(len(std), one.std)])[:, scored])
    scores = {name: np.hstack(parts) for name, parts in found.items() if np.hstack(parts).size}
    return scores, estimates[estimates["time"] >= case.scored_from], seconds


def inside(error, std, noise):
    return 100 * np.mean(np.abs(error) <= BAND * np.hypot(std, noise))


def cells(error, std, noise):
    return f"{np.sqrt(np.mean(error**2)):.3f}", f"{std.mean():.2f}", f"{inside(error, std, noise):.0f} %"


def main(options):
    command, masses = [options.against] if options.against else COMMAND, {}
    header("Plant", "Case", "RMSE, K", "Mean std, K", "In the band", "Worst sensor", "CPU of the fit, s")
    for plant in (house, tclab, motor, pipes, pack):
        if options.only not in (None, plant.__name__):
            continue
        for name, case in plant(Path(options.data), options.development):
            sketch = case.sketch.replace("\nplant:\n", "\nplant:\n" + "  learn: true\n" * options.learn)
            with tempfile.TemporaryDirectory() as folder:
                scores, estimates, seconds = measure(case._replace(sketch=sketch), command, Path(folder))
            worst = min(inside(*one) for one in scores.values())
            row(
                plant.__name__,
                name,
                *cells(*np.hstack([*scores.values()])),
                f"{worst:.0f} %",
                f"{seconds:.1f}",
            )
            if plant is motor:
                row("", "its rotor", *cells(*scores["rotor"]), "", "")
            if name in ("living", "living and bedroom"):
                masses[name] = estimates["living_mass"], estimates["living_mass.std"]
    if masses:
        (one, one_std), (other, other_std) = masses.values()
        gap = np.abs(one - other)
        print(
            f"\nThe first two fits give living_mass mean stds of {one_std.mean():.2f} and "
            f"{other_std.mean():.2f} K, and differ by up to {gap.max():.2f} K. Their bands overlap "
            f"{100 * np.mean(gap <= BAND * (one_std + other_std)):.1f} % of the time."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", required=True)
    parser.add_argument("--only", choices=["house", "tclab", "motor", "pipes", "pack"])
    parser.add_argument("--against", help="Measure this `tiersense` command, of another installation.")
    parser.add_argument(
        "--development", action="store_true", help="The splits on which the method was chosen."
    )
    parser.add_argument("--learn", action="store_true", help="Let the observers learn the fitted values.")
    main(parser.parse_args())
