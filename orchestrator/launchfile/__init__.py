"""Reading and checking launch files."""

from .description import SCHEMES, Auto, Branch, Fault, LaunchFile, NamedModel, Scenario, Steps, Wander
from .reader import load, loads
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
    "load",
    "loads",
    "with_diagnosis",
    "with_observers",
]
