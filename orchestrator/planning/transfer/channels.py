"""Brings the channels' held values, and what is known of the inputs' timing, over to a new launch file."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ....graphs.arrays import Floats
from ....nodes.core.messages import NEVER, Key, MeasurementSet
from ....nodes.intake.grid import Grid
from ....nodes.intake.settings import Channel
from ....nodes.intake.timeouts import InputHistory
from .record import PlantRecord
from .units import SAME, Conversion

_LEAST_TIMEOUT = 10.0  # ticks, as for any input that is learnt to be periodic, or has only had its default
_INTERVALS = slice(3, None)  # the rows of the statistics that are in ticks
_CALIBRATION = 0.5  # the share by which a new `scale` and `offset` may change a value that is still held


class ChannelChange:
    """`old` is None if the stored channels are not known."""

    def __init__(self, old: PlantRecord | None, new: Mapping[str, Channel], period: float) -> None:
        self._old, self._new = old.channels if old else {}, new
        self._grids = Grid(old.period if old else period), Grid(period)
        self._ratio = self._grids[0].period / period
        self.conversions: dict[str, Conversion] = {}
        """For each channel of both files: what the same sample now gives."""
        for name, one in new.items():
            if before := self._old.get(name):
                scale = one.scale / before.scale
                self.conversions[name] = Conversion(scale, one.offset - scale * before.offset)
        self.edited = {
            name
            for name, how in self.conversions.items()
            if how != SAME or new[name].measures != self._old[name].measures
        }
        """Those that now give other values, or measure something else."""
        self.units: Collection[Conversion] = ()
        """Those of the states."""

    def named(self, held: Floats) -> dict[str, float]:
        """A stored array, by name."""
        return dict(zip(self._old, held.tolist(), strict=False))

    def converted(self, values: Mapping[str, float]) -> dict[str, float]:
        """What the same samples give under the new file."""
        pairs = ((name, self.conversions.get(name)) for name in values)
        return {name: one.scale * values[name] + one.offset for name, one in pairs if one}

    def trusted(self, values: Mapping[str, float]) -> dict[str, float]:
        """Without the values that may no longer hold: after a large change of `scale` or `offset`, the
        publisher may have changed its unit too."""
        found = {}
        for name, value in self.converted(values).items():
            small = abs(value - values[name]) <= _CALIBRATION * abs(values[name])
            believed = small or any(map(self.conversions[name].is_like, self.units))
            if believed and self._new[name].min <= value <= self._new[name].max:
                found[name] = value
        return found

    def held(self, held: Floats | None) -> Floats:
        """With the default, or NaN, for each channel that has no value to go on with."""
        known = {} if held is None else self.trusted(self.named(held))
        lacking = (math.nan if one.default is None else one.default for one in self._new.values())
        return np.array([known.get(*pair) for pair in zip(self._new, lacking, strict=True)], float)

    def position(self, tick: float) -> float:
        """An old tick on the new grid. It is whole wherever it can be."""
        old, new = self._grids
        position = tick if self._ratio == 1 else new.position(old.seconds(tick))  # type: ignore[arg-type]
        return int(position) if position == int(position) else position

    def key(self, key: Key) -> Key:
        return key if key == NEVER else (key[0], math.floor(self.position(key[1])))

    def history(self, history: InputHistory | None, held: Floats | None) -> InputHistory | None:
        """An input that goes on with its value is as stale as it was."""
        if not history or held is None or not self._old:
            return None
        known = self.trusted(self.named(held))
        old = {name: at for at, name in enumerate(n for n, one in self._old.items() if one.role == "input")}
        inputs = {name: one for name, one in self._new.items() if one.role == "input"}
        places = np.array([old.get(name, -1) if name in known else -1 for name in inputs], np.intp)

        def taken(values: Floats, otherwise: Floats | float) -> Floats:
            padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
            return np.where(places >= 0, padded[..., places], otherwise)

        first = np.array([math.inf if one.default is None else _LEAST_TIMEOUT for one in inputs.values()])
        result = {
            "age": taken(history["age"] * self._ratio, 0.0),
            "timeout": taken(np.maximum(history["timeout"] * self._ratio, _LEAST_TIMEOUT), first),
        }
        if "statistics" in history:
            result["statistics"] = taken(history["statistics"], 0.0)
            result["statistics"][_INTERVALS] *= self._ratio
        return result

    def readings(self, tick: int, measured: MeasurementSet) -> tuple[float, dict[int, tuple[float, float]]]:
        """Samples of an old frame: their stamp in new ticks, and each new channel's value and count."""
        offset, channels, values, counts = measured
        old, new = list(self._old), {name: at for at, name in enumerate(self._new)}
        names = [old[at] if at < len(old) else "" for at in channels.tolist()]
        known = self.converted(dict(zip(names, values.tolist(), strict=True)))
        count = dict(zip(names, [1.0] * len(names) if counts is None else counts.tolist(), strict=True))
        stamp = self.position(tick) + offset * self._ratio
        return stamp, {new[name]: (value, count[name]) for name, value in known.items()}
