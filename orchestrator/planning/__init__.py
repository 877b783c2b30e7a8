"""From a launch file to a plan: `design` chooses the observers' models, and `lay_out` their processes."""

from .designer import explicit_tree
from .node import Node
from .plan import Design, Plan, design, lay_out

__all__ = ["Design", "Node", "Plan", "design", "explicit_tree", "lay_out"]
