"""Checks the observers that estimate one model together: a parent with a `model`, and all below it."""

from __future__ import annotations

from collections.abc import Mapping

from ...graphs.errors import listing, suggest
from ...graphs.plant.graph import Plant
from ...nodes.estimators.filter import GaussianFilter
from ...nodes.intake.settings import Channel
from ...nodes.recipes import estimator_class
from .description import Branch, NamedModel
from .node import YamlNode


class Fusions:
    def __init__(
        self, plant: Plant, models: Mapping[str, NamedModel], channels: Mapping[str, Channel]
    ) -> None:
        self._plant, self._models, self._channels = plant, models, channels
        self._readers: dict[str, Branch] = {}

    def join(self, branch: Branch, parent: Branch, node: YamlNode, sensors: YamlNode | None) -> None:
        """Give a child its parent's model and estimator, and its own sensors."""
        branch.shared, branch.model, branch.estimator = True, parent.model, parent.estimator
        for name in self._models[branch.model].seen_by(branch.name):
            if name in self._plant.graph or any(name in one.names for one in self._models.values()):
                raise node.error(f"'{branch.name}' would publish '{name}', which is taken", "Rename it.")
        if sensors is None:
            return
        if not (names := sensors.names()):
            raise sensors.error("`sensors` is empty", "List at least one, or remove this observer.")
        fused = self._sensors_of(branch.model)
        for name, item in names.items():
            if name not in self._channels:
                raise item.error(f"there is no sensor '{name}'", suggest(name, fused))
            if self._channels[name].role == "validation":
                raise item.error(
                    f"'{name}' is a validation sensor, which no estimator may see",
                    "Remove it from this list.",
                )
            if name not in fused:
                raise item.error(
                    f"'{name}' is no sensor of the model '{branch.model}'", "Remove it from this list."
                )
            if (first := self._readers.setdefault(name, branch)) is not branch:
                raise item.error(
                    f"'{name}' is read by both '{first.name}' (line {first.line}) and '{branch.name}', "
                    "so its readings would count twice",
                    "Keep it in one.",
                )
        branch.sensors = list(names)

    def check(self, parent: Branch, fields: Mapping[str, YamlNode]) -> None:
        """Call it once all below the parent have joined."""
        if idle := [name for name in self._sensors_of(parent.model) if name not in self._readers]:
            raise fields["children"].error(
                f"no leaf below '{parent.name}' reads {listing(map(repr, idle))}",
                "List each under the `sensors` of exactly one, or give it `fuse: false`.",
            )
        if not (recipe := parent.estimator):
            return
        if not issubclass(estimator_class(recipe), GaussianFilter):
            raise fields["estimator"].error(
                f"the beliefs of '{recipe.kind}' cannot be fused",
                "Use `kalman`, `extended`, `unscented` or `central-difference`.",
            )
        if recipe.options.get("bounds") == "publish":
            raise fields["estimator"].error("beliefs with `bounds: publish` cannot be fused", "Use `clip`.")

    def _sensors_of(self, model: str) -> list[str]:
        names = self._models[model].names
        return [
            name for name, one in self._channels.items() if one.role == "sensor" and one.measures in names
        ]
