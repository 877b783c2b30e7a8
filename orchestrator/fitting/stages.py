"""The order in which values are fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import listing
from ...nodes.intake.scores import BAND
from ..launchfile import LaunchFile
from .general import GeneralPredictor
from .likelihood import Likelihood
from .linear import gain_channels, is_linear
from .marks import Sketch
from .predictors import LinearPredictor, Predictor
from .runs import LEVELS, Data, Run

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]
MOST_STATES = 200
_STEPS = 2000
_ROUNDS = 25


@dataclass
class Fitted:
    values: Floats
    information: Floats
    """Fisher's, about the values' logarithms. It has none between physical values and noise levels."""
    notes: list[str]


def _silent(label: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda fraction: None)


def prepare(
    launch: LaunchFile, runs: Sequence[Run], every: int | None
) -> tuple[Data, type[LinearPredictor | GeneralPredictor], list[str]]:
    """The data in steps, the predictor that suits the file, and what the user should know of both."""
    if not is_linear(launch):
        note = (
            "this is not a linear graph, so the fit takes every tick for one value at a time, which is slow"
        )
        return Data(launch, runs, 1), GeneralPredictor, [f"{note}; --every has no effect" if every else note]
    data, notes = Data(launch, runs, every or math.ceil(sum(run.ticks for run in runs) / _STEPS)), []
    if data.every > 1:
        notes.append(f"the fit takes a reading of each sensor every {data.every} ticks; --every changes that")
    if data.coarsen(channels := gain_channels(launch)):
        notes.append(f"between readings, the fit holds {listing(channels)} at one of about {LEVELS} levels")
    return data, LinearPredictor, notes


def fit(
    sketch: Sketch,
    runs: Sequence[Run],
    *,
    every: int | None = None,
    restart: float | None = None,
    progress: Progress = _silent,
    tell: Callable[[list[str]], None] = lambda notes: None,
) -> Fitted:
    """A free run finds the physical values from far off. The noise levels then give a filter, through
    which those values are refined, since it weighs the errors as they deserve; and the noise follows."""
    launch = sketch.launch
    if len(launch.plant.vertices) > MOST_STATES:
        raise launch.error(
            f"the plant has {len(launch.plant.vertices)} states, and a fit takes at most {MOST_STATES}",
            "Fit a part at a time, with measured neighbours as sinks.",
        )
    data, predictor, notes = prepare(launch, runs, every)
    tell(notes)
    physical = np.array([mark.physical for mark in sketch.marks])
    result = Fitted(sketch.guesses, np.zeros((len(physical),) * 2), [])
    settled: dict[str, bool] = {}

    def stage(verb: str, of_physics: bool, predict: Callable[[], Predictor], rescale: bool = False) -> None:
        free, what = physical == of_physics, "physical values" if of_physics else "noise levels"
        if not free.any():
            return
        with progress(f"{verb} the {what}") as show:
            likelihood = Likelihood(sketch, result.values, free, predict(), rescale=rescale)
            result.values, settled[what] = likelihood.maximise(_ROUNDS, show), likelihood.settled
        result.information[free] = result.information[:, free] = 0
        result.information[np.ix_(free, free)] = likelihood.information

    def filtered() -> Predictor:
        return predictor(data, data.pieces(restart))

    try:
        with np.errstate(all="ignore"):
            stage("Fitting", True, lambda: predictor(data, data.spans, free=True), rescale=True)
            # A named model's noise levels are the parameters that a free run ignores.
            if launch.models:
                physical &= result.information.diagonal() > 0
            stage("Fitting", False, filtered)
            if physical.any():
                stage(
                    "Refining", True, lambda: predictor(data, data.spans, gains_of=sketch.at(result.values))
                )
                stage("Refining", False, filtered)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise launch.error(
            f"the model cannot be run on these logs: {error}",
            "Replay a log to see where. Check the guesses, and give wild inputs a `min` and a `max`.",
        ) from None
    result.notes = [
        f"the {what} were still improving; fit the result again to go on"
        for what, done in settled.items()
        if not done
    ]
    stds = np.array([mark.is_std for mark in sketch.marks])
    factor = _shortfall(data, predictor(data, data.spans), sketch.at(result.values)) if stds.any() else 1.0
    if factor > 1.1:
        result.values = np.where(stds, factor, 1.0) * result.values
        result.notes.append(
            f"the likeliest bands held too few readings, so the free stds are {factor:.2f} times those"
        )
    return result


def _shortfall(data: Data, predict: Predictor, launch: LaunchFile) -> float:
    """How much wider the bands must be to hold 95 % of the validation readings in four logs of five.

    A real model's errors are not normal, and differ from run to run. The next run may be a bad one.
    """
    ((error, std),) = predict([launch])
    sizes = [np.abs(error / std)[span][:, ~data.fused] for span in data.spans]
    needs = [np.nanquantile(size, 0.95) / BAND for size in sizes if np.isfinite(size).any()]
    return float(np.quantile(needs, 0.8)) if needs else 1.0
