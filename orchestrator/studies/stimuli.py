"""What drives a simulated plant: the scenario's inputs, and a log's."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...graphs.arrays import Floats, indices
from ...graphs.errors import InputError
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression
from ...nodes.intake.settings import Channel
from ..launchfile import Steps, Wander
from ..logs import Row


class ScenarioInputs:
    """The scenario's inputs, tick by tick. They change only on ticks, so the ticks' samples tell all."""

    def __init__(
        self, inputs: Mapping[str, Expression | Wander | Steps], period: float, random: np.random.Generator
    ) -> None:
        wanders = {name: entry for name, entry in inputs.items() if isinstance(entry, Wander)}
        steps = {name: entry for name, entry in inputs.items() if isinstance(entry, Steps)}
        formulas = {name: entry for name, entry in inputs.items() if not isinstance(entry, Wander | Steps)}
        self._names = [*wanders, *formulas]
        self._wanderers = _RandomInputs(list(wanders.values()), period, random)
        self._evaluator = Evaluator(list(formulas.values()), ["t"])
        self._steps = deque(
            sorted((time, name, value) for name, entry in steps.items() for time, value in entry.steps)
        )
        self._stepped: dict[str, float] = {}

    def next(self, elapsed: float) -> dict[str, float]:
        values = np.concatenate([self._wanderers.next(), self._evaluator(np.array([elapsed]))])
        for index in np.flatnonzero(~np.isfinite(values)):
            raise InputError(
                f"the scenario's '{self._names[index]}' has no finite value at t = {elapsed:g}",
                "Look for a division by zero, or the root or logarithm of a negative number.",
            )
        while self._steps and self._steps[0][0] <= elapsed:
            _, name, value = self._steps.popleft()
            self._stepped[name] = value
        return dict(zip(self._names, values.tolist(), strict=True)) | self._stepped


class _RandomInputs:
    """Each picks one of its intervals and a point in it: `between` is one interval, `among` many points."""

    def __init__(self, wanders: list[Wander], period: float, random: np.random.Generator) -> None:
        choices = [
            [wander.between] if wander.between else [(value, value) for value in wander.among]
            for wander in wanders
        ]
        self._low, self._high = np.array([ends for own in choices for ends in own]).reshape(-1, 2).T
        self._count = indices(map(len, choices))
        self._first = np.cumsum(self._count) - self._count
        self._chance = -np.expm1(-period / np.array([wander.hold for wander in wanders]))
        self._random = random
        self._values = np.full(len(wanders), np.nan)

    def next(self) -> Floats:
        jump, which, where = self._random.random((3, len(self._values)))
        picked = self._first + (which * self._count).astype(np.intp)
        drawn = self._low[picked] + where * (self._high[picked] - self._low[picked])
        self._values = np.where((jump < self._chance) | np.isnan(self._values), drawn, self._values)
        return self._values


class LogPlayback:
    """A log's rows, converted and screened as the bus would, and handed out in order of time."""

    def __init__(self, rows: Iterable[Row], channels: Mapping[str, Channel]) -> None:
        self._rows = iter(rows)
        self._channels = channels
        self._ahead = next(self._rows, None)
        self.latest = -math.inf
        """The stamp of the last row handed out."""

    @property
    def ended(self) -> bool:
        return self._ahead is None

    @property
    def next_time(self) -> float:
        """The stamp of the next row, or else of the last."""
        return self.latest if self._ahead is None or self._ahead.t is None else self._ahead.t

    def until(self, time: float) -> Iterator[tuple[float, dict[str, float]]]:
        """The rows not yet handed out that are stamped up to `time`."""
        while (row := self._ahead) is not None:
            if row.t is None:
                raise InputError("the log of inputs has no time", "Give the seconds between rows with --dt.")
            if row.t > time:
                return
            self._ahead = next(self._rows, None)
            self.latest = max(self.latest, row.t)
            yield self.latest, self._usable(row)

    def _usable(self, row: Row) -> dict[str, float]:
        values = {
            name: self._channels[name].usable(sent)
            for name, sent in row.values.items()
            if name in self._channels
        }
        return {name: value for name, value in values.items() if value is not None}
