"""The design for smoothing, whose leaves each see more of the plant.

A window is chosen for filtering. Later readings carry news from further away, and also from downstream, so a
smoother needs a wider one to do as well.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ...graphs.decomposition.overlap import OverlapPlanner
from ...graphs.decomposition.region import Window
from ..launchfile import Branch, LaunchFile
from .designer import Design, design
from .sharing import LARGEST_SHARED, Sharing

_WIDER = 2
"""On a plate with few sensors, the filter's own windows left 6 to 10 % more error than one smoother. On a
branching plant, windows half as large again left 1 %, and twice as large 0.4 %."""
_SHARING = Sharing(largest=1200, cost_if_short=1.5)
"""All runs in one process anyway, so a shared filter may be larger: its covariance has up to 12 MB. On a
plate of 576 states with few sensors, windows that cost as much as one filter left 6 % more error."""


def smoothing_design(
    launch: LaunchFile, scheme: str | None = None, progress: Callable[[int], None] = lambda vertices: None
) -> Design:
    """The arguments are those of `design`."""
    if isinstance(launch.observers, Branch):
        launch = replace(launch, observers=_unfused(launch.observers))
    most = launch.max_order if launch.limits_order else LARGEST_SHARED

    def widen(window: Window, branch: Branch, overlap: OverlapPlanner) -> Window:
        if launch.diagnosis.of(branch):  # its detectors must raise the same alarms
            return window
        size = min(_WIDER * len(window.vertices), most)
        return replace(window, vertices=overlap.nearest(window.vertices, size, branch.period))

    wide = design(launch, scheme, progress, share=_SHARING, widen=widen)
    has_total = any(driven.total for _, driven in wide.commons.driven.values())
    if has_total and any(leaf.window and leaf.window.shortfall > 1 for leaf in wide.leaves):
        # The filter of a total is then only approximate. On a rod with a long stretch without sensors, wider
        # windows beside those that fall short made the smoother's error twelve times as large.
        return design(launch, scheme)
    return wide


def _unfused(branch: Branch) -> Branch:
    """A parent that fuses a model reads its children's sensors itself, which gives the same estimates."""
    return replace(branch, children=[] if branch.model else list(map(_unfused, branch.children)))
