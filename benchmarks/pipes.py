"""The measured outlet of a pipe, against what launch/pipe.yaml predicts from its geometry alone.

    python benchmarks/pipes.py FOLDER

FOLDER holds PipeDataULg150801.mos and PipeDataULg151202.mos, from github.com/ibpsa/modelica-ibpsa: the
University of Liege's measurements (Sartor; van der Heijde et al. 2017, doi 10.1016/j.enconman.2017.08.072).
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np

from fixtures.pipes import errors
from tables import header, row

LAUNCH = Path(__file__).resolve().parents[1] / "launch" / "pipe.yaml"
RUNS = ("PipeDataULg150801", "PipeDataULg151202")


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
