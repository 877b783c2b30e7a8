"""The last forecast of each observer."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...nodes.bus.fields import Fields, finite
from .history import Series, drawable


class StateForecast(NamedTuple):
    t: float
    """The time of the estimates that it starts from."""
    horizon: float
    series: Series
    limits: list[Fields]
    status: str


class ForecastMessage:
    """It is decoded only when a chart needs it, since most are replaced unseen."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    @cached_property
    def _body(self) -> Fields:
        return Fields.decode(self._payload)

    def of(self, state: str, run: float | None) -> StateForecast | None:
        """None if it is from another run, or has nothing to draw."""
        body = self._body
        columns = body.sequence("times"), body["mean"].sequence(state), body["std"].sequence(state)
        rows = [[finite(value) for value in row] for row in zip(*columns, strict=False)]
        times, mean, std = drawable(*np.array(rows, float).reshape(-1, 3).T)
        if body.number("run") != run or len(times) < 2 or not (np.diff(times) > 0).all():
            return None
        limits = [one for one in map(Fields, body.sequence("limits")) if one.text("state") == state]
        return StateForecast(times[0], times[-1] - times[0], (times, mean, std), limits, body.text("status"))
