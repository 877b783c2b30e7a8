"""What `compare` prints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...studies.compare import SETTLING, LevelScore, SchemeResult
from ..common.layout import counted, number, paragraph, table
from .runs import Comparison

AGAINST = {
    "simulation": "the simulated truth",
    "truth": "the truth file",
    "validation": "the validation sensors",
    "centralized": "the centralized estimates",
}
_CAVEATS = {
    "validation": "Their own noise is part of the RMSE, and widens the bands.",
    "centralized": "These are distances from that filter, not errors. For errors, pass --truth, or mark "
    "a sensor `fuse: false`.",
}


def unit(comparison: Comparison) -> str:
    return comparison.units[0] if len(comparison.units) == 1 else "mixed units"


def data(comparison: Comparison) -> dict[str, Any]:
    return {
        "name": comparison.launch.name,
        "reference": comparison.against,
        "schemes": {
            scheme: {
                "ratio": _ratio(comparison, result),
                "largest_model": _largest(result),
                "seconds_per_tick": result.seconds_per_tick,
                "levels": {level: _scores(score) for level, score in result.levels.items()},
                "notes": result.notes,
            }
            for scheme, result in comparison.results.items()
        },
        "skipped": comparison.skipped,
    }


def lines(comparison: Comparison) -> Iterator[str]:
    results = comparison.results
    first = next(iter(results.values()))
    yield from paragraph(
        f"{comparison.launch.name}: {counted(len(first.times), 'tick')} of {comparison.source}, against "
        f"{AGAINST[comparison.against]} at {counted(first.levels[1].states, 'state')}. "
        f"The first {SETTLING:.0%} is not scored. {_CAVEATS.get(comparison.against, '')}"
    )
    yield ""
    units = unit(comparison).removesuffix(" units")
    rows = [
        ["", "RMSE", "ratio to", "in 95 %", "mean std", "largest", "CPU per"],
        ["scheme", units, "centralized", "band", units, "model", "tick, ms"],
    ]
    for scheme, result in results.items():
        one, ratio = result.levels[1], _ratio(comparison, result)
        rows.append(
            [
                scheme,
                number(one.rmse),
                "-" if ratio is None else f"{ratio:.3f}" if ratio < 10 else number(ratio),
                f"{one.coverage:.1%}",
                number(one.std),
                str(_largest(result)),
                number(1e3 * result.seconds_per_tick),
            ]
        )
    yield from table(rows, "<>>>>>>")

    yield ""
    yield from paragraph(
        "By level: 1 is the file's own states, and any higher one the parents' super-states. "
        "Normalised is the mean of |error / value|, which depends on the unit."
    )
    rows = [["scheme", "level", "states", "RMSE", "in band", "normalised", "worst state"]]
    for scheme, result in results.items():
        for level, one in result.levels.items():
            place = [scheme if level == 1 else "", str(level), str(one.states)]
            normalised = [number(one.normalised), number(one.worst_normalised)]
            rows.append([*place, number(one.rmse), f"{one.coverage:.1%}", *normalised])
    yield from table(rows, "<>>>>>>")

    yield ""
    for reason in dict.fromkeys(comparison.skipped.values()):
        some = [scheme for scheme, why in comparison.skipped.items() if why == reason]
        yield from paragraph(f"note: skipped {' and '.join(some)}: {reason}", rest="  ")
    for note in dict.fromkeys(note for result in results.values() for note in result.notes):
        some = [scheme for scheme, result in results.items() if note in result.notes]
        who = "" if len(some) == len(results) else f"{', '.join(some)}: "
        yield from paragraph(f"note: {who}{note}", rest="  ")


def _scores(score: LevelScore) -> dict[str, float]:
    return {
        "states": score.states,
        "rmse": score.rmse,
        "inside": score.coverage,
        "mean_std": score.std,
        "normalised": score.normalised,
        "worst_normalised": score.worst_normalised,
    }


def _ratio(comparison: Comparison, result: SchemeResult) -> float | None:
    central = comparison.results.get("centralized")
    return result.levels[1].rmse / central.levels[1].rmse if central and central.levels[1].rmse else None


def _largest(result: SchemeResult) -> int:
    return max(len(node.model.states) for node in result.plan.design.nodes)
