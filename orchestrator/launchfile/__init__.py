"""Reading and checking launch files. reader.py turns one into the plain data of description.py.

From bytes to values: text.py decodes, document.py parses into the `YamlNode`s of node.py, ranges.py writes
out ranges, and syntax.py explains bad YAML. tolerances.py takes out tolerances, and components/ turns
components into vertices and edges.

The sections: plant.py, signals.py, channels.py (sensors, inputs, commands), models.py, scenario.py,
diagnosis.py, and observers.py with groups.py and fusion.py. Where one names a class, recipes.py finds it and
dry_run.py tries it. rewrite.py writes a section back.
"""

from .description import SCHEMES, Auto, Branch, Fault, LaunchFile, NamedModel, Scenario, Steps, Wander
from .reader import examples, load, loads
from .rewrite import with_diagnosis, with_observers

__all__ = [
    "SCHEMES",
    "Auto",
    "Branch",
    "Fault",
    "LaunchFile",
    "NamedModel",
    "Scenario",
    "Steps",
    "Wander",
    "examples",
    "load",
    "loads",
    "with_diagnosis",
    "with_observers",
]
