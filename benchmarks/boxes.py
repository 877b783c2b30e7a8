"""The figures of docs/boxes.md: the box tracker's filters on the same detections, scored by py-motmetrics.

python benchmarks/boxes.py DATA-FOLDER

The folder has MOT17-05 and MOT17-09, each with its det.txt and gt.txt.
"""

import sys
import tempfile
import time
from pathlib import Path

import motmetrics
import numpy as np
from scipy.linalg import solve_discrete_are
from threadpoolctl import threadpool_limits

from tables import header, row
from tiersense.launch.box_files import read_detections, write_tracks
from tiersense.launch.box_tracker import FILTERS, box_filter, track

SEQUENCES = ("MOT17-05", "MOT17-09")
DISTRACTORS = (2, 7, 8, 12)  # a person on a vehicle, a static person, a distractor, a reflection
ROUNDS = 12
# MOTA and IDF1 on each sequence, of a separate SORT-like tracker with the same noises and thresholds.
BASELINE = {
    ("full", 1.0): ((47.6, 56.4), (55.2, 61.0)),
    ("full", 0.97): ((46.7, 54.6), (55.0, 59.5)),
    ("reduced", 1.0): ((48.0, 59.6), (55.1, 61.9)),
}


def distances(truth, found):
    """1 - IoU, or NaN under an IoU of a half. The scorer's own `iou_matrix` does not run on NumPy 2."""
    overlap = motmetrics.distances.boxiou(truth[:, None, 2:6], found[None, :, 2:6])
    return np.where(overlap >= 0.5, 1 - overlap, np.nan)


def score(truth_file, result_file):
    """MOTA and IDF1 in percent, and the identity switches, by the rules of MOT17."""
    truths, results = (np.loadtxt(file, delimiter=",", ndmin=2) for file in (truth_file, result_file))
    events = motmetrics.MOTAccumulator()
    for frame in np.union1d(truths[:, 0], results[:, 0]):
        truth, found = truths[truths[:, 0] == frame], results[results[:, 0] == frame]
        rows, columns = motmetrics.lap.linear_sum_assignment(distances(truth, found))
        excused = [column for k, column in zip(rows, columns, strict=True) if truth[k, 7] in DISTRACTORS]
        truth, found = truth[(truth[:, 6] == 1) & (truth[:, 7] == 1)], np.delete(found, excused, axis=0)
        events.update(truth[:, 1], found[:, 1], distances(truth, found), int(frame))
    metrics = ["mota", "idf1", "num_switches"]
    mota, idf1, switches = motmetrics.metrics.create().compute(events, metrics=metrics).iloc[0]
    return 100 * mota, 100 * idf1, int(switches)


def scored(folder, kind, damping):
    detections, _ = read_detections(folder / "det.txt")
    with tempfile.TemporaryDirectory() as scratch:
        write_tracks(out := Path(scratch, "out.txt"), track(detections, box_filter(kind, damping)))
        return score(folder / "gt.txt", out)


def constant_share(videos, estimator):
    """Of the updates that move a track, the share whose gain was the constant one of Su's (4.29)."""
    _, F, Q = estimator.model.linearise(np.zeros(8), np.zeros(0), 1)
    damping, V1, V2 = F[4, 4], Q[0, 0], Q[4, 4]
    P = solve_discrete_are(damping, 1, V2, V1).item()
    K, update, constant = damping * P / (P + V1), estimator.update, []

    def watched(belief, u, readings):
        after, innovation = update(belief, u, readings), readings.values - belief.mean[:4]
        if innovation.any():
            constant.append(np.allclose(after.mean[4:] - belief.mean[4:], K * innovation, 1e-7, 1e-12))
        return after

    estimator.update = watched
    for detections in videos:
        list(track(detections, estimator))
    return np.mean(constant)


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
