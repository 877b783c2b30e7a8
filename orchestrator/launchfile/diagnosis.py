"""Reads the `diagnosis` section."""

from __future__ import annotations

from dataclasses import replace

from .description import Diagnosis
from .node import YamlNode
from .recipes import Recipes

_EXAMPLE = "diagnosis: {false_alarms: 0.1}"


def read_diagnosis(section: YamlNode, recipes: Recipes) -> Diagnosis:
    if isinstance(section.value, str):
        return Diagnosis(everywhere=not section.empty and section.flag())
    fields = section.fields(("everywhere", "false_alarms", "detectors", "calibration"), _EXAMPLE)
    diagnosis = Diagnosis(everywhere=fields["everywhere"].flag() if "everywhere" in fields else True)
    if "false_alarms" in fields:
        diagnosis = replace(diagnosis, false_alarms=fields["false_alarms"].positive())
    if "detectors" in fields:
        diagnosis = replace(diagnosis, detectors=recipes.detectors(fields["detectors"]))
    if "calibration" in fields:
        observers = fields["calibration"].entries("calibration: {OBSERVER: {DETECTOR: ...}}")
        calibration = {
            name: {kind: data.plain() for kind, data in node.entries(f"{name}: {{DETECTOR: ...}}").items()}
            for name, node in observers.items()
        }
        diagnosis = replace(diagnosis, calibration=calibration, line=fields["calibration"].line)
    return diagnosis
