"""What `fit` prints: the values, which of them the logs cannot identify, and the scores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ....graphs.errors import listing
from ...fitting import Fitted, Run, Score, Scorer, Sketch, doubts, innovations, spreads
from ...launchfile import LaunchFile
from ..common.opening import design_observers
from ..common.terminal import notes, progress


def value_lines(sketch: Sketch, fitted: Fitted) -> Iterator[str]:
    width = max(len("value"), *(len(mark.name) for mark in sketch.marks))
    yield f"{'value':{width}}  line      guess     fitted  give or take"
    for mark, value, std in zip(sketch.marks, fitted.values, spreads(fitted.information), strict=True):
        spread = f"{100 * std:.2g} %" if std < 0.5 else f"a factor of {math.exp(std):.2g}"
        spread = spread if std < 2 else "unknown"
        yield f"{mark.name:{width}}  {mark.line:4}  {mark.guess:9.4g}  {value:9.4g}  {spread}"
    yield ""
    if not (found := doubts(fitted.information)):
        yield "The logs pin down every value."
        return
    yield "The logs cannot pin these down, so they lean on your guesses:"
    for doubt in found:
        names = listing((sketch.marks[index].name for index in doubt.members), len(doubt.members))
        if doubt.common_scale:
            yield f"- the common scale of {names}. Remove the tilde from one that you know."
        elif len(doubt.members) > 1:
            yield f"- {names}, which trade off against each other."
    if alone := [sketch.marks[doubt.members[0]].name for doubt in found if len(doubt.members) == 1]:
        yield f"- {listing(alone, len(alone))}, which the readings show too faintly."


def score_lines(
    before: LaunchFile,
    after: LaunchFile,
    logs: Mapping[str, Sequence[Any]],
    runs: Sequence[Run],
    every: int | None,
) -> Iterator[str]:
    witnesses = [name for name, one in before.channels.items() if one.role == "validation"]
    if any(len(run.samples[name][0]) for run in runs for name in witnesses):
        old, new = _replayed(before, logs, "the guesses"), _replayed(after, logs, "the fit")
        yield "Validation sensors in the test logs, through replay:"
    else:
        (old, ahead), (new, _) = innovations(before, runs, every), innovations(after, runs, every)
        yield f"The test logs have no validation sensor. Fused ones, as predicted {ahead:g} s ahead:"
    width = max(map(len, ["sensor", *new]))
    yield f"{'sensor':{width}}  RMSE before     after  in 95 % band before  after"
    totals = "all", sum(old.values(), Score()), sum(new.values(), Score())
    for name, was, now in (*((name, old.get(name, Score()), new[name]) for name in new), totals):
        if was.count and now.count:
            yield f"{name:{width}}  {was.rmse:11.4g}  {now.rmse:8.4g}  {was.inside:19.1%}  {now.inside:6.1%}"


def _replayed(launch: LaunchFile, logs: Mapping[str, Sequence[Any]], what: str) -> dict[str, Score]:
    scorer = Scorer(design_observers(launch, None))
    for name, rows in logs.items():
        start, end = rows[0][0], rows[-1][0]
        with progress(f"Scoring {what} on {name}") as show:
            for t in scorer.run(rows):
                show((t - start) / (end - start))
        notes(f"with {what} on {name}, {text}" for text in scorer.notes)
    return scorer.sensors
