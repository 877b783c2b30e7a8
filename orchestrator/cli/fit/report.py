"""What `fit` prints: the values, which of them the logs cannot identify, and the scores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ....graphs.arrays import Floats
from ....graphs.errors import listing
from ...fitting import (
    FitResult,
    LoggedRun,
    ParametricFile,
    ReplayScorer,
    ScoreSums,
    filter_scores,
    is_linear,
    log_stds,
    loose_groups,
)
from ...launchfile import LaunchFile
from ..common.opening import design_observers
from ..common.terminal import notes, progress


def value_lines(sketch: ParametricFile, fitted: FitResult) -> Iterator[str]:
    width = max(len("value"), *(len(parameter.name) for parameter in sketch.parameters))
    yield f"{'value':{width}}  line      guess     fitted  give or take"
    for parameter, value, std in zip(
        sketch.parameters, fitted.values, log_stds(fitted.information), strict=True
    ):
        spread = f"{100 * std:.2g} %" if std < 0.5 else f"a factor of {math.exp(std):.2g}"
        spread = spread if std < 2 else "unknown"
        yield f"{parameter.name:{width}}  {parameter.line:4}  {parameter.guess:9.4g}  {value:9.4g}  {spread}"
    yield ""
    if not (found := loose_groups(fitted.information)):
        yield "The logs pin down every value."
        return
    yield "The logs cannot pin these down, so they lean on your guesses:"
    for group in found:
        names = listing((sketch.parameters[index].name for index in group.members), len(group.members))
        if group.common_scale:
            yield f"- the common scale of {names}. Remove the tilde from one that you know."
        elif len(group.members) > 1:
            yield f"- {names}, which trade off against each other."
    if alone := [sketch.parameters[group.members[0]].name for group in found if len(group.members) == 1]:
        yield f"- {listing(alone, len(alone))}, which the readings show too faintly."


def score_lines(
    sketch: ParametricFile,
    values: Floats,
    after: LaunchFile,
    logs: Mapping[str, Sequence[Any]],
    runs: Sequence[LoggedRun],
    every: int | None,
) -> Iterator[str]:
    """The scores of the guesses, and of the file `after`, which has the `values`."""
    before = sketch.launch
    validation = [name for name, one in before.channels.items() if one.role == "validation"]
    if any(len(run.samples[name][0]) for run in runs for name in validation):
        # A replay takes as long as much of the fit, and the guesses' score is only a yardstick.
        old: dict[str, ScoreSums] = {}
        how = "through replay"
        if is_linear(sketch):
            with suppress(ArithmeticError):  # a replay copes with inputs that make a coefficient impossible
                old, _ = filter_scores(sketch, sketch.guesses, runs, every)
                how = "through replay (before: by the fit's own filter)"
        old, new = old or _replayed(before, logs, "the guesses"), _replayed(after, logs, "the fit")
        old = {name: old[name] for name in validation if name in old}
        yield f"Validation sensors in the test logs, {how}:"
    else:
        old, ahead = filter_scores(sketch, sketch.guesses, runs, every)
        new, _ = filter_scores(sketch, values, runs, every)
        yield f"The test logs have no validation sensor. Fused ones, as predicted {ahead:g} s ahead:"
    width = max(map(len, ["sensor", *new]))
    yield f"{'sensor':{width}}  RMSE before     after  in 95 % band before  after"
    totals = "all", sum(old.values(), ScoreSums()), sum(new.values(), ScoreSums())
    for name, was, now in (*((name, old.get(name, ScoreSums()), new[name]) for name in new), totals):
        if was.count and now.count:
            yield f"{name:{width}}  {was.rmse:11.4g}  {now.rmse:8.4g}  {was.inside:19.1%}  {now.inside:6.1%}"


def _replayed(launch: LaunchFile, logs: Mapping[str, Sequence[Any]], what: str) -> dict[str, ScoreSums]:
    scorer = ReplayScorer(design_observers(launch, None))
    for name, rows in logs.items():
        start, end = rows[0][0], rows[-1][0]
        with progress(f"Scoring {what} on {name}") as show:
            for t in scorer.run(rows):
                show((t - start) / (end - start))
        notes(f"with {what} on {name}, {text}" for text in scorer.notes)
    return scorer.sensors
