"""A tracker in the manner of SORT, with Su's (2024, chapter 4) damped velocity and reduced-order filter.

Each corner coordinate p of a box has a velocity v, in pixels a frame:

    p' = p + v + noise,    v' = damping v + noise
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from tiersense.nodes import Belief, Estimator, Readings, make_estimator, make_model

Boxes = NDArray[np.float64]
"""A row for each box: its EDGES, in pixels."""

EDGES = ["left", "top", "right", "bottom"]
FILTERS = ("full", "reduced", "steady")
LEAST_OVERLAP = 0.3  # intersection over union
HITS = 3  # detections before a track is reported
PATIENCE = 30  # frames for which a lost track is kept

# Variances, in pixels and frames.
DETECTION = 10.0
EDGE_NOISE = 1.0
VELOCITY_NOISE = 0.01
FIRST_VELOCITY = 1e4  # as in SORT

_ALL, _VARIANCE, _NO_INPUTS = np.arange(4), np.full(4, DETECTION), np.zeros(0)


def box_filter(kind: str, damping: float) -> Estimator:
    """One of FILTERS. It keeps nothing about any one box, so all the tracks share it."""
    if kind not in FILTERS:
        raise ValueError(f"the filter must be one of {', '.join(FILTERS)}, not {kind!r}")
    # The reduced filter takes detections as exact, so the errors of the two at a step's ends count as motion.
    edge_noise = EDGE_NOISE if kind == "full" else EDGE_NOISE + 2 * DETECTION
    model = make_model(
        "linear",
        states=EDGES + [f"{edge}_velocity" for edge in EDGES],
        outputs=EDGES,
        period=1,
        A=np.kron([[1, 1], [0, damping]], np.eye(4)),
        Q=[edge_noise] * 4 + [VELOCITY_NOISE] * 4,
    )
    if kind == "full":
        return make_estimator("kalman", model)
    return make_estimator("reduced-order", model, steady=kind == "steady")


@dataclass
class _Track:
    belief: Belief
    seen: int
    """The frame of its last detection."""
    hits: int = 1
    identity: int = 0
    """From 1, once it is reported."""


def track(detections: Mapping[int, Boxes], estimator: Estimator) -> Iterator[tuple[int, int, Boxes]]:
    """The frame, identity and estimated edges of each confirmed track, wherever it has a detection."""
    tracks: list[_Track] = []
    confirmed = before = 0
    for frame, boxes in sorted(detections.items()):
        tracks = [one for one in tracks if frame - one.seen - 1 <= PATIENCE]
        for one in tracks:
            one.belief = estimator.predict(one.belief, _NO_INPUTS, frame - before)
        before = frame
        owners = _match(boxes, tracks)
        for row, box in enumerate(boxes):
            if row not in owners:
                tracks.append(_Track(_first_belief(estimator, box), frame))
                continue
            one = owners[row]
            one.belief = estimator.update(one.belief, _NO_INPUTS, Readings(_ALL, box, _VARIANCE))
            one.seen, one.hits = frame, one.hits + 1
            if one.hits == HITS:
                one.identity = confirmed = confirmed + 1
            if one.identity:
                yield frame, one.identity, one.belief.mean[:4]


def _first_belief(estimator: Estimator, box: Boxes) -> Belief:
    """At rest, and anywhere until the first detection is taken in."""
    vague = estimator.start(np.append(box, np.zeros(4)), np.diag([1e6] * 4 + [FIRST_VELOCITY] * 4))
    return estimator.update(vague, _NO_INPUTS, Readings(_ALL, box, _VARIANCE))


def _match(boxes: Boxes, tracks: list[_Track]) -> dict[int, _Track]:
    """The track of each detection that has one, by row, for the greatest total overlap."""
    if not tracks or not len(boxes):
        return {}
    overlap = _overlap(boxes, np.array([one.belief.mean[:4] for one in tracks]))
    pairs = zip(*(side.tolist() for side in linear_sum_assignment(overlap, maximize=True)), strict=True)
    return {row: tracks[column] for row, column in pairs if overlap[row, column] >= LEAST_OVERLAP}


def _overlap(these: Boxes, those: Boxes) -> NDArray[np.float64]:
    """The intersection over the union of each pair."""
    a, b = these[:, None], those[None]
    common = _area(np.maximum(a[..., :2], b[..., :2]), np.minimum(a[..., 2:], b[..., 2:]))
    return common / (_area(a[..., :2], a[..., 2:]) + _area(b[..., :2], b[..., 2:]) - common)


def _area(low: Boxes, high: Boxes) -> NDArray[np.float64]:
    sides = np.maximum(high - low, 0)  # a lost track's edges may have crossed
    return sides[..., 0] * sides[..., 1]
