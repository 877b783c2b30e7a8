"""The launch file that a fit gives: the sketch with its fitted values, and their tolerances."""

from __future__ import annotations

import yaml

from ..launchfile import LaunchFile, loads
from ..launchfile.text import lines_of
from .free_parameters import ParametricFile
from .stages import FitResult

_DIGITS = 4  # Significant digits. Rounding then moves a value by at most 0.05 %, and the file stays readable.
_LEARNS = "the observers will go on learning the values, and the bands were sized for fixed ones"


def fitted_file(sketch: ParametricFile, fitted: FitResult) -> tuple[LaunchFile, list[str]]:
    """The file, and notes on it for the user.

    Unless the sketch says otherwise, the observers are told not to learn the values. They have only the fused
    sensors, and can undo what the validation sensors taught the fit.
    """
    launch = sketch.at(fitted.values, _DIGITS, fitted.tolerances)
    if not (fitted.tolerances.any() and launch.parametric and launch.parametric.learn):
        return launch, []
    root = next(yaml.compose_all(launch.text, yaml.SafeLoader))
    assert isinstance(root, yaml.MappingNode)
    plant = next((value for key, value in root.value if key.value == "plant"), None)
    if plant is not None and any(key.value == "learn" for key, _ in plant.value):
        return launch, [_LEARNS]
    note = (
        "the file now has `learn: false`, so its tolerances widen the bands and its values stay as they are"
    )
    if plant is None:
        models = next(key for key, _ in root.value if key.value == "models")
        text = _inserted(launch.text, "plant: {learn: false}", root, models)
    else:
        text = _inserted(launch.text, "learn: false", plant, plant.value[0][0])
    return loads(text, launch.path), [note]


def _inserted(text: str, entry: str, mapping: yaml.MappingNode, key: yaml.Node) -> str:
    """The text with an entry ahead of one of a mapping's keys."""
    lines, start = lines_of(text), key.start_mark
    line = lines[at := start.line]
    if mapping.flow_style:
        lines[at] = f"{line[: start.column]}{entry}, {line[start.column :]}"
    else:
        while at and lines[at - 1].lstrip().startswith("#"):  # a comment stays with the key below it
            at -= 1
        lines.insert(at, " " * start.column + entry + ("\r\n" if "\r\n" in text else "\n"))
    return "".join(lines)
