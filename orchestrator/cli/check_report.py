"""What `check` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ...graphs.errors import listing
from ..planning import Design, Node
from ..studies.bounds import SIGMAS, Bounds
from ..studies.checkup import Checkup
from . import check_faults
from .layout import counted, number, paragraph, table

_MOST_ROWS = 24
_SHOWN_CHILDREN = 3
_SHOWN_BOUNDS = 8
_CAVEATS = {
    "aggregate": "Parents are taken to adopt their children's reports.",
    "decentralized": "Each leaf holds its neighbours at their initial values, so it settles with a bias.",
}
_HELD = {
    "hierarchy": "how far a boundary vertex strays from its outlook within a tick",
    "aggregate": "how far a boundary vertex is from the last true value of its super-state",
    "decentralized": "how far a boundary vertex is from its initial value",
}


def data(checkup: Checkup) -> dict[str, Any]:
    design, bounds = checkup.design, checkup.bounds
    sensors = _sensors(design)
    observers: dict[str, dict[str, Any]] = {}
    for node in design.nodes:
        one: dict[str, Any] = {
            "parent": node.parent and node.parent.name,
            "level": node.level,
            "period": node.period,
            "host": node.branch.host or None,
            "order": len(node.model.states),
            "states": node.states,
            "overlap": _overlap(node),
            "model": node.branch.model or None,
            "estimator": _estimator(node),
            "publishes": node.published,
            "sensors": sensors[node][0],
            "overlap_sensors": sensors[node][1],
        }
        observers[node.name] = one
        if node.window:
            one |= {"predicted_error": node.window.error, "reach": node.window.reach}
        if node.name in checkup.least_known:
            vertex, std = checkup.least_known[node.name]
            one["least_known"] = {"vertex": vertex, "std": std}
    return {
        "name": design.launch.name,
        "scheme": design.scheme,
        "vertices": len(design.nominal.names),
        "observers": observers,
        "stability": checkup.stability and asdict(checkup.stability),
        "skipped": checkup.skipped or None,
        "bounds": bounds and asdict(bounds),
        "diagnosis": {
            leaf: {kind: one._asdict() for kind, one in each.items()}
            for leaf, each in checkup.coverage.items()
        },
        "findings": [asdict(one) for one in checkup.findings],
    }


def lines(checkup: Checkup, verbose: bool) -> Iterator[str]:
    design = checkup.design
    fused = sum(channel.role == "sensor" for channel in design.launch.channels.values())
    sizes = (len(design.nominal.names), "vertex", "vertices"), (len(design.launch.models), "model", "models")
    parts = [counted(*size) for size in sizes if size[0]]
    warnings = sum(one.severity == "warning" for one in checkup.findings)
    yield from paragraph(
        f"{design.launch.name}: {', '.join(parts)}, "
        f"{counted(fused, 'sensor')}, {counted(len(design.nodes), 'observer')} ({design.scheme}); "
        f"{checkup.stability.verdict if checkup.stability else 'valid'}, {counted(warnings, 'warning')}"
    )
    yield ""
    yield from _tree(checkup, verbose)
    if verbose:
        yield from _super_states(design)
    yield ""
    yield from paragraph(_stability(checkup))
    if checkup.bounds:
        yield ""
        yield from _bounds(checkup, checkup.bounds, verbose)
    yield from check_faults.lines(checkup.coverage, verbose)
    for one in checkup.findings:
        yield ""
        yield from paragraph(f"{one.severity}: {one.problem}", rest="  ")
        yield from paragraph(one.mend, "  ", "  ")


def _overlap(node: Node) -> list[str]:
    return [] if node.branch.model else node.model.states[len(node.states) :]


def _estimator(node: Node) -> str:
    return node.estimator.kind if node.estimator else "kalman" if node.states else "relay"


def _sensors(design: Design) -> dict[Node, tuple[list[str], list[str]]]:
    """The fused sensors on each observer's own vertices, and on its overlap."""
    found: dict[Node, tuple[list[str], list[str]]] = {node: ([], []) for node in design.nodes}
    for leaf in design.leaves:
        own = set(design.launch.names if leaf.branch.shared else leaf.published)
        for name in leaf.sensors:
            found[leaf][design.launch.channels[name].measures not in own].append(name)
    return found


def _tree(checkup: Checkup, verbose: bool) -> Iterator[str]:
    design, sensors = checkup.design, _sensors(checkup.design)
    abridged = len(design.nodes) > _MOST_ROWS and not verbose

    def split(own: int, overlap: int) -> str:
        return f"{own} + {overlap}" if overlap else str(own)

    def least_known(leaf: str) -> str:
        vertex, std = checkup.least_known[leaf]
        return f"{number(std)} {design.launch.plant.vertices[vertex].unit}".rstrip() + f" at {vertex}"

    def rows(nodes: list[Node], indent: str) -> Iterator[list[str]]:
        cut = abridged and len(nodes) > _SHOWN_CHILDREN + 1
        for node in nodes[:_SHOWN_CHILDREN] if cut else nodes:
            yield [
                indent + node.name,
                f"{node.period:g} s",
                split(len(node.model.states) - len(_overlap(node)), len(_overlap(node))),
                "" if node.children else split(*map(len, sensors[node])),
                least_known(node.name) if node.name in checkup.least_known else "",
                _estimator(node) * chosen,
                node.branch.host,
            ]
            yield from rows(node.children, indent + "  ")
        if cut:
            yield [f"{indent}... {len(nodes) - _SHOWN_CHILDREN} more", *[""] * 6]

    chosen = any(node.estimator for node in design.nodes)
    hosts = any(node.branch.host for node in design.nodes)
    header = [
        "observer",
        "period",
        "states",
        "sensors",
        "least known (std)" * bool(checkup.least_known),
        "estimator" * chosen,
        "host" * hosts,
    ]
    yield from table([header, *rows([node for node in design.nodes if not node.parent], "")], "<>>><<<")
    remarks = []
    if any(map(_overlap, design.leaves)):
        remarks.append("A sum is own + overlap.")
    if abridged:
        remarks.append(
            f"The largest model has {max(len(node.model.states) for node in design.nodes)} states."
        )
        if checkup.least_known:
            worst = max(checkup.least_known, key=lambda leaf: checkup.least_known[leaf][1])
            remarks.append(f"The largest std is {least_known(worst)}, in {worst}.")
    if not verbose and (abridged or any(node.children and node.states for node in design.nodes)):
        remarks.append(f"--verbose lists {'every observer and ' * abridged}the super-states.")
    yield from paragraph(" ".join(remarks))


def _super_states(design: Design) -> Iterator[str]:
    for node in design.nodes:
        if node.children and node.states:
            yield from ("", f"Super-states of {node.name}")
            for name, vertices in node.states.items():
                yield from paragraph(f"{name}: {', '.join(vertices)}", "  ", "      ")


def _stability(checkup: Checkup) -> str:
    found, design = checkup.stability, checkup.design
    if not found:
        return f"Stability was not analysed: {checkup.skipped}."
    digits = max(4, 2 - math.floor(math.log10(abs(found.margin) or 1)))
    radius = f"spectral radius {found.radius:.{digits}f} per tick of {design.launch.period:g} s"
    if found.verdict == "stable":
        text = (
            f"Stable at the nominal inputs: {radius}, a margin of {found.margin:.2g}. The slowest error, "
            f"around {found.vertex}, has a time constant of {number(found.time_constant)} s."
        )
    elif found.verdict == "unstable":
        text = (
            f"UNSTABLE at the nominal inputs: {radius}. An error around {found.vertex} grows by a factor e "
            f"every {number(found.time_constant)} s. Widen the overlap there, or move the cut."
        )
    elif found.closed:
        text = (
            f"MARGINAL at the nominal inputs: no sensor sees the energy in {listing(found.closed)}, and none "
            "of it leaves, so an error in it never dies away and the std grows. Add a sensor there, or an "
            "edge to a sink."
        )
    else:
        text = (
            f"MARGINAL at the nominal inputs: the spectral radius cannot be told from 1, so an error around "
            f"{found.vertex} may never die away. Add a sensor there, or give it a `disturbance`."
        )
    if len({leaf.period for leaf in design.of_plant().leaves}) > 1:
        text += " The leaves' periods differ, so this is the mean over their common cycle."
    if any(node.estimator for node in design.nodes):
        text += (
            " The figures here are for Kalman filters on the vertices, linearised at their initial values."
        )
    return f"{text} {_CAVEATS.get(design.scheme, '')}"


def _bounds(checkup: Checkup, bounds: Bounds, verbose: bool) -> Iterator[str]:
    design, shown = checkup.design.of_plant(), list(bounds.observers.items())
    yield f"Worst-case errors, with noise and disturbances within {SIGMAS} std (Tannous, 3.5.3)"
    if len(shown) > _MOST_ROWS and not verbose:
        leaves = [(leaf.name, bounds.observers[leaf.name]) for leaf in design.leaves]
        leaves.sort(key=lambda pair: (pair[1].ultimate, pair[1].gain), reverse=True)
        shown = shown[:1] * bool(design.nodes[0].children) + leaves[:_SHOWN_BOUNDS]
    rows = [["observer", "contraction", "noise", "disturbance", "from others", "bound"]]
    for name, one in shown:
        extra = f" + {one.slope:.2g} d" if 0 < one.slope < math.inf else ""
        gain = f"x {number(one.gain)}" if one.gain < math.inf else "-"
        parts = [number(one.noise), number(one.disturbance), gain, number(one.ultimate) + extra]
        rows.append([name, f"{one.contraction:.4f}" if one.contraction else "0", *parts])
    yield from table(rows, "<>>>><")
    if hidden := len(bounds.observers) - len(shown):
        yield f"... {hidden} more; the leaves shown are the worst."

    if bounds.total < math.inf:
        text = (
            f"The small-gain condition holds (loop gain {bounds.loop_gain:.2g}), and the bounds add up to "
            f"{number(bounds.total)}."
        )
        if any(one.slope for one in bounds.observers.values()):
            text += f" Here d is {_HELD[design.scheme]}."
    elif bounds.loop_gain < math.inf:
        text = (
            f"The small-gain condition fails (loop gain {number(bounds.loop_gain)}), so it gives no bounds."
        )
        if checkup.stability and checkup.stability.verdict == "stable":
            text += " It is conservative: the spectral radius above shows that the errors do die away."
    else:
        stuck = [name for name, one in bounds.observers.items() if one.noise == math.inf]
        text = f"There are no bounds, as the error of {listing(stuck)} does not contract."
    yield from paragraph(text)
