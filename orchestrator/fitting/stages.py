"""The order in which values are fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.errors import InputError, listing
from ...nodes.intake.scores import BAND
from .cross_validation import held_out_errors
from .dependence import ParameterDependence
from .extended_predictor import ExtendedPredictor
from .free_parameters import ParametricFile
from .likelihood import StudentLikelihood
from .linear_predictor import LinearPlant, LinearPredictor
from .prediction import PredictionErrors, Predictor
from .runs import LEVELS, FitData, LoggedRun
from .score_sums import ScoreSums, score_sums
from .state_space import is_linear, matrix_channels
from .tolerances import size_tolerances, with_tolerances

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
MOST_STATES = 200
"""The fit runs one dense filter, whose time grows as the cube of the states."""
_STEPS = 2000
"""The default number of steps. The time grows in proportion, while close readings add little information."""
_ROUNDS = 25
"""The most trials in a stage. It bounds the time of a search that creeps, and a note says if it was
reached."""
_WORTH_WIDENING = 1.1
"""The 95 % point of 400 independent errors is itself uncertain by 5 %, so a smaller factor may be chance."""


@dataclass
class FitResult:
    values: Floats
    information: Floats
    """Fisher's information about the values' logarithms. It has no terms between physical values and noise
    levels."""
    notes: list[str]
    tolerances: Floats
    """The std of each value's logarithm that the bands are to carry, or zero for none."""
    cross_validation: dict[str, ScoreSums]
    """By sensor: its score on the blocks that were left out, in bands that have those tolerances."""


def _silent(label: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda fraction: None)


def prepare(
    sketch: ParametricFile, runs: Sequence[LoggedRun], every: int | None
) -> tuple[FitData, Callable[..., Predictor], list[str]]:
    """The data in steps, a maker of the predictors that suit the file, and notes on both for the user."""
    launch = sketch.launch
    if not is_linear(sketch):
        note = (
            "this is not a linear graph, so the fit takes every tick for one value at a time, which is slow"
        )
        data, notes = FitData(launch, runs, 1), [f"{note}; --every has no effect" if every else note]
        return data, partial(ExtendedPredictor, sketch, data), notes
    data, notes = FitData(launch, runs, every or math.ceil(sum(run.ticks for run in runs) / _STEPS)), []
    if data.every > 1:
        notes.append(f"the fit takes a reading of each sensor every {data.every} ticks; --every changes that")
    if data.coarsen(channels := sorted(matrix_channels(sketch.terms.compiled()))):
        notes.append(f"between readings, the fit holds {listing(channels)} at one of about {LEVELS} levels")
    return data, partial(LinearPredictor, LinearPlant(ParameterDependence(sketch), data)), notes


def fit(
    sketch: ParametricFile,
    runs: Sequence[LoggedRun],
    *,
    every: int | None = None,
    restart: float | None = None,
    progress: Progress = _silent,
    tell: Callable[[list[str]], None] = lambda notes: None,
) -> FitResult:
    """Fits the free parameters to some runs, with a reading `every` so many ticks.

    A free run finds the physical values from far off. The noise levels are fitted next, with the filter also
    started every `restart` seconds. That filter weighs the errors properly, so the physical values are
    refined through it, and then the noise levels once more. Last, cross-validation gives the physical values
    their tolerances. `tell` gets the notes that are known before the search.
    """
    launch = sketch.launch
    if len(launch.plant.vertices) > MOST_STATES:
        raise launch.error(
            f"the plant has {len(launch.plant.vertices)} states, and a fit takes at most {MOST_STATES}",
            "Fit a part at a time, with measured neighbours as sinks.",
        )
    if every and every > (ticks := max(run.ticks for run in runs)):
        raise InputError(
            f"--every is longer than the log, which has {ticks:,} ticks", f"Give from 1 to {ticks}."
        )
    data, predictor, notes = prepare(sketch, runs, every)
    tell(notes)
    physical = np.array([parameter.physical for parameter in sketch.parameters])
    result = FitResult(sketch.guesses, np.zeros((len(physical),) * 2), [], np.zeros(len(physical)), {})
    settled: dict[str, bool] = {}

    def stage(verb: str, of_physics: bool, free_run: bool = False) -> None:
        free, what = physical == of_physics, "physical values" if of_physics else "noise levels"
        if not free.any():
            return
        with progress(f"{verb} the {what}") as show:
            pieces = data.pieces(None if of_physics else restart)
            gains_at = result.values if of_physics and not free_run else None
            read = np.isfinite(data.readings[np.concatenate(pieces)])
            likelihood = StudentLikelihood(
                predictor(pieces, free_run, gains_at), read, sketch.guesses, result.values, free, free_run
            )
            result.values, settled[what] = likelihood.maximise(_ROUNDS, show), likelihood.settled
        result.information[free] = result.information[:, free] = 0
        result.information[np.ix_(free, free)] = likelihood.information()

    try:
        with np.errstate(all="ignore"):
            stage("Fitting", of_physics=True, free_run=True)
            # A named model's noise levels are the parameters that a free run ignores.
            if launch.models:
                physical &= result.information.diagonal() > 0
            stage("Fitting", of_physics=False)
            if physical.any():
                stage("Refining", of_physics=True)
                stage("Refining", of_physics=False)
            result.notes = [
                f"the {what} were still improving; fit the result again to go on"
                for what, done in settled.items()
                if not done
            ]
            _widen(result, sketch, data, predictor(data.spans))
            with progress("Sizing the bands") as show:
                held_gains = predictor(data.spans, False, result.values)
                _add_tolerances(result, sketch, data, held_gains, physical, show)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise launch.error(
            f"the model cannot be run on these logs: {error}",
            "Replay a log to see where. Check the guesses, and give wild inputs a `min` and a `max`.",
        ) from None
    return result


def _add_tolerances(
    result: FitResult,
    sketch: ParametricFile,
    data: FitData,
    predictor: Predictor,
    physical: Mask,
    show: Callable[[float], None],
) -> None:
    """Fills in the tolerances and the cross-validation's scores. The `predictor` holds its gains."""
    errors = held_out_errors(predictor, data.spans, sketch.guesses, result.values, physical, show)
    if (chosen := sketch.take_tolerances(physical)).any():
        slopes = predictor.derivatives(result.values, chosen).error
        information = result.information[np.ix_(chosen, chosen)]
        result.tolerances[chosen] = size_tolerances(errors, slopes, information, len(data.spans))
        errors = with_tolerances(errors, slopes, result.tolerances[chosen])
    result.cross_validation = score_sums(data.sensors, errors)
    if bare := [one.name for one, lacks in zip(sketch.parameters, physical & ~chosen, strict=True) if lacks]:
        result.notes.append(f"{listing(bare)} cannot take a tolerance, so the bands take the value as exact")


def _widen(result: FitResult, sketch: ParametricFile, data: FitData, predictor: Predictor) -> None:
    """Multiplies the free stds by their `_shortfall`."""
    stds = np.array([parameter.is_std for parameter in sketch.parameters])
    factor = _shortfall(data, predictor.errors(result.values)) if stds.any() else 1.0
    if factor > _WORTH_WIDENING:
        result.values = np.where(stds, factor, 1.0) * result.values
        result.notes.append(
            f"the likeliest bands held too few readings, so the free stds are {factor:.2f} times those"
        )


def _shortfall(data: FitData, errors: PredictionErrors) -> float:
    """How much wider the bands must be to hold 95 % of the validation readings in four logs of five.

    A real model's errors are not normal, and differ from run to run. The next run may be a bad one.
    """
    sizes = [np.abs(errors.error / errors.std)[span][:, ~data.fused] for span in data.spans]
    needs = [np.nanquantile(size, 0.95) / BAND for size in sizes if np.isfinite(size).any()]
    return float(np.quantile(needs, 0.8)) if needs else 1.0
