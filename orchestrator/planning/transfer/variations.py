"""What may have been otherwise in a filter's past than the old file took it to be, or than it is now."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ....graphs.arrays import Floats
from ....nodes.core.spec import log_std
from .channels import ChannelChange
from .record import PlantRecord
from .systems import Versions


class Variations:
    """`ranges` are the inputs' as they were stored, and `carried` the parameters that go on."""

    def __init__(
        self,
        records: tuple[PlantRecord, PlantRecord],
        channels: ChannelChange,
        ranges: Mapping[str, Floats],
        carried: Collection[str],
    ) -> None:
        self._old, self._new = old, new = records
        self._channels, conversions = channels, channels.conversions
        self.ranges = {
            name: (pair, how.scale * pair + how.offset if (how := conversions.get(name)) else pair)
            for name, pair in sorted(ranges.items())  # or the samples would depend on the packing
        }
        """By input: the least and the greatest value, as the old file and as the new one has them."""
        self.input_noise = {
            name: std
            for name, how in conversions.items()
            if (std := _excess(new.channels[name].noise, old.channels[name].noise * how.scale))
        }
        """By input: the std of the noise that only the new file states."""
        self.parameters = {
            name: log_std(tolerance) for name, (_, tolerance) in new.parameters.items() if name not in carried
        }
        """By factor: the std of the logarithm, for those that the old estimate did not allow for."""

    def of_sensors(self, v: Versions, settled: Floats) -> tuple[Floats, Floats]:
        """By sensor of the old system: the noise that only the new file states, and how much more its last
        reading now differs from the estimate."""
        noise, bias = np.zeros((2, len(v.old.sensors)))
        expected = dict(zip(v.new.sensors, v.new.readings(settled, v.new_values).tolist(), strict=True))
        before, read = v.old.readings(v.mean, v.old_values), self._channels.converted(v.old_values)
        for at, name in enumerate(v.old.sensors):
            if name in expected:
                # A sensor that is converted as the states are has not been corrected.
                how = self._channels.conversions[name]
                scale = how.scale if any(map(how.is_like, self._channels.units)) else 1.0
                noise[at] = _excess(self._new.channels[name].std / scale, self._old.channels[name].std)
                now, then = read.get(name, math.nan), v.old_values.get(name, math.nan)
                bias[at] = (now - expected[name]) / scale - (then - before[at])
        return noise, np.nan_to_num(bias)


def _excess(std: float, before: float) -> float:
    return math.sqrt(max(std**2 - before**2, 0.0))
