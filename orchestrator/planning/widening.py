"""The design for smoothing, whose leaves each see more of the plant.

A window is chosen for filtering. Later readings carry news from further away, and also from downstream, so a
smoother needs a wider one to do as well.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ..launchfile import Branch, LaunchFile
from .designer import Design, _Designer, design
from .node import Node
from .sharing import LARGEST_SHARED, sharing_parents

_WIDER = 2
"""On a plate with few sensors, the filter's own windows left 6 to 10 % more error than one smoother. On a
branching plant, windows half as large again left 1 %, and twice as large 0.4 %."""


def smoothing_design(
    launch: LaunchFile, scheme: str | None = None, progress: Callable[[int], None] = lambda vertices: None
) -> Design:
    """Each leaf's filter is complete in itself, as a backward pass needs: no parent takes part in it."""
    if isinstance(launch.observers, Branch):
        launch = replace(launch, observers=_unfused(launch.observers))
    if (scheme or launch.scheme) != "hierarchy":
        return design(launch, scheme, progress, common=False)
    with threadpool_limits(1):
        designer = _WideDesigner(launch, "hierarchy", progress)
        (root,) = designer.roots()
        for parent in list(sharing_parents(root, launch)):
            designer.share(parent)
    return Design(launch, "hierarchy", list(root.walk()), designer.nominal, designer.sensed)


def _unfused(branch: Branch) -> Branch:
    """A parent that fuses a model reads its children's sensors itself, which gives the same estimates."""
    return replace(branch, children=[] if branch.model else list(map(_unfused, branch.children)))


class _WideDesigner(_Designer):
    def _leaf(self, branch: Branch) -> Node:
        """A stated overlap stays. So does a window with detectors, which must raise the same alarms."""
        leaf, launch = super()._leaf(branch), self._launch
        if not leaf.window or branch.overlap is not None or launch.diagnosis.of(branch):
            return leaf
        vertices = leaf.window.vertices
        size = min(_WIDER * len(vertices), launch.max_order if launch.limits_order else LARGEST_SHARED)
        wider = replace(leaf.window, vertices=self._overlap.nearest(vertices, size, branch.period))
        return self._leaves.of_vertices(branch, wider)
