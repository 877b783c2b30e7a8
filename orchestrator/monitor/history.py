"""The recent estimates of one observer, in bounded memory."""

from __future__ import annotations

import numpy as np

from ...nodes.bus.fields import Fields, finite

LENGTH = 240  # Estimates: two for each cell of a chart 120 wide. Memory is this many for every state.

Series = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Times, means and standard deviations."""


def drawable(times: np.ndarray, mean: np.ndarray, std: np.ndarray) -> Series:
    """The points that have a mean. An unknown std is 0."""
    known = np.abs(mean) < 1e150  # beyond that, scaling overflows
    return times[known], mean[known], np.fmin(np.fmax(std[known], 0.0), 1e150)


class EstimateHistory:
    """A ring of the last `LENGTH` estimates of a run. A value that was not given is NaN."""

    def __init__(self, states: list[str]) -> None:
        self.run: float | None = None
        self.count = 0
        self._states = states
        self._times = np.empty(LENGTH)
        self._values = np.empty((LENGTH, 2, len(states)))

    def clear(self) -> None:
        self.count = 0

    def take_over(self, old: EstimateHistory) -> None:
        """Begin with what another history has of these states."""
        self.run, self.count, self._times = old.run, old.count, old._times.copy()
        columns = {state: column for column, state in enumerate(old._states)}
        for column, state in enumerate(self._states):
            self._values[..., column] = old._values[..., columns[state]] if state in columns else np.nan

    def add(self, estimate: Fields) -> None:
        t, run = estimate.number("t"), estimate.number("run")
        if t is None:
            return
        if self.count:
            last = self._times[(self.count - 1) % LENGTH]
            if run != self.run or t < last:
                self.clear()
            elif t == last:
                self.count -= 1
        slot = self.count % LENGTH
        self._times[slot] = t
        self._values[slot] = [
            [finite(given.get(state)) for state in self._states]
            for given in (estimate["mean"].raw, estimate["std"].raw)
        ]
        self.run = run
        self.count += 1

    def latest(self, column: int) -> tuple[float | None, float | None]:
        """The last mean and standard deviation of one state."""
        if not self.count:
            return None, None
        mean, std = self._values[(self.count - 1) % LENGTH, :, column]
        return finite(mean), finite(std)

    def series(self, column: int) -> Series:
        """The times, means and standard deviations of one state, oldest first, where it has a mean."""
        slots = np.arange(max(0, self.count - LENGTH), self.count) % LENGTH
        return drawable(self._times[slots], *self._values[slots, :, column].T)
