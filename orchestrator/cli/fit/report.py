"""What `fit` prints: the values, which of them the logs cannot identify, what tests the bands, and scores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from ....graphs.errors import listing
from ...fitting import (
    BLOCKS,
    FitResult,
    ParametricFile,
    ReplayScorer,
    ScoredLog,
    ScoreSums,
    filter_scores,
    is_linear,
    log_stds,
    loose_groups,
    percent,
    unvalidated_states,
)
from ...launchfile import LaunchFile
from ..common.layout import paragraph
from ..common.opening import design_observers
from ..common.terminal import notes, progress

_LEAST_HELD = 0.85
"""A smaller share of the readings in a 95 % band earns a warning. Normal errors give this share when the
band is a quarter too narrow."""


def value_lines(sketch: ParametricFile, fitted: FitResult) -> Iterator[str]:
    width = max(len("value"), *(len(parameter.name) for parameter in sketch.parameters))
    yield f"{'value':{width}}  line      guess     fitted  {'give or take':15}  tolerance"
    for parameter, value, std, tolerance in zip(
        sketch.parameters, fitted.values, log_stds(fitted.information), fitted.tolerances, strict=True
    ):
        spread = f"{100 * std:.2g} %" if std < 0.5 else f"a factor of {math.exp(std):.2g}"
        spread = spread if std < 2 else "unknown"
        if tolerance:
            spread = f"{spread:15}  {percent(tolerance):>7} %"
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


def band_lines(launch: LaunchFile, fitted: FitResult) -> Iterator[str]:
    """How the bands did in the cross-validation, and which states no sensor tests."""
    scores = fitted.cross_validation
    validation = [one for name, one in scores.items() if launch.channels[name].role == "validation"]
    total = sum(validation or scores.values(), ScoreSums())
    if fitted.tolerances.any() and total.count:
        yield from paragraph(
            f"The tolerances are sized by leaving out each of {BLOCKS} blocks of the logs in turn. There the "
            f"{'validation' if validation else 'fused'} sensors have an RMSE of {total.rmse:.3g}, and the "
            f"bands hold {100 * total.inside:.1f} % of their readings."
        )
    unread, fused = unvalidated_states(launch, scores)
    if not unread and not fused:
        yield "A sensor validates every state."
        return
    yield "No sensor validates these states:"
    if unread:
        names = listing(unread, len(unread))
        yield from paragraph(f"{names}, whose estimates and bands rest on the model alone.", "- ", "  ")
    if fused:
        yield from paragraph(f"{listing(fused, len(fused))}, which only fused sensors read.", "- ", "  ")


def score_lines(
    sketch: ParametricFile, fitted: FitResult, after: LaunchFile, logs: Sequence[ScoredLog], every: int | None
) -> tuple[list[str], list[str]]:
    """The scores of the guesses and of the fitted file `after`, and warnings about the latter."""
    before, runs = sketch.launch, [log.run for log in logs]
    ends = [bool(run.first_scored) for run in runs]
    where = "held-out ends" if all(ends) else "test logs and held-out ends" if any(ends) else "test logs"
    validation = [name for name, one in before.channels.items() if one.role == "validation"]
    if any(run.scores(name) for run in runs for name in validation):
        # A replay takes as long as much of the fit, and the guesses' score is only a yardstick.
        old: dict[str, ScoreSums] = {}
        how = "through replay"
        if is_linear(sketch):
            with suppress(ArithmeticError):  # a replay copes with inputs that make a coefficient impossible
                old, _ = filter_scores(sketch, sketch.guesses, runs, every)
                how = "through replay (before: by the fit's own filter)"
        old, new = old or _replayed(before, logs, "the guesses"), _replayed(after, logs, "the fit")
        old = {name: old[name] for name in validation if name in old}
        heading = f"Validation sensors in the {where}, {how}:"
    else:
        old, ahead = filter_scores(sketch, sketch.guesses, runs, every)
        new, _ = filter_scores(sketch, fitted.values, runs, every, fitted.tolerances)
        heading = f"The {where} have no validation sensor. Fused ones, as predicted {ahead:g} s ahead:"
    return [heading, *_score_table(old, new)], list(coverage_warnings(new, where))


def coverage_warnings(scores: Mapping[str, ScoreSums], where: str) -> Iterator[str]:
    """Says if the bands hold too few readings, of all sensors together or of any one."""
    total = sum(scores.values(), ScoreSums())
    low = [f"{name} ({100 * one.inside:.0f} %)" for name, one in scores.items() if one.inside < _LEAST_HELD]
    advice = "Fit on logs that cover those conditions, or add to the model what it lacks."
    if not total.count:
        yield f"no reading in the {where} could be scored, so the bands are untested."
    elif total.inside < _LEAST_HELD:
        yield (
            f"the bands are too narrow: they hold only {100 * total.inside:.0f} % of the readings in the "
            f"{where}, and should hold 95 %. Too few are inside for {listing(low, len(low))}. {advice}"
        )
    elif low:
        yield f"in the {where}, the 95 % bands hold too few readings of {listing(low, len(low))}. {advice}"


def _score_table(old: Mapping[str, ScoreSums], new: Mapping[str, ScoreSums]) -> Iterator[str]:
    width = max(map(len, ["sensor", *new]))
    yield f"{'sensor':{width}}  RMSE before     after  in 95 % band before  after"
    totals = "all", sum(old.values(), ScoreSums()), sum(new.values(), ScoreSums())
    for name, was, now in (*((name, old.get(name, ScoreSums()), new[name]) for name in new), totals):
        if was.count and now.count:
            yield f"{name:{width}}  {was.rmse:11.4g}  {now.rmse:8.4g}  {was.inside:19.1%}  {now.inside:6.1%}"


def _replayed(launch: LaunchFile, logs: Sequence[ScoredLog], what: str) -> dict[str, ScoreSums]:
    scorer = ReplayScorer(design_observers(launch, None))
    for rows, run in logs:
        name, start, end = run.name, rows[0][0], rows[-1][0]
        with progress(f"Scoring {what} on {name}") as show:
            for t in scorer.run(rows):
                show((t - start) / (end - start))
        notes(f"with {what} on {name}, {text}" for text in scorer.notes)
    return scorer.sensors
