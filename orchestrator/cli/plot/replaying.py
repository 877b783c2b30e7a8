"""Runs the replay that `plot` draws, and the forecast after it."""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

from ...launchfile import LaunchFile
from ...launchfile.forecast import horizon_ticks
from ...logs import LogOptions, open_log
from ...planning import Design, Plan, lay_out
from ...plots.run import RunData
from ...studies.forecasting import ForecastStudy
from ...studies.replay import Replay
from ...studies.smoothing import SmoothedReplay
from ..common.opening import design_observers, reading_for, replayed
from ..common.terminal import notes, progress
from ..forecast import read_plan, ticks_ahead


class ReplayOptions(NamedTuple):
    """The flags of `plot` that only a replay has a use for."""

    scheme: str | None = None
    allow_missing: bool = False
    smooth: bool = False
    horizon: float | None = None
    inputs: str | None = None

    def flags(self) -> list[str]:
        """Those that were given."""
        given = (name for name, value in self._asdict().items() if value is not self._field_defaults[name])
        return [f"--{name.replace('_', '-')}" for name in given]


class PlotReplay:
    def __init__(self, launch: LaunchFile, log: str, how: LogOptions, options: ReplayOptions) -> None:
        self._launch, self._log, self._how, self._options = launch, log, how, options
        self._names = list(launch.names)

    def fill(self, run: RunData, end: float) -> None:
        """The estimates stop `end` seconds after the first, and a forecast goes on from there."""
        launch, (_, _, smooth, horizon, inputs) = self._launch, self._options
        if horizon is None:
            self._estimates(run, end)
            return
        horizon_ticks(horizon, launch)
        planned, timed = read_plan(inputs, launch, self._how) if inputs else (None, True)
        end -= launch.primary_period * (1 - 1e-6)  # so the last tick is not beyond it
        study = ForecastStudy(self._plan(smooth=False), horizon)
        self._estimates(run, end, None if smooth else study.replay)
        if smooth:
            self._filter_again(run, study)
        run.forecast_from = study.origin - run.origin
        with progress("Forecasting") as show:
            for count, tick in enumerate(ticks_ahead(study, planned, timed, inputs, self._log), 1):
                run.estimate(tick.t, self._names, tick.mean, tick.std)
                for observer, status in study.statuses.items():
                    run.statuses.note(tick.t - run.origin, observer, status)
                show(count / study.ticks)
        run.crossings = sorted(study.limits, key=lambda one: one.urgency)
        notes(study.notes)

    def _plan(self, smooth: bool) -> Plan:
        return lay_out(design_observers(self._launch, self._options.scheme, smooth), in_process=True)

    def _estimates(self, run: RunData, end: float, study: Replay | None = None) -> None:
        smooth = self._options.smooth
        with reading_for(self._launch, self._log, self._how, self._options.allow_missing) as rows:
            study = study or (SmoothedReplay if smooth else Replay)(self._plan(smooth))
            run.statuses.owners = owners(study.plan.design)
            before: tuple[str, ...] = ()
            with closing(replayed(study, rows)) as ticks:
                for tick in ticks:
                    run.estimate(tick.t, self._names, tick.mean, tick.std)
                    if tick.statuses is not before:
                        for observer, status in zip(
                            study.statuses.observers, before := tick.statuses, strict=True
                        ):
                            run.statuses.note(tick.t - run.origin, observer, status)
                    for alarm in tick.alarms if run.length <= run.window[1] else ():
                        run.alarm(alarm)
                    if run.length > end:
                        break
            notes(study.notes())

    def _filter_again(self, run: RunData, study: ForecastStudy) -> None:
        """A forecast starts from the filters, which have not seen the readings that it is drawn over."""
        with (
            open_log(self._log, self._how, channels=self._launch.channels) as rows,
            closing(replayed(study.replay, rows)) as ticks,
        ):
            for tick in ticks:
                if tick.t - run.origin >= run.length:
                    break


def owners(design: Design) -> dict[str, str]:
    """The observer that publishes each state."""
    return {state: node.name for node in design.primaries for state in node.published}
