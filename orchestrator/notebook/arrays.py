"""Checks a user's arrays, and makes rows of samples of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...graphs.arrays import Floats
from ...graphs.errors import InputError, listing, suggest
from ...nodes.intake.tick_buffer import LONGEST_GAP
from ..launchfile import LaunchFile
from ..studies import memory

_Rows = list[tuple[float, dict[str, Any]]]


def rows_of(launch: LaunchFile, t: ArrayLike, channels: Mapping[str, ArrayLike], label: str = "t") -> _Rows:
    """A NaN is left out of its row. `label` is the caller's name for `t`."""
    times = _numbers(label, t)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise InputError(
            f"`{label}` must be a row of finite times that do not go back", "Sort the samples by time."
        )
    columns = {}
    for name in channels:
        if name not in launch.channels:
            raise InputError(f"there is no channel '{name}'", suggest(str(name), launch.channels))
        if (values := _numbers(name, channels[name])).shape not in ((), times.shape):
            raise InputError(
                f"'{name}' has the shape {values.shape}, and `{label}` {times.shape}",
                "Give a value for each time, or one for all.",
            )
        columns[name] = np.broadcast_to(values, times.shape).tolist()
    return [
        (time, {name: values[row] for name, values in columns.items() if not math.isnan(values[row])})
        for row, time in enumerate(times.tolist())
    ]


def sample_rows(launch: LaunchFile, t: ArrayLike, channels: Mapping[str, ArrayLike]) -> _Rows:
    """A log, which must have every fused sensor."""
    rows = rows_of(launch, t, channels)
    if absent := [
        name for name, one in launch.channels.items() if one.role == "sensor" and name not in channels
    ]:
        raise InputError(f"there are no readings of {listing(absent)}", "To go without one, give it as NaN.")
    return rows


def plan_rows(
    launch: LaunchFile, t: ArrayLike | None, inputs: Mapping[str, ArrayLike], origin: float
) -> _Rows:
    """Without times, the inputs hold from the `origin`. A NaN becomes None, which a plan refuses."""
    if t is None and (arrays := [name for name in inputs if np.ndim(inputs[name])]):
        raise InputError(
            f"the plan has several values of {listing(arrays)}, and no times", "Give those as `inputs_t`."
        )
    rows = rows_of(launch, [origin] if t is None else t, inputs, "inputs_t")
    return [(time, dict.fromkeys(inputs) | values) for time, values in rows]


def number(name: str, value: Any) -> float:
    if isinstance(value, int):  # it may be too large for a float
        value = float(max(-1e300, min(value, 1e300)))
    if np.ndim(value) or np.asarray(value).dtype.kind not in "fiu":
        raise InputError(f"`{name}` is {value!r:.40}, which is not a number", "Give it in seconds.")
    return float(value)


def covered(launch: LaunchFile, rows: _Rows) -> float:
    """The seconds for which a replay gives estimates. It crosses a long gap in one step."""
    gaps = (later[0] - earlier[0] for earlier, later in pairwise(rows))
    return sum(gap if gap <= (LONGEST_GAP + 1) * launch.period else launch.period for gap in gaps)


def check_results(launch: LaunchFile, what: str, seconds: float) -> None:
    """Each tick's means and stds are held twice, as rows and as columns."""
    tick_bytes = memory.ROW + 4 * memory.ARRAY_VALUE * (len(launch.names) + len(launch.parameters))
    memory.check_ticks(
        what, seconds, launch.primary_period, tick_bytes, "use the commands, which write to files"
    )


def _numbers(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":  # dates would pass as counts of nanoseconds
        raise InputError(
            f"'{name}' is not made of numbers", "Give floats, with times in seconds and NaN for none."
        )
    return np.ma.filled(np.ma.asarray(values, float), np.nan)
