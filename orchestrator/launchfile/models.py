"""Reads the `models` section."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ...graphs.errors import suggest
from ...graphs.expressions.syntax import Expression, channels_of
from ...graphs.plant.graph import Plant
from .description import NamedModel
from .dry_run import try_model
from .node import YamlNode
from .recipes import Recipes, blame
from .signals import Signals, read_expression

_MODEL = "{type: cell, parameters: {capacity: 3}}"
_KEYS = ("type", "parameters", "inputs", "initial", "initial_std", "prefix", "follows")


class Models:
    def __init__(self, section: YamlNode, plant: Plant, signals: Signals, recipes: Recipes) -> None:
        self._signals, self._recipes = signals, recipes
        self._fields: dict[str, dict[str, YamlNode]] = {}
        self.named: dict[str, NamedModel] = {}
        self.followed: dict[str, YamlNode] = {}
        """The entries of `inputs` that `follows` stands for."""
        taken = dict.fromkeys([*plant.graph, *plant.quantities], "the plant") | {"time": "the results"}
        for name, node in section.entries(f"models: {{cell: {_MODEL}}}").items():
            self._fields[name] = node.fields(_KEYS, f"{name}: {_MODEL}", needed=["type"])
            self.named[name] = one = self._read(self._fields[name], node)
            for published in one.names:
                if (other := taken.setdefault(published, f"'{name}'")) != f"'{name}'":
                    raise node.error(
                        f"'{published}' is a name in both '{name}' and {other}",
                        f"Give the model a prefix, as in `prefix: {name}_`.",
                    )

    def truths(self, section: YamlNode) -> dict[str, NamedModel]:
        """The scenario's versions of some models."""
        truths = {}
        for name, node in section.entries("models: {cell: {initial: {soc: 0.9}}}").items():
            if name not in self.named:
                raise node.error(f"there is no model '{name}'", suggest(name, self.named))
            changes = node.fields(("parameters", "initial"), f"{name}: {{initial: {{soc: 0.9}}}}")
            fields, believed = dict(self._fields[name]), self.named[name]
            fields["parameters"] = YamlNode(_parameters(fields) | _parameters(changes), node.line)
            true = self._read(fields, node)
            if list(true.model.inputs) != list(believed.model.inputs):
                raise node.error(
                    f"the true '{name}' has other inputs than the model", "Change fewer parameters."
                )
            initial = dict(zip(true.model.states, true.initial, strict=True))
            for key, value in _by_name(changes, "initial", true.model.states, "state").items():
                if channels_of(start := read_expression(value)):
                    raise value.error("a scenario's `initial` is a number", "Write one.")
                initial[key] = start, 0.0
            truths[name] = replace(true, initial=list(initial.values()))
        return truths

    def _follow(self, node: YamlNode, inputs: list[str]) -> dict[str, YamlNode]:
        """Channels for the inputs NAME and NAME_std, where the other model publishes NAME."""
        if (leader := node.name()) not in self.named:
            raise node.error(f"there is no model '{leader}' above this one", suggest(leader, self.named))
        other, given = self.named[leader], {}
        known = {f"{name}_std": f"{name}.std" for name in other.published}
        known |= {name: name for name in other.published}
        for name in filter(known.__contains__, inputs):
            channel, estimate = f"{leader}.{known[name]}", YamlNode(other.prefix + known[name], node.line)
            self.followed[channel] = YamlNode({"estimate": estimate}, node.line, channel)
            given[name] = YamlNode(f"`{channel}`", node.line, name)
        if not given:
            raise node.error(f"'{leader}' publishes none of the inputs left to fill", "Remove `follows`.")
        return given

    def _read(self, fields: dict[str, YamlNode], node: YamlNode) -> NamedModel:
        recipe, model = self._recipes.model(fields["type"], _parameters(fields))
        with blame(fields["type"].error, f"the model '{recipe.kind}'"):
            try_model(model, own=":" in recipe.kind)
            mean, covariance = model.start()
        given = _by_name(fields, "inputs", model.inputs, "input")
        if "follows" in fields:
            given = given | self._follow(fields["follows"], [one for one in model.inputs if one not in given])
        inputs: list[Expression] = [
            self._signals.use(given[name])
            if name in given
            else float(model.defaults[name])
            if name in model.defaults
            else self._signals.use(YamlNode(f"`{name}`", node.line, name))
            for name in model.inputs
        ]
        means, stds = (_by_name(fields, key, model.states, "state") for key in ("initial", "initial_std"))
        initial = [
            (
                self._signals.use(means[name]) if name in means else start,
                stds[name].not_negative() if name in stds else variance**0.5,
            )
            for name, start, variance in zip(
                model.states, mean.tolist(), covariance.diagonal().tolist(), strict=True
            )
        ]
        prefix = fields["prefix"].name() if "prefix" in fields and fields["prefix"].text() else ""
        published = list(dict.fromkeys([*model.states, *model.output_names]))
        return NamedModel(recipe, model, inputs, initial, prefix, published, node.line)


def _parameters(fields: dict[str, YamlNode]) -> dict[str, YamlNode]:
    return fields["parameters"].entries("parameters: {capacity: 3}") if "parameters" in fields else {}


def _by_name(fields: dict[str, YamlNode], key: str, known: Collection[str], what: str) -> dict[str, YamlNode]:
    entries = fields[key].entries(f"{key}: {{NAME: 1}}") if key in fields else {}
    for name, node in entries.items():
        if name not in known:
            raise node.error(f"the model has no {what} '{name}'", suggest(name, known))
    return entries
