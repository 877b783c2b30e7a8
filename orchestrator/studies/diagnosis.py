"""What a plan's detectors can see, and their thresholds from a healthy log."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...nodes.core.host import Host
from ...nodes.core.messages import Estimates, Frame
from ...nodes.core.solo import Solo
from ...nodes.diagnosis.base import Coverage, Detector
from ..launchfile.recipes import blame
from ..planning import Design, Plan, lay_out
from .replay import Replay, Rows, hosted


def coverage(plan: Plan) -> dict[str, dict[str, Coverage]]:
    """By leaf and detector."""
    found: dict[str, dict[str, Coverage]] = defaultdict(dict)
    for leaf, kind, detector in _detectors(plan):
        found[leaf][kind] = detector.coverage()
    return dict(found)


class Calibration:
    """Runs healthy logs with every alarm held back, and gathers what the detectors would have tested."""

    def __init__(self, design: Design) -> None:
        launch = design.launch
        self._launch, self.seconds = launch, 0.0
        self._plans = [
            lay_out(replace(design, launch=replace(launch, diagnosis=diagnosis)), in_process=True)
            for diagnosis in (
                replace(launch.diagnosis, calibration={}, false_alarms=rate)
                for rate in (0.0, launch.diagnosis.false_alarms)
            )
        ]
        self.remarks: list[str] = []
        self._rows: dict[tuple[str, str], list[Floats]] = defaultdict(list)

    def run(self, rows: Rows) -> Iterator[float]:
        """Yields the time of each tick."""
        self.replay = Replay(self._plans[0], self._engine)
        last = None
        for tick in self.replay.run(rows):
            self.seconds, last = self.seconds + (0.0 if last is None else tick.t - last), tick.t
            yield tick.t

    def result(self) -> dict[str, dict[str, Any]]:
        """By leaf and detector."""
        found: dict[str, dict[str, Any]] = defaultdict(dict)
        for leaf, kind, detector in _detectors(self._plans[1]):
            with blame(self._launch.error, f"calibrating '{kind}' in '{leaf}'"):
                rows = self._rows[leaf, kind]
                if rows and (data := detector.calibrate(np.array(rows))) is not None:
                    found[leaf][kind] = data
                    self.remarks += [f"in {leaf}, {text}" for text in [detector.remark(data)] if text]
        return dict(found)

    def _engine(self, plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
        host = Host(plan.common, plan.packs)
        for estimates in hosted(host, frames):
            observer = host.residents[estimates.origin]
            if isinstance(solo := observer.stack, Solo):
                for (kind, _), row in zip(solo.watch.detectors, solo.statistics(), strict=False):
                    if row is not None:
                        self._rows[observer.pack.members[0].name, kind].append(row)
            yield estimates


def _detectors(plan: Plan) -> Iterator[tuple[str, str, Detector]]:
    for pack in plan.packs:
        if (member := pack.members[0]).setup and member.vigil:
            for kind, detector in Solo(pack, plan.common).watch.detectors:
                yield member.name, kind, detector
