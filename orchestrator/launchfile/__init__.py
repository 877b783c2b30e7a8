"""Reading and checking launch files."""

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
