"""The figures of docs/boxes.md: the box tracker's filters on the same detections, scored by py-motmetrics.

python benchmarks/boxes.py DATA-FOLDER

The folder has MOT17-05 and MOT17-09, each with its det.txt and gt.txt.
"""

import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from fixtures.boxes import BASELINE, SEQUENCES, constant_share, scored
from tables import header, row
from tiersense.launch.box_files import read_detections
from tiersense.launch.box_tracker import FILTERS, box_filter, track

ROUNDS = 12


def speeds(videos, variants):
    """Frames a second of CPU time, without the files. The variants take turns, and each one's best counts."""
    best = np.full((len(variants), len(videos)), np.inf)
    for _ in range(ROUNDS):
        for k, j in np.ndindex(best.shape):
            estimator, start = box_filter(*variants[k]), time.process_time()
            list(track(videos[j], estimator))
            best[k, j] = min(best[k, j], time.process_time() - start)
    return sum(map(max, videos)) / best.sum(axis=1)


def main(data):
    folders = [data / name for name in SEQUENCES]
    videos = [read_detections(folder / "det.txt")[0] for folder in folders]
    variants = [(kind, damping) for kind in FILTERS for damping in (1.0, 0.97)]
    with threadpool_limits(1):
        rates = speeds(videos, variants)
    titles = (title for name in SEQUENCES for title in (name, "Baseline"))
    print("MOTA / IDF1 / identity switches\n")
    header("Filter", "Damping", *titles, "Frames a second")
    for variant, rate in zip(variants, rates, strict=True):
        cells = []
        for k, folder in enumerate(folders):
            cells.append("{:.1f} / {:.1f} / {}".format(*scored(folder, *variant)))
            cells.append("{} / {}".format(*BASELINE[variant][k]) if variant in BASELINE else "")
        row(variant[0], f"{variant[1]:g}", *cells, f"{round(rate, -2):,.0f} ({rate / rates[0]:.2f})")
    print()
    for damping in (1.0, 0.97):
        share = constant_share(videos, box_filter("steady", damping))
        print(f"steady, damping {damping:g}: the constant gain in {100 * share:.1f} % of updates")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
