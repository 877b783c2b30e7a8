"""A parent's check on its children's reports.

The parent's own model says how its super-states should have moved. What a child's report adds to that is put
as one number, the offset of all the child's vertices that would explain it. A reduced model's error changes
slowly, so the newest offset, and the sum of the last few, are each taken less those just before. That error
is neither white nor known, so each is held against the largest that was seen while all was well. If their
tail falls as the fourth power, the chance that the next is f times the largest of n is about 1 / (n f^4),
which gives f from the false-alarm rate. A calibration adds the reports of its healthy logs to those n.

While a child is flagged, its offset is taken out of its reports.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import listing
from .base import Alarm

KIND = "children"
"""The key of a parent's calibration."""
WINDOW = 4
"""Reports that are summed to find a fast drift. Over many more, the reduced model's error changes as much."""
_SETTLING, _LEARNING = 10, 10
"""Reports that are ignored while the filters converge, and then reports that are only learnt from. The
largest of fewer would say little about the tail."""
_BLOCK = 2000
"""Reports after which the older peaks are forgotten, so that one upset does not raise the limit for good."""
_WITHIN_BAND = 3.0
"""A change of fewer stds of the reports is never flagged. A child's estimate of a vertex without a sensor may
be still for hours, and then move by as much as its band says."""
_ALIKE = 0.95
"""Two children whose effects on the super-states are correlated by this much are named together."""


class ChildRecord(NamedTuple):
    """Arrays have a column for each child."""

    recent: Floats
    steady_for: int
    """Reports in a row for which all was steady; negative while the run settles."""
    peaks: Floats
    """By block, the older first, and by window."""
    seen: int
    """Reports learnt from."""
    offsets: Floats
    ages: Floats
    """Reports since each child was flagged, or zero."""


class ChildCheck:
    """`chance` is that of a false alarm at one tick."""

    def __init__(
        self, children: Sequence[str], chance: float, period: float, unit: str, calibration: Any = None
    ) -> None:
        self.children, self._period, self._unit = children, period, unit
        self._stored_peaks, self._stored_reports = stored_peaks(calibration, children)
        self._chance = chance / (2 * len(children))
        self._alike = np.eye(len(children), dtype=bool)

    def start(self) -> ChildRecord:
        count = len(self.children)
        return ChildRecord(
            np.zeros((3 * WINDOW, count)), -_SETTLING, np.zeros((2, 2, count)), 0, *np.zeros((2, count))
        )

    def test(
        self, record: ChildRecord, shares: Floats, innovation: Floats, variance: Floats, steady: bool
    ) -> ChildRecord:
        """`shares` has each child's part of each super-state.

        Unless all children are `steady`, what happens may be real and is for them to name.
        """
        weighted = shares / variance
        information = weighted @ shares.T
        scale = np.sqrt(information.diagonal()) + 1e-150
        self._alike = information >= _ALIKE * np.outer(scale, scale)
        jumps = weighted @ (innovation - record.offsets @ shares) / scale**2
        flagged, limits = record.ages > 0, self.limits(record)
        if flagged.any():
            # The fault is over when it has faded, or when a leap takes most of it back.
            jumps = jumps - record.recent[-1]
            after = record.offsets + jumps
            back = (np.abs(jumps) > limits[0] / 2) & (np.abs(after) < np.abs(record.offsets) / 2)
            flagged &= ~back & (np.abs(after) > limits[0] / 4)
            offsets, ages = after * flagged, (record.ages + 1) * flagged
            return record._replace(offsets=offsets, ages=ages, steady_for=0)
        recent, steady_for = (
            np.vstack([record.recent[1:], jumps]),
            record.steady_for + 1 if steady else min(record.steady_for, 0),
        )
        sums = _sums(recent)
        beyond = (np.abs(sums) > limits) & [[steady_for >= 2], [steady_for >= 2 * WINDOW]]
        beyond &= np.abs(sums) * scale > _WITHIN_BAND
        if beyond.any():
            window = int(beyond.any(axis=1).argmax())
            culprit = np.arange(len(jumps)) == (np.abs(sums[window]) * scale).argmax()
            usual = np.tile(recent[-WINDOW - 1 if window else -2], (len(recent), 1))
            return record._replace(recent=usual, offsets=sums[window] * culprit, ages=1.0 * culprit)
        if steady_for < len(recent):
            return record._replace(recent=recent, steady_for=steady_for)
        # Learning lags by a window, or a growing fault would raise its own limit. And an offset well within
        # the reports' own error is never worth an alarm.
        seen = np.maximum(np.abs(_sums(recent[:-WINDOW])), 0.1 / scale)
        peaks = np.array([record.peaks[0], np.maximum(record.peaks[1], seen)])
        if record.seen and record.seen % _BLOCK == 0:
            peaks = np.array([peaks[1], 0 * peaks[1]])
        return record._replace(recent=recent, steady_for=steady_for, peaks=peaks, seen=record.seen + 1)

    def limits(self, record: ChildRecord) -> Floats:
        """By window and child."""
        reports = min(record.seen, _BLOCK) + self._stored_reports
        if reports < _LEARNING or not self._chance:
            return np.full(record.peaks.shape[1:], np.inf)
        peaks = np.maximum(record.peaks.max(axis=0), self._stored_peaks)
        return peaks * max((reports * self._chance) ** -0.25, 2.0)

    def calibrate(self, records: Sequence[ChildRecord]) -> dict[str, Any] | None:
        """What to keep in the launch file, from the record at each tick of healthy runs."""
        reports = sum(after.seen > before.seen for before, after in pairwise(records))
        peaks = np.max([record.peaks for record in records], axis=(0, 1))
        stored = {
            name: [float(f"{x:.3g}") for x in own] for name, own in zip(self.children, peaks.T, strict=True)
        }
        return {"reports": reports, "peaks": stored} if reports else None

    def alarms(self, record: ChildRecord) -> list[Alarm]:
        return [
            Alarm(
                f"child:{name}",
                "child-reports",
                list(dict.fromkeys([name, *compress(self.children, self._alike[child])])),
                float(record.offsets[child]),
                unit=self._unit,
                age=float(record.ages[child] - 1) * self._period,
            )
            for child, name in enumerate(self.children)
            if record.ages[child]
        ]


def stored_peaks(calibration: Any, children: Sequence[str]) -> tuple[Floats, int]:
    """By window and child: a calibration's largest changes. Also the number of reports that they are from."""
    if calibration is None:
        return np.zeros((2, len(children))), 0
    try:
        peaks, reports = (
            np.array([calibration["peaks"][name] for name in children], float),
            calibration["reports"],
        )
        if peaks.shape == (len(children), 2) and np.isfinite(peaks).all() and peaks.min() >= 0 <= reports:
            return peaks.T, int(reports)
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise ValueError(
        f"the calibration must have `reports`, and two `peaks` for each of {listing(children)}. "
        "Run `tiersense calibrate` again."
    )


def _sums(jumps: Floats) -> Floats:
    return np.array(
        [jumps[-1] - jumps[-2], jumps[-WINDOW:].sum(axis=0) - jumps[-2 * WINDOW : -WINDOW].sum(axis=0)]
    )
