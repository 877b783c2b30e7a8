"""From a launch file to a plan, in two steps.

`design`, in designer.py, chooses each observer's model and gives a tree of `Node`s. It has auto.py grow the
tree if the file has none, leaves.py make the leaves, and reduction.py choose the parents' super-states.
sharing.py chooses which leaves share one filter, by the estimates in cost.py.

`lay_out`, in plan.py, gives those to processes (packing.py) and connects them (wiring.py). For the hub it
adds the network's description (public.py) and its fingerprint.

`transfer` carries the observers' state from one plan to another.
"""

from .designer import Design, design, explicit_tree
from .node import Node
from .plan import Plan, lay_out

__all__ = ["Design", "Node", "Plan", "design", "explicit_tree", "lay_out"]
