"""Reads a whole launch file: its top-level settings here, and each section in a module of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ... import launch as shipped
from ...graphs.errors import InputError
from ...graphs.expressions.calculus import times
from ...graphs.expressions.syntax import Expression, factor
from ...graphs.plant.graph import Plant
from ...nodes.intake.settings import Timing
from .channels import check_borrowed, read_channels, read_commands
from .components import flatten
from .description import SCHEMES, LaunchFile, Parameter, Parametric
from .diagnosis import read_diagnosis
from .document import read_document
from .forecast import read_forecast
from .models import Models
from .node import YamlNode
from .observers import SIMPLEST, read_observers
from .plant import Vary, read_plant
from .recipes import Recipes
from .scenario import read_scenario
from .signals import Signals
from .text import check_text, read_text
from .tolerances import Tolerances, read_tolerance

FORMAT = 1


def _gate(node: YamlNode) -> float:
    if (chance := node.not_negative()) >= 1:
        raise node.error(
            "`gate` is the chance that a healthy reading is rejected, so it must be below 1",
            "Write one such as 1e-9, or 0 for no gate.",
        )
    return chance


_SETTINGS: dict[str, Callable[[YamlNode], Any]] = {
    "scheme": lambda node: node.choice(SCHEMES),
    "gate": _gate,
    "max_order": lambda node: node.whole(1),
    "processes": lambda node: node.whole(1),
    "solve_limit": YamlNode.positive,
    "slow_modes": YamlNode.flag,
}
_TIMING: dict[str, Callable[[YamlNode], Any]] = {
    "clock": lambda node: node.choice(("samples", "wall")),
    "wait": YamlNode.not_negative,
    "lateness": YamlNode.not_negative,
    "stamp_on_arrival": lambda node: frozenset(node.names()),
}
_SECTIONS = (
    "plant",
    "models",
    "sensors",
    "observers",
    "signals",
    "inputs",
    "scenario",
    "diagnosis",
    "commands",
    "forecast",
)


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(shipped.__file__).parent.glob("*.yaml"))}


def load(path: str | Path) -> LaunchFile:
    """Read and check a launch file. Whatever is wrong with it raises `InputError`."""
    with _errors_in(str(path)):
        text = read_text(Path(path))
    return loads(text, str(path))


def loads(text: str, path: str = "", *, trusted: bool = True) -> LaunchFile:
    """As `load`, for text that stands at `path`. Unless it is `trusted`, it may name no code to run."""
    with _errors_in(path):
        text = text.removeprefix("\ufeff")
        check_text(text)
        folder = str(Path(path).resolve().parent if path else Path.cwd()) if trusted else None
        marks = Tolerances(read_document(text), text)
        read = partial(_read, text=text, path=path, recipes=Recipes(folder))
        launch = read(marks.nominal, lambda name, value: value)
        _add_parameters(launch, marks, read)
        return launch


def _add_parameters(
    launch: LaunchFile, marks: Tolerances, read: Callable[[YamlNode, Vary], LaunchFile]
) -> None:
    plant = marks.nominal.entries("").get("plant", YamlNode("", 0)).entries("")
    tolerance = read_tolerance(plant["tolerance"]) if "tolerance" in plant else 0.0
    learn = plant["learn"].flag() if "learn" in plant else True
    varied = launch
    if tolerance or marks.parameters:
        try:
            varied = read(marks.parametric, partial(marks.varied, tolerance))
        except InputError as error:
            raise InputError(
                "this value cannot have a tolerance",
                "Remove it. Only a value that may be an expression can have one, or a model's parameter.",
                line=error.line,
            ) from None
    channels: dict[str, Expression] = {
        name: times(name, factor(marks.add(f"{name}.gain", Parameter(1.0, one.tolerance))))
        for name, one in launch.channels.items()
        if one.tolerance
    }
    channels |= {factor(name): 1.0 for name, one in marks.parameters.items() if not one.tolerance}
    launch.parameters = {
        name: one
        for name, one in marks.parameters.items()
        if one.tolerance and (one.options or name not in marks.written or factor(name) in varied.channels)
    }
    if launch.parameters:
        inputs = {name: model.inputs for name, model in varied.models.items()}
        launch.parametric = Parametric(varied.plant, inputs, channels, learn)


def _read(root: YamlNode, vary: Vary, text: str, path: str, recipes: Recipes) -> LaunchFile:
    if not isinstance(root.value, dict):
        raise root.error(
            "this is not a launch file, which is YAML with the keys `plant` and `observers`",
            "Check the order of the arguments, and that each key has a colon and a space after it.",
        )
    # The format comes first: a newer file's new keys are not mistakes.
    if "format" in root.value and (version := root.value["format"].whole(1)) > FORMAT:
        raise root.value["format"].error(
            f"the file has format {version}, and this tiersense reads only format {FORMAT}",
            "Upgrade tiersense.",
        )
    has_models = root.value.get("models", YamlNode("", 0)).value
    root = flatten(root)
    fields = root.fields(
        ("format", "name", *_SECTIONS, *_SETTINGS, *_TIMING),
        "plant: {vertices: {tank: {capacitance: 9000}}}",
        needed=[] if has_models else ["plant"],
    )
    sections = {key: fields.get(key, YamlNode("", root.line, key)) for key in _SECTIONS}
    signals = Signals(sections["signals"])
    only_models = has_models and sections["plant"].entries("plant: {vertices: {...}}").keys() == {"learn"}
    plant = read_plant(sections["plant"], signals, vary) if "plant" in fields and not only_models else Plant()
    models = Models(sections["models"], plant, signals, recipes)
    inputs = YamlNode(
        models.followed | sections["inputs"].entries("inputs: {flow: {nominal: 0.05}}"), root.line
    )
    channels, borrowed = read_channels(inputs, sections["sensors"], plant, models.named, signals)
    if "observers" not in fields:
        raise root.error("`observers` is missing", f"To have the tree built for you, add `{SIMPLEST}`.")
    launch = LaunchFile(
        name=fields["name"].name() if "name" in fields else _printable(Path(path).stem) or "network",
        plant=plant,
        channels=channels,
        observers=read_observers(sections["observers"], plant, models.named, channels, recipes),
        timing=Timing(**{key: read(fields[key]) for key, read in _TIMING.items() if key in fields}),
        scenario=read_scenario(sections["scenario"], channels, signals.used, plant.vertices, models),
        models=models.named,
        borrowed=borrowed,
        limits_order="max_order" in fields,
        commands=read_commands(sections["commands"], channels, signals),
        diagnosis=read_diagnosis(sections["diagnosis"], recipes),
        path=path,
        text=text,
        **{key: read(fields[key]) for key, read in _SETTINGS.items() if key in fields},
    )
    check_borrowed(launch, inputs)
    if not sections["forecast"].empty:
        launch.forecast = read_forecast(sections["forecast"], launch)
    return launch


@contextmanager
def _errors_in(path: str) -> Iterator[None]:
    """Every error leaves through here, so none lacks its file or carries a terminal's control codes."""
    try:
        yield
    except InputError as error:
        problem, mend, file = map(_printable, (error.problem, error.mend, path))
        raise InputError(problem, mend, file=file, line=error.line) from None


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)
