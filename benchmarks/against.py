"""CPU per tick on healthy runs, over that of another installation.

python benchmarks/against.py OTHER/bin/python

The two take turns, a few ticks at a time, so that changes in the machine's speed affect both alike.
"""

import subprocess
import sys

import numpy as np
from speed import TICKS, TURN, ours

from fixtures import plants
from tables import header, row
from tiersense.nodes.tuning import tune

PLANTS = {
    "rig": lambda: plants.example("rig"),
    "motor": lambda: plants.example("motor"),
    "building": lambda: plants.example("building"),
    "5 rigs": lambda: plants.rigs(5),
    "25 rigs": lambda: plants.rigs(25),
}


def serve(name):
    tune()
    timer = ours(PLANTS[name]())
    for _ in sys.stdin:
        print(timer(), flush=True)


def turn(process):
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(other):
    header("Plant", "The other, ms", "This one over it")
    for name in PLANTS:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        theirs, mine = (
            subprocess.Popen([python, __file__, "--serve", name], **pipes)
            for python in (other, sys.executable)
        )
        with theirs, mine:
            before, after = np.mean([(turn(theirs), turn(mine)) for _ in range(TICKS // TURN)], axis=0)
        row(name, f"{1e3 * before:.2f}", f"{after / before:.2f}")


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(sys.argv[1])
