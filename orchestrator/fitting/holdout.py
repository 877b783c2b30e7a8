"""Splits a log into a part to fit on, and an end to score."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

from ...graphs.errors import InputError
from ..launchfile import LaunchFile
from .runs import LoggedRun, read_run

Row = tuple[float, Mapping[str, Any]]


class ScoredLog(NamedTuple):
    """A log to score: its rows for a replay, and the same as a run for the fit's own filter."""

    rows: Sequence[Row]
    run: LoggedRun


def hold_out(launch: LaunchFile, rows: Sequence[Row], name: str, share: float) -> tuple[LoggedRun, ScoredLog]:
    """The run to fit on, and the log in which only the last `share` of the time is scored.

    That log keeps its early inputs and fused readings, so the filter runs on from the fitted part.
    """
    whole = read_run(launch, rows, name)
    cut = rows[-1][0] - share * (rows[-1][0] - rows[0][0])
    count = bisect_right(rows, cut, key=itemgetter(0))
    try:
        early = read_run(launch, rows[:count], name)
    except InputError as error:
        raise InputError(
            f"before the part that --holdout keeps back, {error.problem}", "Hold out less.", file=name
        ) from None
    validation = {channel for channel, one in launch.channels.items() if one.role == "validation"}
    unscored = [(t, {key: row[key] for key in row if key not in validation}) for t, row in rows[:count]]
    scored = replace(whole, first_scored=early.ticks)
    if not any(scored.scores(channel) for channel, one in launch.channels.items() if one.role != "input"):
        raise InputError(
            f"there is no reading to score after t = {cut:.10g}", "Give --holdout a larger share.", file=name
        )
    return early, ScoredLog([*unscored, *rows[count:]], scored)
