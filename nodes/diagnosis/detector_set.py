"""Drives the detectors of a batch of leaves. One that fails starts afresh, and stops nothing else."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...graphs.arrays import Floats, Mask
from ..estimators.base import Belief
from .base import Alarm, Detector, DetectorContext, DetectorInput

Memories = tuple[Any, ...]
"""One for each kind of detector."""
Statistics = list[tuple[int, str, Floats]]
"""By leaf and kind of detector."""
FRESH = "\0fresh"
"""In a checkpoint, stands for the memory of a detector that has none yet. None may be a real one."""


class Filters(Protocol):
    """The leaves' filters. A `belief` below is theirs, with a row for each leaf."""

    order: int

    def belief(self, batch: Any, index: int) -> Belief: ...


class ReadingBatch(NamedTuple):
    """A `DetectorInput` for each leaf, as padded rows."""

    u: Floats
    values: Floats
    variance: Floats
    barred: Mask


class DetectorBatch:
    """One kind of detector in each leaf, called one after another. Its memory is a tuple of theirs.

    A detector that can do better names a subclass of this as its `batch_type`.
    """

    def __init__(
        self, detectors: Sequence[Detector], contexts: Sequence[DetectorContext], filters: Filters
    ) -> None:
        self.detectors, self._contexts, self.filters = detectors, contexts, filters
        self.errors: dict[int, Exception] = {}
        """The last failure of each leaf's detector, for the caller to take."""

    def start(self, belief: Any) -> Any:
        return self.load([FRESH] * len(self.detectors), belief)

    def save(self, memory: Any) -> Sequence[Any]:
        """For a checkpoint: an entry for each leaf, which any batch that has that leaf can load."""
        return memory

    def load(self, memory: Any, belief: Any) -> Any:
        """From such entries, or from `FRESH`."""
        return tuple(
            one.start(self.filters.belief(belief, at)) if is_fresh(own) else own
            for at, (one, own) in enumerate(zip(self.detectors, memory, strict=True))
        )

    def predict(self, memory: Any, u: Floats, dt: float, belief: Any) -> Any:
        return self._each(memory, belief, lambda at, one, own: one.predict(own, self.inputs(u, at), dt))

    def update(self, memory: Any, readings: ReadingBatch, prior: Any) -> Any:
        return self._with_readings("update", memory, readings, prior)

    def review(self, memory: Any, readings: ReadingBatch, posterior: Any) -> Any:
        return self._with_readings("review", memory, readings, posterior)

    def widen(self, memory: Any, errors: dict[int, Floats], belief: Any, at_boundary: bool) -> Any:
        """For some leaves: columns of errors of the states, which have a known cause and are no fault."""
        return memory

    def members(self, memory: Any) -> Sequence[tuple[int, Any]]:
        """The leaves whose detectors may have something to say, each with its own memory."""
        return list(enumerate(memory))

    def with_members(self, memory: Any, members: dict[int, Any]) -> Any:
        """With new memories for all the leaves that `members` gave."""
        return tuple(members.values())

    def failed(self, index: int, error: Exception, belief: Any) -> Any:
        """Notes that a leaf's detector has raised, and gives it a fresh memory."""
        self.errors[index] = error
        return self.detectors[index].start(self.filters.belief(belief, index))

    def inputs(self, u: Floats, index: int) -> Floats:
        return u[index, : len(self._contexts[index].sources)]

    def sample(self, readings: ReadingBatch, index: int) -> DetectorInput | None:
        """None if the leaf has no reading."""
        m = len(self._contexts[index].sensors)
        if np.count_nonzero(np.isnan(values := readings.values[index, :m])) == m:
            return None
        return DetectorInput(
            self.inputs(readings.u, index), values, readings.variance[index, :m], readings.barred[index, :m]
        )

    def _with_readings(self, method: str, memory: Any, readings: ReadingBatch, belief: Any) -> Any:
        def call(index: int, detector: Detector, own: Any) -> Any:
            sample = self.sample(readings, index)
            return (
                getattr(detector, method)(own, sample, self.filters.belief(belief, index)) if sample else own
            )

        return self._each(memory, belief, call)

    def _each(self, memory: Any, belief: Any, call: Callable[[int, Detector, Any], Any]) -> Any:
        after = {}
        for index, own in self.members(memory):
            try:
                after[index] = call(index, self.detectors[index], own)
            except Exception as error:
                after[index] = self.failed(index, error, belief)
        return self.with_members(memory, after)


def is_fresh(entry: Any) -> bool:
    return isinstance(entry, str) and entry == FRESH


class DetectorSet:
    """`kinds` has, for each kind of detector, that of each leaf."""

    def __init__(
        self, kinds: Mapping[str, Sequence[Detector]], contexts: Sequence[DetectorContext], filters: Filters
    ) -> None:
        self.kinds, self._order = kinds, filters.order
        self._batches: list[DetectorBatch] = [
            getattr(some[0], "batch_type", DetectorBatch)(some, contexts, filters) for some in kinds.values()
        ]

    def start(self, belief: Any) -> Memories:
        return tuple(batch.start(belief) for batch in self._batches)

    def save(self, memories: Memories) -> Memories:
        return tuple(batch.save(memory) for batch, memory in self._paired(memories))

    def load(self, memories: Memories, belief: Any) -> Memories:
        return tuple(batch.load(memory, belief) for batch, memory in self._paired(memories))

    def predict(self, memories: Memories, u: Floats, dt: float, belief: Any) -> Memories:
        return tuple(batch.predict(memory, u, dt, belief) for batch, memory in self._paired(memories))

    def update(self, memories: Memories, readings: ReadingBatch, prior: Any) -> Memories:
        return tuple(batch.update(memory, readings, prior) for batch, memory in self._paired(memories))

    def review(self, memories: Memories, readings: ReadingBatch, posterior: Any) -> Memories:
        return tuple(batch.review(memory, readings, posterior) for batch, memory in self._paired(memories))

    def widen(
        self, memories: Memories, errors: dict[int, Floats], belief: Any, at_boundary: bool
    ) -> Memories:
        return tuple(
            batch.widen(memory, errors, belief, at_boundary) for batch, memory in self._paired(memories)
        )

    def left_out(self, memories: Memories, barred: Mask) -> Mask:
        """The sensors that the filters must not use: the `barred` ones, and those found faulty here."""
        faulty = barred.copy()
        for index, _, sensors in self._ask(memories, "left_out"):
            faulty[index, : len(sensors)] |= sensors
        return faulty

    def unmodelled(self, memories: Memories) -> tuple[Floats, Floats] | None:
        """What faults have added to the states, and its variance.

        Two detectors may have found the same fault, so only the first counts.
        """
        found = [
            (index, pair) for index, _, pair in self._ask(memories, "unmodelled") if np.isfinite(pair).all()
        ]
        if not found:
            return None
        both = np.zeros((2, len(self._batches[0].detectors), self._order))
        for index, pair in reversed(found):
            both[:, index, : len(pair[0])] = pair
        return both[0], both[1]

    def repaired_parameters(self, memories: Memories) -> dict[int, Floats]:
        """By leaf, for those that have just identified a fault, which may have been learnt as a parameter."""
        found = self._ask(memories, "repaired_parameters")
        return {index: theta for index, _, theta in found if np.isfinite(theta).all()}

    def alarms(self, memories: Memories) -> list[tuple[int, Alarm]]:
        return [
            (index, alarm._replace(key=f"{kind}:{alarm.key}"))
            for index, kind, alarms in self._ask(memories, "alarms")
            for alarm in alarms
        ]

    def statistics(self, memories: Memories) -> Statistics:
        return self._ask(memories, "statistics")

    def take_errors(self) -> dict[int, Exception]:
        errors = {index: error for batch in self._batches for index, error in batch.errors.items()}
        for batch in self._batches:
            batch.errors.clear()
        return errors

    def _paired(self, memories: Memories) -> zip[tuple[DetectorBatch, Any]]:
        return zip(self._batches, memories, strict=True)

    def _ask(self, memories: Memories, method: str) -> list[tuple[int, str, Any]]:
        """The answers that are not None, each with its leaf and kind. A detector that raises gives none."""
        answers = []
        for kind, (batch, memory) in zip(self.kinds, self._paired(memories), strict=True):
            for index, own in batch.members(memory):
                try:
                    if (answer := getattr(batch.detectors[index], method)(own)) is not None:
                        answers.append((index, kind, answer))
                except Exception as error:
                    batch.errors[index] = error
        return answers
