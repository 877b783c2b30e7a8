"""Tries a model or an estimator before the run, so that a mistake in a user's class shows at once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import listing
from ...nodes.bus import link
from ...nodes.estimators.base import Belief, Estimator, Readings
from ...nodes.models.base import Model
from ...nodes.recipes import Recipe, make_estimator


def try_model(model: Model, own: bool) -> None:
    """Raises ValueError, or whatever the model does."""
    _check_names(model)
    if isinstance(model.noise_std, Mapping) or np.ndim(model.noise_std) != 1:
        raise ValueError("its `noise_std` must be a list, with a number for each entry of `w`")
    if model.limits and (crossed := np.flatnonzero(model.limits[0] > model.limits[1]).tolist()):
        raise ValueError(f"the `bounds` of '{model.states[crossed[0]]}' must have the lower one first")
    (x, P), u = model.start(), _made_up_inputs(model)
    _check_shapes(model, x, u)
    if own:
        # Away from the start, which is often a zero or a corner.
        x = x + np.sqrt(P.diagonal()) * np.linspace(0.11, 0.23, len(x))
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            _compare("step_jacobian", model.step_jacobian(x, u, 0.1), Model.step_jacobian(model, x, u, 0.1))
            _compare("measure_jacobian", model.measure_jacobian(x, u), Model.measure_jacobian(model, x, u))


def try_estimator(recipe: Recipe, model: Model) -> Estimator:
    """Make it, and if it is a user's own, run a step with it."""
    estimator = make_estimator(recipe, model)
    if ":" in recipe.kind:
        _try_step(estimator)
    return estimator


def _try_step(estimator: Estimator) -> None:
    model = estimator.model
    belief, u = estimator.start(*model.start()), _made_up_inputs(model)
    readings = Readings(np.zeros(1, np.intp), np.zeros(1), np.ones(1))
    for method, arguments in (("predict", (u, 0.1)), ("update", (u, readings))):
        try:
            with np.errstate(all="ignore"):
                belief = getattr(estimator, method)(belief, *arguments)
        except ArithmeticError:
            return
        if not isinstance(belief, Belief):
            raise ValueError(f"`{method}` must return a Belief, not {type(belief).__name__}")
        try:
            link.pack(belief)
        except (AttributeError, LookupError, TypeError):
            raise ValueError(
                "a belief's `memory` may hold only numbers, arrays, and tuples of those"
            ) from None


def _made_up_inputs(model: Model) -> Floats:
    return np.array([model.defaults.get(name, 1.0) for name in model.inputs], float)


def _compare(method: str, given: Floats, differences: Floats) -> None:
    wrong = np.abs(given - differences) > 0.02 * np.abs(differences) + 1e-4 * np.abs(differences).max()
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        warnings.warn(
            f"`{method}` has {np.asarray(given)[row, column]:.4g} at [{row}, {column}], "
            f"where central differences give {differences[row, column]:.4g}",
            stacklevel=1,
        )


def _check_names(model: Model) -> None:
    for kind in ("states", "inputs", "outputs"):
        names = getattr(model, kind)
        if isinstance(names, str) or not all(isinstance(name, str) and name.isprintable() for name in names):
            raise ValueError(f"its `{kind}` must be a list of names")
        if len(set(names)) < len(names):
            raise ValueError(f"its `{kind}` has a name twice")
    if not len(model.states):
        raise ValueError("it names no `states`")
    known = dict.fromkeys(("initial", "initial_std", "drift", "bounds"), model.states)
    for kind, names in (known | {"angles": model.output_names, "defaults": model.inputs}).items():
        if unknown := [name for name in getattr(model, kind) if name not in names]:
            raise ValueError(f"its `{kind}` names '{unknown[0]}', which is not among {listing(names)}")


def _check_shapes(model: Model, x: Floats, u: Floats) -> None:
    """One call of each method, for its shape. The inputs are made up, so arithmetic errors are ignored."""
    n, m = len(model.states), len(model.output_names)
    points = np.repeat(x[:, None], n + 2, axis=1)
    x.flags.writeable = u.flags.writeable = False
    calls = {
        "step": (lambda: model.step(x, u, 1.0), (n,)),
        "measure": (lambda: model.measure(x, u), (m,)),
        "step_points": (lambda: model.step_points(points, u, 1.0), (n, n + 2)),
        "noise": (lambda: model.noise(x, u, 1.0), (n, n)),
        "step_jacobian": (lambda: model.step_jacobian(x, u, 1.0), (n, n)),
        "measure_jacobian": (lambda: model.measure_jacobian(x, u), (m, n)),
    }
    for method, (call, shape) in calls.items():
        try:
            with np.errstate(all="ignore"):
                found = np.shape(call())
        except (ArithmeticError, ValueError) as error:
            if "read-only" in str(error):
                raise ValueError(f"`{method}` changes its arguments; work on a copy") from error
            if isinstance(error, ArithmeticError) or "domain" in str(error) or "expected a" in str(error):
                continue
            raise
        if found != shape:
            raise ValueError(f"`{method}` gives the shape {found}, but its names call for {shape}")
