"""Makes the members of a bank from what a launch file says."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import suggest
from ..models.base import Model
from ..recipes import Recipe, estimator_class
from . import ESTIMATORS
from .base import Estimator
from .options import choice, number, whole


def grid(values: Any) -> Floats:
    """Reads the values to try from a list, or from a map of `from`, `to` and `count`."""
    if isinstance(values, Mapping) and set(values) == {"from", "to", "count"}:
        count = whole("count", values["count"], 2)
        points = np.linspace(number("from", values["from"]), number("to", values["to"]), count)
    elif isinstance(values, list | tuple | np.ndarray):
        points = np.array([number("values", value) for value in values])
    else:
        raise ValueError(f"`values` must be a list, or a map of `from`, `to` and `count`, not {values!r}")
    if len(set(points)) < max(len(points), 2):
        raise ValueError("`values` must be two or more numbers, all different")
    return points


def rounding(values: Floats) -> Floats:
    """The quantisation variance of each value: the square of the spacing there, over 12."""
    order = np.argsort(values)
    return np.gradient(values[order])[np.argsort(order)] ** 2 / 12


def variants(model: Model, parameter: Any, values: Floats) -> list[Model]:
    """The model with each value of one parameter."""
    source: Any = model
    fields = dataclasses.fields(source) if dataclasses.is_dataclass(source) else ()
    now = {field.name: getattr(model, field.name) for field in fields if field.init}
    known = [name for name, value in now.items() if isinstance(value, Real) and not isinstance(value, bool)]
    if parameter not in known:
        raise ValueError(
            f"`over` must name a state, or a parameter of a dataclass model that is one number, and "
            f"{parameter!r} is neither. {suggest(str(parameter), [*model.states, *known])}"
        )
    return [dataclasses.replace(source, **{parameter: float(value)}) for value in values]


def member(description: Any, model: Model) -> Estimator:
    """Makes an estimator from a built-in name, or from a map of its `type` and its options."""
    options = dict(description) if isinstance(description, Mapping) else {"type": description}
    kind = choice("filter", options.pop("type", None), [name for name in ESTIMATORS if name != "bank"])
    make = estimator_class(Recipe(kind))
    known = list(inspect.signature(make).parameters)[1:]
    for name in options:
        if name not in known:
            raise ValueError(f"`{kind}` has no option {name!r}. {suggest(str(name), known)}")
    return make(model, **options)
