"""The measured outlet of a pipe, against what launch/pipe.yaml predicts from its geometry alone.

    python benchmarks/pipes.py FOLDER

FOLDER holds PipeDataULg150801.mos and PipeDataULg151202.mos, from github.com/ibpsa/modelica-ibpsa: the
University of Liege's measurements (Sartor; van der Heijde et al. 2017, doi 10.1016/j.enconman.2017.08.072).
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from running import COMMAND
from tables import header, row

LAUNCH = Path(__file__).resolve().parents[1] / "launch" / "pipe.yaml"
RUNS = ("PipeDataULg150801", "PipeDataULg151202")


def errors(text, run, folder):
    """The predicted outlet less the measured one, at each reading that lies between two ticks."""
    time, flow, _, outlet, _, inlet = np.loadtxt(run, delimiter=",", skiprows=2).T
    launch, log, out = (folder / name for name in ("pipe.yaml", "log.csv", "out.csv"))
    launch.write_text(text)
    columns = np.column_stack([time, flow, inlet, outlet])
    np.savetxt(log, columns, "%.10g", ",", header="time,flow,T_inlet,T_outlet", comments="")
    done = subprocess.run([*COMMAND, "replay", launch, log, "-o", out], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    estimates = np.genfromtxt(out, delimiter=",", names=True)
    last = [name for name in estimates.dtype.names if re.fullmatch(r"pipe_fluid\d*", name)][-1]
    return (np.interp(time, estimates["time"], estimates[last]) - outlet)[time <= estimates["time"][-1]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cells", type=int, nargs="+", default=[1, 5, 10, 20, 40, 80])
    arguments = parser.parse_args()
    text = LAUNCH.read_text()
    cases = {str(cells): re.sub(r"cells: \d+", f"cells: {cells}", text) for cells in arguments.cells}
    cases["40, with no `wall`"] = re.sub(r" *wall: .*\n", "", text)
    header("Cells", *(f"{run[-6:]}: {what} (K)" for run in RUNS for what in ("RMSE", "worst")))
    with tempfile.TemporaryDirectory() as folder:
        for name, case in cases.items():
            found = [errors(case, arguments.folder / f"{run}.mos", Path(folder)) for run in RUNS]
            sizes = [size for one in found for size in (np.sqrt(np.mean(one**2)), abs(one).max())]
            row(name, *(f"{size:.2f}" for size in sizes))


if __name__ == "__main__":
    main()
