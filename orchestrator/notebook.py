"""A system built and run from Python, on arrays, with no file and no process."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import networkx as nx
import numpy as np
import yaml
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from ..graphs.arrays import Floats
from ..graphs.errors import InputError, listing, suggest
from . import launchfile
from .launchfile import LaunchFile
from .logs import Row
from .planning import Plan, design, lay_out
from .studies.replay import Replay
from .studies.simulation import simulate

Columns = dict[str, Floats]
_SCORES = ("state", "count", "rmse", "inside")


@dataclass(frozen=True)
class Simulation:
    """Each array has an entry for each of `t`."""

    t: Floats
    channels: Columns
    """Inputs and sensors, as their devices would send them."""
    truth: Columns


@dataclass(frozen=True)
class EstimateSeries:
    """Each array has an entry for each of `t`, which are the ticks."""

    t: Floats
    mean: Columns
    std: Columns
    alarms: list[dict[str, Any]]
    """As on the bus."""
    validation: dict[str, dict[str, Any]]
    """For each validation sensor: its `state`, and the `count`, `rmse` and share `inside` of its readings."""
    notes: list[str]
    """What was dropped, repaired or degraded, and when."""
    status: dict[str, NDArray[np.str_]]
    """For each leaf: its status at each tick, such as `ok`."""
    parameters: Columns
    """The learnt value of each parameter that has a tolerance, and in `parameters_std` its std."""
    parameters_std: Columns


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
        rows = None if t is None or inputs is None else [Row(*row) for row in self._rows(t, inputs)]
        if rows and duration is None:
            duration = float(np.ptp(np.asarray(t, float))) + launch.period / 2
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
        self, t: ArrayLike, channels: Mapping[str, ArrayLike], *, scheme: str | None = None
    ) -> EstimateSeries:
        """Run the observers over samples stamped `t`. NaN is a sample that did not come."""
        launch = self._launch
        rows = self._rows(t, channels)
        if absent := [
            name for name, one in launch.channels.items() if one.role == "sensor" and name not in channels
        ]:
            raise InputError(
                f"there are no readings of {listing(absent)}", "To go without one, give it as NaN."
            )
        if scheme not in self._plans:
            with _without_lines(launch.text):
                self._plans[scheme] = lay_out(design(launch, scheme), in_process=True)
        replay = Replay(self._plans[scheme])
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
            dict(zip(replay.statuses.observers, np.array([tick.statuses for tick in ticks]).T, strict=True)),
            dict(zip(replay.parameters.names, mean, strict=True)),
            dict(zip(replay.parameters.names, std, strict=True)),
        )

    def _take(self, launch: LaunchFile) -> None:
        self._launch = launch
        self._plans: dict[str | None, Plan] = {}

    def _columns(self, rows: list[Floats]) -> Columns:
        return dict(zip(self._launch.names, np.array(rows).T, strict=True))

    def _rows(self, t: ArrayLike, channels: Mapping[str, ArrayLike]) -> list[tuple[float, dict[str, Any]]]:
        times = _numbers("t", t)
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise InputError(
                "`t` must be a row of finite times that do not go back", "Sort the samples by time."
            )
        columns = {}
        for name in channels:
            if name not in self._launch.channels:
                raise InputError(f"there is no channel '{name}'", suggest(str(name), self._launch.channels))
            if (values := _numbers(name, channels[name])).shape not in ((), times.shape):
                raise InputError(
                    f"'{name}' has the shape {values.shape}, and `t` {times.shape}",
                    "Give a value for each time, or one for all.",
                )
            columns[name] = np.broadcast_to(values, times.shape).tolist()
        return [
            (time, {name: values[row] for name, values in columns.items() if not math.isnan(values[row])})
            for row, time in enumerate(times.tolist())
        ]


def _numbers(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":  # dates would pass as counts of nanoseconds
        raise InputError(
            f"'{name}' is not made of numbers", "Give floats, with times in seconds and NaN for none."
        )
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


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
