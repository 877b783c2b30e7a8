"""Blocked cross-validation: the errors of each part of the logs, under values fitted to the other parts.

A fit hides much of a model's error on the data that it has seen. Neighbouring readings share their errors, so
the parts are long blocks of time, and not single readings.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ...graphs.arrays import Floats, Mask
from .likelihood import StudentLikelihood
from .prediction import PredictionErrors, Predictor

BLOCKS = 4
"""Each block costs a refit. Shorter blocks would also be more like their neighbours than later data are."""
_ROUNDS = 8
"""The most trials in a refit. It starts from the fit to all blocks, and so needs fewer than a stage."""


def blocks(spans: Sequence[range]) -> list[slice]:
    """About equal parts of the steps. A cut within a third of a block from a log's start moves there, since
    the errors of one log are more alike than those of two."""
    steps, starts = spans[-1].stop, np.array([span.start for span in spans])
    cuts = [0, steps]
    for cut in np.arange(1, BLOCKS) * steps // BLOCKS:
        nearest = starts[np.abs(starts - cut).argmin()]
        cuts.append(int(nearest if 3 * BLOCKS * abs(nearest - cut) < steps else cut))
    return [slice(*ends) for ends in pairwise(sorted(set(cuts)))]


def held_out_errors(
    predictor: Predictor,
    spans: Sequence[range],
    guesses: Floats,
    values: Floats,
    free: Mask,
    show: Callable[[float], None] = lambda fraction: None,
) -> PredictionErrors:
    """The errors in each block, with the `free` values fitted again without that block's errors.

    The filter still runs through the block on its fused sensors, as it would in service.
    """
    fitted = predictor.errors(values)
    error, parts = fitted.error.copy(), blocks(spans)
    for number, block in enumerate(parts):
        show(number / len(parts))
        others = np.isfinite(fitted.error)
        others[block] = False
        refitted = np.where(free, guesses, values)
        if free.any() and others.any():
            likelihood = StudentLikelihood(predictor, others, guesses, values, free, rescale=False)
            refitted = likelihood.maximise(_ROUNDS, lambda fraction: None)
        error[block] = predictor.errors(refitted).error[block]
    return PredictionErrors(error, fitted.std)
