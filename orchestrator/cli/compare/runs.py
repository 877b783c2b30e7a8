"""Gathers the rows and the reference for `compare`, and runs each scheme on them with progress shown."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ....graphs.errors import InputError, listing, suggest
from ...launchfile import SCHEMES, LaunchFile
from ...logs import LogOptions
from ...planning import Plan, lay_out
from ...planning.designer import MOST_CENTRALIZED
from ...studies import memory, references, simulation
from ...studies.compare import ReferenceValues, SchemeResult, score
from ..common.opening import design_observers, reading, reading_for, timed_rows
from ..common.terminal import notes, progress

_RESULTS = 32  # For each tick, in the room of an array's numbers: a time and an error from each scheme.


class Comparison:
    """Call `simulate` or `read`, and then `run`. Without `schemes`, it runs all that differ."""

    def __init__(self, launch: LaunchFile, schemes: list[str] | None, unit: str | None = None) -> None:
        self.units = list(dict.fromkeys(launch.names.values()))
        """The names that are scored."""
        if unit is not None:
            if unit not in self.units:
                raise launch.error(f"no state has the unit '{unit}'", suggest(unit, self.units))
            self.units = [unit]
        self.launch = launch
        self.source = ""
        self.against = ""
        """simulation, truth, validation or centralized."""
        self.results: dict[str, SchemeResult] = {}
        self.skipped: dict[str, str] = {}
        self._schemes = schemes or SCHEMES
        if not schemes and not launch.plant.vertices:
            reason = "without vertices, the estimates are those of hierarchy"
            self.skipped = dict.fromkeys(("aggregate", "decentralized"), reason)
        self._rows: list[tuple[float, Mapping[str, Any]]] = []
        self._reference = ReferenceValues({})
        self._too_large = len(launch.plant.vertices) > MOST_CENTRALIZED
        if self._too_large and "centralized" in self._schemes:
            reason = f"one filter is limited to {MOST_CENTRALIZED} vertices"
            if len(self._schemes) == 1:
                raise launch.error(reason, "Name another scheme too.")
            self.skipped["centralized"] = reason

    def simulate(self, duration: float | None, seed: int | None) -> None:
        launch, scripted = self.launch, self.launch.scenario.inputs
        inputs = {name: one for name, one in launch.channels.items() if one.role == "input"}
        if missing := [
            name
            for name, one in inputs.items()
            if name not in scripted and one.nominal is one.default is None
        ]:
            raise launch.error(
                f"there is no log, and no scenario to simulate {listing(missing)} from",
                f"Give a log after the launch file, or add `scenario: {{inputs: {{{missing[0]}: "
                "{between: [0, 1], hold: 60}}}` with your own numbers for each.",
            )
        simulation.check_held(launch, duration, _RESULTS)
        try:
            steps = simulation.simulate(launch, launch.period, duration=duration, seed=seed)
        except InputError as error:
            error.mend = error.mend.replace("pass --inputs LOG", "give a log after the launch file")
            raise
        if inputs and not scripted:
            notes(["no `scenario` moves the inputs, so they stay at their nominal values"])
        ticks, truth = simulation.ticks_in(launch, duration), {}
        with progress("Simulating") as show, threadpool_limits(1):
            for step in steps:
                self._rows.append((step.t, step.channels))
                truth[step.t] = step.truth
                show(len(truth) / ticks)
        self._reference, self.against = ReferenceValues(truth), "simulation"
        self.source = f"the scenario (seed {launch.scenario.seed if seed is None else seed})"

    def read(self, log: str, truth: str | None, how: LogOptions, allow_missing: bool) -> None:
        launch, self.source = self.launch, "standard input" if log == "-" else log
        per_row = memory.ARRAY_VALUE * (_RESULTS + 2 * len(launch.names))
        with reading_for(launch, log, how, allow_missing) as rows:
            self._rows = list(memory.held(timed_rows(rows), log, per_row))
        if truth:
            with reading(truth, replace(how, run=None), launch.names) as rows:
                self._reference = references.from_truth(launch, memory.held(timed_rows(rows), truth))
            self.against = "truth"
        elif validation := references.from_validation(launch, self._rows):
            self._reference, self.against = validation, "validation"
        elif self._too_large:
            raise launch.error(
                "there is nothing to compare with: the plant is too large for one filter",
                "Pass --truth TRUTH.csv, or mark some sensors `fuse: false`.",
            )
        else:
            with self._running("centralized") as (plan, reached):
                self._reference = references.from_estimates(plan, self._rows, reached)
            self.against = "centralized"

    def run(self) -> None:
        if len(self.units) > 1:
            notes(
                [f"the RMSE pools different units; pick one of {listing(map(repr, self.units))} with --unit"]
            )
        scored = [unit in self.units for unit in self.launch.names.values()]
        if not all(scored):
            values = self._reference.values
            self._reference.values = {t: np.where(scored, row, np.nan) for t, row in values.items()}
        for scheme in self._schemes:
            if scheme not in self.skipped:
                with self._running(scheme) as (plan, reached):
                    self.results[scheme] = score(plan, self._rows, self._reference, progress=reached)

    @contextmanager
    def _running(self, scheme: str) -> Iterator[tuple[Plan, Callable[[float], None]]]:
        plan = lay_out(design_observers(self.launch, scheme), in_process=True)
        start, end = (self._rows[0][0], self._rows[-1][0]) if self._rows else (0.0, 0.0)
        # One thread, as in an observer's process; idle ones would also be counted as CPU time.
        with progress(f"Running {scheme}") as show, threadpool_limits(1):
            yield plan, lambda t: show((t - start) / (end - start + self.launch.period))
