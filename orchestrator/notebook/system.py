"""`System`: builds a launch file from Python values, and runs its studies on arrays."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import networkx as nx
import numpy as np
import yaml
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ...graphs.arrays import Floats
from ...graphs.errors import InputError
from .. import launchfile
from ..launchfile import LaunchFile
from ..launchfile.forecast import horizon_ticks
from ..logs import Row
from ..planning import Plan, design, lay_out
from ..planning.widening import smoothing_design
from ..studies.forecasting import ForecastStudy
from ..studies.replay import Replay
from ..studies.simulation import check_held, simulate
from ..studies.smoothing import SmoothedReplay
from .arrays import check_results, covered, number, plan_rows, rows_of, sample_rows
from .results import Columns, EstimateSeries, ForecastSeries, Simulation, Statuses

_SCORES = ("state", "count", "rmse", "inside")


class System:
    """What a launch file describes. `sections` are that file's keys, with plain Python values."""

    def __init__(self, **sections: Any) -> None:
        text = yaml.safe_dump(_plain(sections), sort_keys=False, default_flow_style=None, width=math.inf)
        with _without_lines(text):
            self._take(launchfile.loads(text))

    @classmethod
    def load(cls, file: str | Path) -> Self:
        """A launch file, or an example by its name."""
        system, example = cls.__new__(cls), launchfile.examples().get(str(file))
        system._take(launchfile.load(example if example and not Path(file).is_file() else file))
        return system

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        *,
        period: float | None = None,
        defaults: Mapping[str, Any] | None = None,
        **sections: Any,
    ) -> Self:
        """A node with a `value` is a sink, and any other a vertex, which may have a `power` going into it.

        The other attributes of nodes and edges are their keys in a launch file; `pos` is left to networkx.
        Without `observers` the tree is built for you, and ticks every `period` seconds, or every second.
        """
        if period is not None and "observers" in sections:
            raise InputError("`period` has no effect beside `observers`", "Give the periods there.")
        names = {node: _name(node) for node in graph}
        if len(set(names.values())) < len(names):
            raise InputError("two nodes of the graph would have the same name", "Relabel them with text.")
        plant: dict[str, Any] = {
            "defaults": defaults or {},
            "vertices": {},
            "sinks": {},
            "sources": [],
            "edges": [],
        }
        for node, attributes in graph.nodes(data=True):
            keys = {key: value for key, value in attributes.items() if key != "pos"}
            if "power" in keys:
                plant["sources"].append({"into": names[node], "power": keys.pop("power")})
            plant["sinks" if "value" in keys else "vertices"][names[node]] = keys
        for source, target, keys in graph.edges(data=True):
            kind = keys.get("type", "conduction")
            if not graph.is_directed() and kind not in ("conduction", "convection", "radiation"):
                raise InputError(
                    f"an edge of type '{kind}' has a direction", "Use a DiGraph or a MultiDiGraph."
                )
            plant["edges"].append({"type": kind, "from": names[source], "to": names[target], **keys})
        sections["sensors"] = {
            channel: {**keys, "measures": names[keys["measures"]]} if keys.get("measures") in graph else keys
            for channel, keys in sections.get("sensors", {}).items()
        }
        sections.setdefault("observers", {"auto": {"periods": [1.0 if period is None else period]}})
        return cls(plant=plant, **sections)

    @property
    def text(self) -> str:
        """The launch file, to save and launch."""
        return self._launch.text

    def simulate(
        self,
        duration: float | None = None,
        *,
        t: ArrayLike | None = None,
        inputs: Mapping[str, ArrayLike] | None = None,
        seed: int | None = None,
        noise: bool = True,
    ) -> Simulation:
        """Run the scenario, or else with `inputs` that hold from the times `t`."""
        launch = self._launch
        if (t is None) != (inputs is None):
            raise InputError("`t` and `inputs` go together", "Give both, or neither.")
        duration = None if duration is None else number("duration", duration)
        if seed is not None and not isinstance(seed, Integral):
            raise InputError(f"the seed is {seed!r}", "Give a whole number from 0 up.")
        rows = None if t is None or inputs is None else [Row(*row) for row in rows_of(launch, t, inputs)]
        if rows and duration is None:
            duration = float(np.ptp(np.asarray(t, float))) + launch.period / 2
        check_held(launch, duration)
        with _without_lines(launch.text), threadpool_limits(1):
            steps = list(
                simulate(launch, launch.period, duration=duration, seed=seed, inputs=rows, noise=noise)
            )
        return Simulation(
            np.array([step.t for step in steps]),
            {name: np.array([step.channels.get(name, np.nan) for step in steps]) for name in launch.channels},
            self._columns([step.truth for step in steps]),
        )

    def estimate(
        self,
        t: ArrayLike,
        channels: Mapping[str, ArrayLike],
        *,
        scheme: str | None = None,
        smooth: bool = False,
    ) -> EstimateSeries:
        """Run the observers over a log.

        `t` has the samples' times in seconds, and `channels` an array or one number for each input and
        sensor, as its device would send it. NaN is a sample that did not come. `scheme` replaces the launch
        file's. With `smooth`, each estimate uses the later readings too.
        """
        launch = self._launch
        rows = sample_rows(launch, t, channels)
        check_results(launch, "the time that `t` covers", covered(launch, rows))
        replay = (SmoothedReplay if smooth else Replay)(self._plan(scheme, smooth))
        ticks, learnt = [], []
        with threadpool_limits(1):
            for tick in replay.run(rows):
                ticks.append(tick)
                if replay.parameters.names:
                    learnt.append(replay.parameters.latest())
        mean, std = np.reshape(learnt, (len(ticks), 2, len(replay.parameters.names))).transpose(1, 2, 0)
        if not ticks:
            raise InputError(
                f"`t` does not reach a multiple of the period, {launch.period:g} s", "Give it in seconds."
            )
        return EstimateSeries(
            np.array([tick.t for tick in ticks]),
            self._columns([tick.mean for tick in ticks]),
            self._columns([tick.std for tick in ticks]),
            [alarm for tick in ticks for alarm in tick.alarms],
            {
                name: {key: score[key] for key in _SCORES}
                for name, score in replay.synchronizer.scores.table().items()
            },
            replay.notes(),
            _statuses(replay.statuses.observers, [tick.statuses for tick in ticks]),
            dict(zip(replay.parameters.names, mean, strict=True)),
            dict(zip(replay.parameters.names, std, strict=True)),
        )

    def forecast(
        self,
        t: ArrayLike,
        channels: Mapping[str, ArrayLike],
        horizon: float | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        inputs_t: ArrayLike | None = None,
        scheme: str | None = None,
    ) -> ForecastSeries:
        """Run the observers over a log, and forecast the ticks after its end.

        `t`, `channels` and `scheme` are as for `estimate`. `horizon` is in seconds, and is by default the
        launch file's. `inputs` are planned values that hold from the times `inputs_t`, on the clock of `t`.
        Without those times each is one number, which holds from the log's last tick. Other inputs keep their
        last values, with bands that allow for them changing.
        """
        launch = self._launch
        if horizon is None:
            if not launch.forecast:
                raise InputError("no horizon was given", "Pass the seconds to look ahead.")
            horizon = launch.forecast.horizon
        if inputs is None and inputs_t is not None:
            raise InputError("`inputs_t` has no effect without `inputs`", "Give both, or neither.")
        horizon_ticks(horizon := number("horizon", horizon), launch)
        check_results(launch, "the horizon", horizon)
        rows = sample_rows(launch, t, channels)
        study, ticks, statuses = ForecastStudy(self._plan(scheme), horizon), [], []
        with threadpool_limits(1):
            for _ in study.estimates(rows):
                pass
            for tick in study.ahead(
                None if inputs is None else plan_rows(launch, inputs_t, inputs, study.origin)
            ):
                ticks.append(tick)
                statuses.append(tuple(study.statuses.values()))
        return ForecastSeries(
            np.array([tick.t for tick in ticks]),
            self._columns([tick.mean for tick in ticks]),
            self._columns([tick.std for tick in ticks]),
            study.origin,
            [crossing._asdict() for crossing in study.limits],
            _statuses(study.statuses, statuses),
            [*study.replay.notes(), *study.notes],
        )

    def _take(self, launch: LaunchFile) -> None:
        self._launch = launch
        self._plans: dict[tuple[str | None, bool], Plan] = {}

    def _plan(self, scheme: str | None, smooth: bool = False) -> Plan:
        if (scheme, smooth) not in self._plans:
            with _without_lines(self._launch.text):
                planned = (smoothing_design if smooth else design)(self._launch, scheme)
                self._plans[scheme, smooth] = lay_out(planned, in_process=True)
        return self._plans[scheme, smooth]

    def _columns(self, rows: list[Floats]) -> Columns:
        return dict(zip(self._launch.names, np.array(rows).T, strict=True))


def _statuses(observers: Iterable[str], rows: list[tuple[str, ...]]) -> Statuses:
    return dict(zip(observers, np.array(rows).T, strict=True))


def _name(node: Hashable) -> str:
    return "_".join(map(_name, node)) if isinstance(node, tuple) else str(node)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_name(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    if isinstance(value, type):
        return f"{value.__module__}:{value.__qualname__}"
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"a {type(value).__name__} cannot stand in a launch file", "Use numbers, text, lists and dicts."
    )


@contextmanager
def _without_lines(text: str) -> Iterator[None]:
    """Errors quote the offending line and give no number, since the user never saw the file."""
    try:
        yield
    except InputError as error:
        if error.file or not error.line:
            raise
        line = text.splitlines()[error.line - 1].strip()[:200]
        raise InputError(f"{error.problem}, at `{line}`", error.mend) from None
