"""The types of edge that a launch file can name.

To add one, derive a class from `laws.EdgeLaw` in a file of this folder, and give it a line here.
"""

from pkgutil import resolve_name

from .laws import EdgeLaw

_PLACES = {
    "conduction": "laws:Conduction",
    "convection": "laws:Conduction",
    "advection": "laws:Advection",
    "radiation": "laws:Radiation",
    "expression": "laws:ExpressionLaw",
    "pipe": "laws:Pipe",
    "valve": "laws:Valve",
    "pump": "laws:Pump",
}
EDGE_LAWS: dict[str, type[EdgeLaw]] = {
    name: resolve_name(f"{__package__}.{place}") for name, place in _PLACES.items()
}
