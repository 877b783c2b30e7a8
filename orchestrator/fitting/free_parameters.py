"""Finds the free numbers in a launch file's text, and writes others in their place."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import yaml

from ...graphs.arrays import Floats, Mask
from ...graphs.dynamics.compiled import CompiledPlant
from ...graphs.errors import InputError, listing
from ...graphs.expressions.syntax import MARK, Expression
from ...graphs.plant.equations import Equations
from ..launchfile import LaunchFile, loads
from ..launchfile.text import lines_of
from ..launchfile.tolerances import TOLERANCE, item_label, value_name
from .prediction import NUDGE

_SECTIONS = ("plant", "signals", "sensors", "models")
_STDS = ("disturbance", "initial_std", "std")
_SETTINGS = ("min", "max", "timeout", "scale", "offset")
_QUOTED_NAME = re.compile("`[^`]*`")


@dataclass(frozen=True)
class FreeParameter:
    """A number that the launch file marks with a tilde."""

    name: str
    guess: float
    line: int
    span: tuple[int, int]
    """Where the number is in the text, without its tilde."""
    end: int
    """Where its tolerance ends in the text, or the number itself if it has none."""
    physical: bool = True
    """False for a noise level or an initial estimate, which matter only to a filter."""
    is_std: bool = False


class ModelTerms(NamedTuple):
    """Everything in a launch file that a parameter may change. The first four are as in `Equations`."""

    capacitances: Sequence[tuple[int, Expression]]
    transfers: Sequence[tuple[int, int, Expression]]
    powers: Sequence[tuple[int, Expression]]
    flows: Sequence[tuple[int, int, Expression]]
    readings: Sequence[Expression]
    """What each sensor measures."""
    other_physics: Any
    states: Sequence[str]
    disturbances: Sequence[Expression]
    initial_means: Sequence[Expression]
    initial_stds: Sequence[Expression]
    sensor_stds: Sequence[Expression]
    models_initial: Any

    @property
    def physics(self) -> tuple[Any, ...]:
        """The terms that move the states and the readings. Only a filter uses the rest."""
        return self[: self._fields.index("states")]

    def compiled(self) -> CompiledPlant:
        """The plant without its noise, with an output for each sensor."""
        equations = Equations(
            list(self.states),
            capacitances=list(self.capacitances),
            transfers=list(self.transfers),
            powers=list(self.powers),
            flows=list(self.flows),
            outputs={str(index): term for index, term in enumerate(self.readings)},
            disturbances=[0.0] * len(self.states),
        )
        return CompiledPlant([equations])


def model_terms(launch: LaunchFile) -> ModelTerms:
    plant, models = launch.plant, launch.models.values()
    whole = plant.window(list(plant.vertices))
    sensors = [one for one in launch.channels.values() if one.role != "input"]
    quantities = [quantity.expression for quantity in plant.quantities.values()]
    return ModelTerms(
        whole.capacitances,
        whole.transfers,
        whole.powers,
        whole.flows,
        readings=[plant.value(one.measures) for one in sensors],
        other_physics=(quantities, [(repr(model.recipe), model.inputs) for model in models]),
        states=whole.states,
        disturbances=whole.disturbances,
        initial_means=[mean for mean, _ in whole.initial],
        initial_stds=[std for _, std in whole.initial],
        sensor_stds=[one.std for one in sensors],
        models_initial=[model.initial for model in models],
    )


class ParametricFile:
    """A launch file as a function of its free parameters."""

    def __init__(self, launch: LaunchFile) -> None:
        self.launch = launch
        found = list(_find(launch))
        if not found:
            raise launch.error(
                "no value is marked as free",
                "Put a tilde before each number to fit, as in `capacitance: ~1000`.",
            )
        if launch.borrowed:
            raise launch.error(
                f"a fit cannot follow the estimates that feed {listing(launch.borrowed)}",
                "Fit each observer's model in a file of its own, with those inputs in the log.",
            )
        repeats, seen = Counter(parameter.name for parameter, _ in found), Counter[str]()
        self.parameters: list[FreeParameter] = []
        for parameter, _ in found:
            seen[parameter.name] += 1
            numbered = replace(parameter, name=f"{parameter.name}#{seen[parameter.name]}")
            self.parameters.append(numbered if repeats[parameter.name] > 1 else parameter)
        self.guesses = np.array([parameter.guess for parameter in self.parameters])
        self.terms = model_terms(launch)
        self.nudged_terms: list[ModelTerms] = []
        """The terms with each parameter in turn nudged from its guess."""
        self.parameters = [self._classified(index, path) for index, (_, path) in enumerate(found)]

    def text(self, values: Floats, digits: int = 17, tolerances: Floats | None = None) -> str:
        """The file with these values, rounded to `digits`. A value that equals its guess stays as written.

        The `tolerances` are stds of logarithms, and replace any that the marked numbers had. Zero is none.
        """
        text, parts, end = self.launch.text, [], 0
        stated = np.zeros(len(values)) if tolerances is None else tolerances
        for parameter, value, tolerance in zip(self.parameters, values, stated, strict=True):
            number = repr(float(f"{value:.{digits}g}")).removesuffix(".0")
            parts += [
                text[end : parameter.span[0]],
                text[slice(*parameter.span)] if value == parameter.guess else number,
                f" +- {percent(tolerance)}%" if tolerance else "",
            ]
            end = parameter.end
        return "".join(parts) + text[end:]

    def at(self, values: Floats, digits: int = 17, tolerances: Floats | None = None) -> LaunchFile:
        return loads(self.text(values, digits, tolerances), self.launch.path)

    def take_tolerances(self, among: Mask) -> Mask:
        """Those of some parameters on which the reader accepts a tolerance."""

        def accepted(chosen: Mask) -> bool:
            try:
                self.at(self.guesses, tolerances=np.where(chosen, 0.1, 0.0))
            except InputError:
                return False
            return True

        if accepted(among):
            return among
        return np.array([among @ one and accepted(one) for one in np.eye(len(among), dtype=bool)])

    def _classified(self, index: int, path: list[str]) -> FreeParameter:
        """Finds a parameter's role from the terms that change with it, so signals and aliases are
        followed."""
        parameter, values = self.parameters[index], self.guesses.copy()
        setting = path[-1] in _SETTINGS and path[0] in ("plant", "sensors")
        if path[0] not in _SECTIONS or setting:
            raise self.launch.error(
                f"'{parameter.name}' is a setting, and cannot be fitted",
                "Remove its tilde. To fit a channel's gain or offset, write that in an expression.",
                parameter.line,
            )
        if not parameter.guess:
            raise self.launch.error(
                f"'{parameter.name}' is ~0, but a fit changes values by factors",
                "Give a guess of the right sign and rough size.",
                parameter.line,
            )
        values[index] *= 1 - NUDGE
        try:
            before, after = self.terms, model_terms(self.at(values))
        except InputError as error:
            raise self.launch.error(
                f"'{parameter.name}' cannot be fitted, since with another value {error.problem}",
                "Remove its tilde.",
                parameter.line,
            ) from None
        if before == after:
            raise self.launch.error(
                f"nothing in the model depends on '{parameter.name}'",
                "Use it, or remove its tilde.",
                parameter.line,
            )
        self.nudged_terms.append(after)
        is_std = path[0] in ("plant", "sensors") and path[-1] in _STDS
        # The time of an unknown load or offset is its state's capacitance, yet a noise level.
        wanders = path[-1] == "time" and path[-2] in ("unknown_load", "unknown_offset")
        return replace(parameter, physical=before.physics != after.physics and not wanders, is_std=is_std)


def percent(tolerance: float) -> str:
    """The relative std, in per cent to two digits, of a log-normal factor whose logarithm has this std."""
    relative = np.sqrt(np.expm1(tolerance**2))
    return np.format_float_positional(100 * relative, precision=2, fractional=False, trim="-")


def _find(launch: LaunchFile) -> Iterator[tuple[FreeParameter, list[str]]]:
    """Each parameter with its path of keys, in the order of the text. An alias adds no parameter."""
    text = launch.text
    starts = [0, *accumulate(map(len, lines_of(text))), len(text)]
    seen: set[int] = set()

    def walk(node: yaml.Node, path: list[str]) -> Iterator[tuple[FreeParameter, list[str]]]:
        if id(node) in seen:
            return
        seen.add(id(node))
        if isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                yield from walk(value, [*path, key.value])
        elif isinstance(node, yaml.SequenceNode):
            for number, item in enumerate(node.value, 1):
                yield from walk(item, [*path, _label(item) or str(number)])
        elif "~" in node.value and path[-1] not in ("name", "unit", "from", "to", "into"):
            start, end = (starts[at.line] + at.column for at in (node.start_mark, node.end_mark))
            written = _QUOTED_NAME.sub(lambda name: " " * len(name[0]), text[start:end])
            for match in MARK.finditer(written):
                span = start + match.start(1), start + match.end(1)
                line, stated = len(lines_of(text[: span[0]])), TOLERANCE.match(written, match.end())
                last = start + (stated or match).end()
                yield FreeParameter(value_name(path), float(match[1]), line, span, last), path

    for document in yaml.compose_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        yield from walk(document, [])


def _label(item: yaml.Node) -> str:
    if not isinstance(item, yaml.MappingNode):
        return ""
    return item_label({key.value: one.value for key, one in item.value if isinstance(one, yaml.ScalarNode)})
