"""Gives a leaf's filter the launch file's uncertain parameters and noisy inputs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...graphs.expressions.calculus import substitute
from ...graphs.expressions.syntax import Expression, channels_of, factor, is_factor
from ...graphs.plant.equations import Equations
from ...nodes.core.spec import NUDGE, FilterSpec
from ...nodes.recipes import make_model
from ..launchfile import LaunchFile
from ..launchfile.recipes import blame
from .node import Node

_PREFIX = factor("")


def equations_of(launch: LaunchFile, vertices: list[str], outputs: Iterable[str]) -> Equations:
    """With a factor on each uncertain value."""
    if not (parametric := launch.parametric):
        return launch.plant.window(vertices, outputs)
    return parametric.plant.window(vertices, outputs).substituted(parametric.channels)


def add_uncertainty(launch: LaunchFile, node: Node, spec: FilterSpec) -> None:
    terms = spec.inputs if spec.named else dict.fromkeys(spec.model.expressions())
    read = {
        name: launch.channels[name] for term in terms for name in channels_of(term) if name in launch.channels
    }
    spec.noise = {name: one.noise for name, one in read.items() if one.noise}
    spec.nominal = {name: value for name, one in read.items() if (value := one.nominal or one.default)}
    if not (parametric := launch.parametric):
        return
    # Observers that fuse one model exchange information about its states alone.
    spec.learns = parametric.learn and not (node.branch.shared or node.children)
    if spec.named:
        return _add_variants(launch, spec)
    model = spec.model if spec.common else equations_of(launch, spec.model.states, spec.model.outputs)
    starts = [*model.initial, *model.boundary_initial]
    exact = dict.fromkeys(_factors(mean for mean, _ in starts), 1.0)
    starts = [(substitute(mean, exact), std) for mean, std in starts]
    spec.model = replace(
        model, initial=starts[: len(model.states)], boundary_initial=starts[len(model.states) :]
    )
    spec.parameters = _tolerances(launch, filter(is_factor, spec.model.channels()))


def published_parameters(launch: LaunchFile, node: Node, spec: FilterSpec) -> dict[str, tuple[int, float]]:
    """Those that act on the leaf's own vertices."""
    if not spec.parameters or not node.branch.primary:
        return {}
    own: Iterable[str] = spec.parameters
    if not spec.named:
        own = set(equations_of(launch, list(node.states), node.extras).channels())
    return {
        (name := channel.removeprefix(_PREFIX)): (place, launch.parameters[name].value)
        for place, channel in enumerate(spec.parameters)
        if channel in own
    }


def _add_variants(launch: LaunchFile, spec: FilterSpec) -> None:
    assert launch.parametric
    assert spec.named
    inputs = [substitute(term, launch.parametric.channels) for term in launch.parametric.inputs[spec.name]]
    places = {
        factor(name): paths
        for name, one in launch.parameters.items()
        if (paths := [path for model, *path in one.options if model == spec.name])
    }
    spec.parameters = _tolerances(launch, [*places, *_factors(inputs)])
    for channel in spec.parameters:
        options = spec.named.options
        for path in places.get(channel, ()):
            options = scaled_option(options, path, 1 - NUDGE)
        recipe = replace(spec.named, options=options)
        with blame(
            partial(launch.error, line=launch.models[spec.name].line),
            f"'{channel.removeprefix(_PREFIX)}' cannot have a tolerance, since with another value",
        ):
            make_model(recipe)
        factors = dict.fromkeys(spec.parameters, 1.0) | {channel: 1 - NUDGE}
        spec.variants.append((recipe, [substitute(term, factors) for term in inputs]))


def scaled_option(option: Any, path: Sequence[str], by: float) -> Any:
    """A model's options, with the number at `path` multiplied."""
    if not path:
        return option * by if isinstance(option, int | float) else option
    if isinstance(option, list):
        items = enumerate(option, 1)
        return [scaled_option(one, path[1:], by) if str(at) == path[0] else one for at, one in items]
    return {**option, path[0]: scaled_option(option[path[0]], path[1:], by)}


def _factors(terms: Iterable[Expression]) -> list[str]:
    return [name for term in terms for name in channels_of(term) if is_factor(name)]


def _tolerances(launch: LaunchFile, channels: Iterable[str]) -> dict[str, float]:
    return {channel: launch.parameters[channel.removeprefix(_PREFIX)].tolerance for channel in channels}
