"""The built-in models and estimators, for a program, under the names that launch files use."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ..graphs.errors import listing, suggest
from . import recipes
from .estimators import ESTIMATORS
from .estimators.base import Estimator
from .models import MODELS
from .models.base import Model


def make_model(kind: str, /, **parameters: Any) -> Model:
    """The model that a launch file calls `type: KIND`, with its `parameters`. Mistakes raise ValueError."""
    made = recipes.model_class(_recipe("model", kind, MODELS))
    _check_keys(f"the model '{kind}'", made, parameters)
    return made(**parameters)


def make_estimator(kind: str, model: Model, /, **options: Any) -> Estimator:
    """The estimator that a launch file calls `kind`, on any model. Mistakes raise ValueError."""
    made = recipes.estimator_class(_recipe("estimator", kind, ESTIMATORS))
    if not isinstance(model, Model):
        raise ValueError(
            f"the estimator '{kind}' needs a model, not {model!r}. "
            "Give it one from `make_model`, or an instance of your own subclass of `Model`."
        )
    _check_keys(f"the estimator '{kind}'", made, options)
    return made(model, **options)


def _recipe(what: str, kind: str, built_in: Collection[str]) -> recipes.Recipe:
    if not isinstance(kind, str):
        raise ValueError(f"the {what}'s kind must be one of {listing(built_in, 12)}, not {kind!r}")
    if kind not in built_in:
        mend = "A class of your own is simply called." if ":" in kind else suggest(kind, built_in)
        raise ValueError(f"there is no built-in {what} '{kind}'. {mend}")
    return recipes.Recipe(kind)


def _check_keys(what: str, made: type, given: Collection[str]) -> None:
    known, unknown, missing = recipes.match_keys(made, given)
    if unknown:
        raise ValueError(f"{what} takes no '{unknown[0]}'. {suggest(unknown[0], known)}")
    if missing:
        raise ValueError(f"{what} needs {listing(missing)}")
