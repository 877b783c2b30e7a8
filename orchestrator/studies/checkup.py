"""Gathers the analyses of a design that `check` reports, as plain data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from ...nodes.diagnosis.base import Coverage
from ..launchfile import LaunchFile
from ..planning import Design, Node
from .bounds import ErrorBounds, error_bounds
from .error_dynamics import MOST_STATES, error_dynamics
from .findings import Finding, findings
from .stability import Stability, stability


@dataclass
class Checkup:
    design: Design
    findings: list[Finding]
    least_known: dict[str, tuple[str, float]]
    """For each leaf: the own vertex with the largest settled std, and that std."""
    stability: Stability | None = None
    bounds: ErrorBounds | None = None
    skipped: str = ""
    """Why `stability` is None."""
    coverage: dict[str, dict[str, Coverage]] = field(default_factory=dict)
    """By leaf and detector."""


def sensors_of(node: Node, launch: LaunchFile) -> tuple[list[str], list[str]]:
    """The fused sensors on an observer's own states, and those on its overlap."""
    published = set(node.published)
    own = [name for name in node.sensors if node.branch.shared or launch.channels[name].measures in published]
    return own, [name for name in node.sensors if name not in own]


def check_up(design: Design, progress: Callable[[float], None] = lambda fraction: None) -> Checkup:
    whole, design = design, design.of_plant()
    if not design.nodes:
        return Checkup(whole, [], {}, skipped="that needs a plant of vertices")
    if (order := max(len(one.model.states) for one in design.leaves)) > MOST_STATES:
        reason = f"one filter has {order} states, and at most {MOST_STATES} are analysed"
        return Checkup(whole, findings(design, []), {}, skipped=reason)
    with threadpool_limits(1):
        dynamics = error_dynamics(design, lambda fraction: progress(0.3 * fraction))
        bounds = error_bounds(design, dynamics)
        progress(0.6)
        verdict = stability(design, dynamics)
    least_known = {
        one.node.name: (one.node.model.states[one.std.argmax()], float(one.std.max())) for one in dynamics
    }
    reason = "" if verdict else "the periods take too long to come round together; make them multiples"
    return Checkup(whole, findings(design, dynamics), least_known, verdict, bounds, reason)
