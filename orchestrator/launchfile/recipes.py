"""Reads the name of a model, estimator or detector with its options, and puts errors on their line."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...graphs.errors import InputError, listing, suggest
from ...nodes import recipes
from ...nodes.diagnosis import DETECTORS
from ...nodes.diagnosis.base import Detector
from ...nodes.estimators import ESTIMATORS
from ...nodes.estimators.base import Estimator
from ...nodes.models import MODELS
from ...nodes.models.base import Model
from ...nodes.recipes import Recipe
from .node import YamlNode

_OURS = Path(recipes.__file__).resolve().parents[1]


class Recipes:
    """`folder` is where a user's own files are. Without one, no code is run."""

    def __init__(self, folder: str | None) -> None:
        self._folder = folder

    def model(self, kind: YamlNode, parameters: Mapping[str, YamlNode]) -> tuple[Recipe, Model]:
        recipe = self._recipe(kind, parameters, MODELS, Model, recipes.model_class)
        with blame(kind.error, f"the model '{recipe.kind}'", parameters):
            return recipe, recipes.make_model(recipe)

    def estimator(self, node: YamlNode) -> Recipe:
        return self._recipe(*_split(node), ESTIMATORS, Estimator, recipes.estimator_class)

    def detectors(self, node: YamlNode) -> tuple[Recipe, ...]:
        """One, or a list."""
        found: dict[str, Recipe] = {}
        for item in node.value if isinstance(node.value, list) else [node]:
            recipe = self._recipe(*_split(item), DETECTORS, Detector, recipes.detector_class)
            if found.setdefault(recipe.kind, recipe) is not recipe:
                raise item.error(f"the detector '{recipe.kind}' is listed twice", "Remove one of them.")
        return tuple(found.values())

    def _recipe(
        self,
        node: YamlNode,
        options: Mapping[str, YamlNode],
        built_in: Collection[str],
        base: type,
        find: Callable[[Recipe], Any],
    ) -> Recipe:
        what, kind = base.__name__.lower(), node.text("a name")
        if kind not in built_in:
            self._check_own(node, what, built_in)
        recipe = Recipe(kind, {key: one.plain() for key, one in options.items()}, self._folder or "")
        with blame(node.error, f"loading '{kind}'"):
            made = find(recipe)
        if not (isinstance(made, type) and issubclass(made, base)):
            raise node.error(
                f"'{kind}' is not a subclass of {base.__name__}",
                f"Derive it from `tiersense.nodes.{base.__name__}`.",
            )
        known, unknown, missing = recipes.match_keys(made, options)
        if unknown:
            key = unknown[0]
            raise options[key].error(f"the {what} '{kind}' takes no '{key}'", suggest(key, known))
        if missing:
            where = "under `parameters`" if base is Model else "beside `type`"
            raise node.error(f"the {what} '{kind}' needs {listing(missing)}", f"Give each {where}.")
        return recipe

    def _check_own(self, node: YamlNode, what: str, built_in: Collection[str]) -> None:
        kind = node.text()
        source, _, name = kind.rpartition(":")
        if not (source and name.isidentifier()):
            mend = f"{suggest(kind, built_in)} A class of your own is written FILE.py:Class."
            raise node.error(f"there is no {what} '{kind}'", mend)
        if self._folder is None:
            raise node.error(
                f"'{kind}' would run code, which a launch file inside a recording may not do",
                "If you trust it, give the launch file itself, and the recording as the log.",
            )
        if source.endswith(".py") and not Path(self._folder, source).is_file():
            raise node.error(f"there is no file '{source}'", "Its path counts from the launch file's folder.")


def _split(node: YamlNode) -> tuple[YamlNode, dict[str, YamlNode]]:
    """A name, or a map of `type` and options."""
    options = dict(node.value) if isinstance(node.value, dict) else {"type": node}
    if "type" not in options:
        raise node.error(f"'type' is missing in '{node.key}'", "Add it, as in `{type: NAME, OPTION: 1}`.")
    return options.pop("type"), options


@contextmanager
def blame(
    error: Callable[[str, str], InputError], what: str, options: Mapping[str, YamlNode] | None = None
) -> Iterator[None]:
    """Turn a failure into an error of the launch file. One that names an option is put on its line."""
    try:
        yield
    except (Exception, SystemExit) as failure:
        frames = [
            frame
            for frame in traceback.extract_tb(failure.__traceback__)
            if not re.match(
                rf"<|{re.escape(str(_OURS))}.(nodes|graphs|orchestrator)|.*site-packages|.*(contextlib|importlib)",
                frame.filename,
            )
        ]
        said = str(failure) if isinstance(failure, ValueError) else f"{type(failure).__name__}: {failure}"
        named = [
            (match.start(), key)
            for key in options or ()
            if (match := re.search(rf"\b{re.escape(key)}\b", said))
        ]
        if options and named:
            error = options[min(named)[1]].error
        mend = f"See {Path(frames[-1].filename).name}, line {frames[-1].lineno}." if frames else ""
        raise error(f"{what}: {said}", mend) from None
