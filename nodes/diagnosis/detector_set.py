"""The detectors of one leaf, driven together. One that fails starts afresh, and stops nothing else."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Mask
from ..estimators.base import Belief, Estimator
from .base import Alarm, Detector, DetectorInput

Memories = tuple[Any, ...]


class DetectorSet:
    """`detectors` go by kind. `error` is the last failure, for the caller to take."""

    def __init__(self, detectors: Sequence[tuple[str, Detector]]) -> None:
        self.detectors = detectors
        self.error: Exception | None = None

    def start(self, belief: Belief) -> Memories:
        return tuple(detector.start(belief) for _, detector in self.detectors)

    def predict(self, memories: Memories, u: Floats, dt: float, belief: Belief) -> Memories:
        return self._each(memories, belief, lambda detector, memory: detector.predict(memory, u, dt))

    def update(self, memories: Memories, sample: DetectorInput, prior: Belief) -> Memories:
        return self._each(memories, prior, lambda detector, memory: detector.update(memory, sample, prior))

    def review(self, memories: Memories, sample: DetectorInput, posterior: Belief) -> Memories:
        return self._each(
            memories, posterior, lambda detector, memory: detector.review(memory, sample, posterior)
        )

    def left_out(self, memories: Memories, barred: Mask) -> Mask:
        for (_, detector), memory in zip(self.detectors, memories, strict=True):
            if (more := detector.left_out(memory)) is not None:
                barred = barred | more
        return barred

    def mended(self, memories: Memories, belief: Belief, estimator: Estimator) -> Belief:
        """With what faults have done to the states. An estimator with a memory can only be made to doubt."""
        for (_, detector), memory in zip(self.detectors, memories, strict=True):
            if (found := detector.unmodelled(memory)) is not None and np.isfinite(found).all():
                shift, variance = found
                if belief.memory is None:
                    mean = belief.mean.copy()
                    mean[: len(shift)] += shift
                    belief = estimator.widen(belief._replace(mean=mean), variance)
                else:
                    belief = estimator.widen(belief, variance + shift**2)
                break  # two detectors may have found the same fault
        return belief

    def alarms(self, memories: Memories) -> list[Alarm]:
        return [
            alarm._replace(key=f"{kind}:{alarm.key}")
            for (kind, detector), memory in zip(self.detectors, memories, strict=True)
            for alarm in detector.alarms(memory)
        ]

    def _each(self, memories: Memories, belief: Belief, call: Callable[[Detector, Any], Any]) -> Memories:
        after = []
        for (_, detector), memory in zip(self.detectors, memories, strict=True):
            try:
                after.append(call(detector, memory))
            except Exception as error:
                self.error = error
                after.append(detector.start(belief))
        return tuple(after)
