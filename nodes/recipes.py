"""Makes the model, estimator or detector that a launch file names. No message ever names one."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from . import diagnosis, estimators, models
from .estimators.base import Estimator
from .models.base import Model


@dataclass(frozen=True)
class Recipe:
    """`kind` is a built-in name, `FILE.py:Class`, or `package.module:Class`."""

    kind: str
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: str = field(default="", compare=False)
    """Where FILE.py is looked for."""


class OptionMatch(NamedTuple):
    """The options that a class takes, those given that it does not, and those that it lacks."""

    known: list[str]
    unknown: list[str]
    missing: list[str]


def match_keys(made: type, given: Collection[str]) -> OptionMatch:
    parameters = list(inspect.signature(made).parameters.values())
    if not issubclass(made, Model):
        parameters = parameters[1:]  # an estimator's model, or a detector's context
    named = [one for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    known, takes_any = [one.name for one in named], any(one.kind == one.VAR_KEYWORD for one in parameters)
    return OptionMatch(
        known,
        [] if takes_any else [key for key in given if key not in known],
        [one.name for one in named if one.default is one.empty and one.name not in given],
    )


def model_class(recipe: Recipe) -> Any:
    return _find(recipe, models.MODELS, models.__name__)


def estimator_class(recipe: Recipe) -> Any:
    return _find(recipe, estimators.ESTIMATORS, estimators.__name__)


def detector_class(recipe: Recipe) -> Any:
    return _find(recipe, diagnosis.DETECTORS, diagnosis.__name__)


def make_model(recipe: Recipe) -> Model:
    return model_class(recipe)(**recipe.options)


def make_estimator(recipe: Recipe, model: Model) -> Estimator:
    return estimator_class(recipe)(model, **recipe.options)


def _find(recipe: Recipe, built_in: Mapping[str, str], package: str) -> Any:
    path = f"{package}.{built_in[recipe.kind]}" if recipe.kind in built_in else recipe.kind
    source, _, name = path.rpartition(":")
    module = (
        _import_file(Path(recipe.folder, source))
        if source.endswith(".py")
        else importlib.import_module(source)
    )
    return getattr(module, name)


def _import_file(file: Path) -> ModuleType:
    """Import a file once, under a name that cannot hide another module."""
    file = file.resolve()
    name = f"{file.stem}_{hashlib.sha256(bytes(file) + file.read_bytes()).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        sys.path.append(str(file.parent))  # so that it can import its neighbours
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(file.parent))
    return sys.modules[name]
