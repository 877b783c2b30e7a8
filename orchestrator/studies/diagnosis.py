"""What a plan's detectors can see, and their thresholds from a healthy log."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...nodes.core.host import Host
from ...nodes.core.leaf.observer import LeafObserver
from ...nodes.core.messages import Estimates, Frame
from ...nodes.core.parent import ParentObserver
from ...nodes.diagnosis.base import Coverage
from ...nodes.diagnosis.children import KIND, ChildCheck, ChildRecord
from ..launchfile.recipes import blame
from ..planning import Design, Plan, lay_out
from .replay import Replay, Rows, hosted


def coverage(plan: Plan) -> dict[str, dict[str, Coverage]]:
    """By leaf and detector."""
    return {leaf: {kind: one.coverage() for kind, one in own.items()} for leaf, own in plan.detectors.items()}


class Calibration:
    """Runs healthy logs with every alarm held back, and gathers what the detectors would have tested."""

    def __init__(self, design: Design) -> None:
        launch = design.launch

        def plan(false_alarms: float) -> Plan:
            diagnosis = replace(launch.diagnosis, calibration={}, false_alarms=false_alarms)
            return lay_out(replace(design, launch=replace(launch, diagnosis=diagnosis)), in_process=True)

        self._launch, self.seconds = launch, 0.0
        self._muted, self._detectors = plan(0.0), plan(launch.diagnosis.false_alarms).detectors
        self.remarks: list[str] = []
        self._rows: dict[tuple[str, str], list[Floats]] = {
            (leaf, kind): [] for leaf, kinds in self._detectors.items() for kind in kinds
        }
        self._parents: dict[str, tuple[ChildCheck, list[ChildRecord]]] = {}

    def run(self, rows: Rows) -> Iterator[float]:
        """Yields the time of each tick."""
        self.replay = Replay(self._muted, self._engine)
        last = None
        for tick in self.replay.run(rows):
            self.seconds, last = self.seconds + (0.0 if last is None else tick.t - last), tick.t
            yield tick.t

    def result(self) -> dict[str, dict[str, Any]]:
        """By observer and detector."""
        found: dict[str, dict[str, Any]] = defaultdict(dict)
        for (leaf, kind), rows in self._rows.items():
            detector = self._detectors[leaf][kind]
            with blame(self._launch.error, f"calibrating '{kind}' in '{leaf}'"):
                if rows and (data := detector.calibrate(np.array(rows))) is not None:
                    found[leaf][kind] = data
                    if remark := detector.remark(data):
                        self.remarks.append(f"in {leaf}, {remark}")
        for parent, (check, records) in self._parents.items():
            if data := check.calibrate(records):
                found[parent][KIND] = data
        return dict(found)

    def _engine(self, plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
        host = Host(plan.common, plan.batches)
        for estimates in hosted(host, frames):
            runner = host.residents[estimates.origin]
            if isinstance(runner.observer, LeafObserver):
                for index, kind, row in runner.observer.statistics():
                    self._rows[runner.batch.members[index].name, kind].append(row)
            elif isinstance(runner.observer, ParentObserver):
                for index, check, record in runner.observer.checks():
                    self._parents.setdefault(runner.batch.members[index].name, (check, []))[1].append(record)
            yield estimates
