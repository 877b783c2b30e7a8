"""What `check` prints."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ....graphs.errors import listing
from ...launchfile import LaunchFile
from ...planning import Design, Node
from ...planning.common import common_names
from ...studies.bounds import SIGMAS, ErrorBounds
from ...studies.checkup import Checkup, sensors_of
from ..common.layout import counted, number, paragraph, table
from . import faults

# Without --verbose, so that each table fits a terminal of 24 lines.
_MOST_ROWS = 24
_SHOWN_CHILDREN = 3
_SHOWN_BOUNDS = 8
_COLUMNS = {
    "observer": "<",
    "period": ">",
    "states": ">",
    "sensors": ">",
    "least known (std)": "<",
    "estimator": "<",
    "host": "<",
}
_CAVEATS = {
    "aggregate": "Parents are taken to adopt their children's reports.",
    "decentralized": "Each leaf holds its neighbours at their initial values, so it settles with a bias.",
}
_HELD = {
    "hierarchy": "how far a boundary vertex strays from its extrapolated value within a tick",
    "aggregate": "how far a boundary vertex is from the last true value of its super-state",
    "decentralized": "how far a boundary vertex is from its initial value",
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
    yield from paragraph(_common(design))
    yield from paragraph(_stability(checkup))
    yield from paragraph(_tolerances(design.launch))
    if checkup.bounds:
        yield ""
        yield from _bounds(checkup, checkup.bounds, verbose)
    yield from faults.lines(checkup.coverage, verbose)
    for one in checkup.findings:
        yield ""
        yield from paragraph(f"{one.severity}: {one.problem}", rest="  ")
        yield from paragraph(one.mend, "  ", "  ")


def _tree(checkup: Checkup, verbose: bool) -> Iterator[str]:
    design = checkup.design
    special = any(node.estimator for node in design.nodes)
    abridged = len(design.nodes) > _MOST_ROWS and not verbose

    def split(own: int, overlap: int) -> str:
        return f"{own} + {overlap}" if overlap else str(own)

    def sensors(node: Node) -> str:
        if node.children:
            return "fuses" if node.branch.model else ""
        return split(*map(len, sensors_of(node, design.launch)))

    def least_known(leaf: str) -> str:
        vertex, std = checkup.least_known[leaf]
        return f"{number(std)} {design.launch.plant.vertices[vertex].unit}".rstrip() + f" at {vertex}"

    def rows(nodes: list[Node], indent: str) -> Iterator[list[str]]:
        cut = abridged and len(nodes) > _SHOWN_CHILDREN + 1
        for node in nodes[:_SHOWN_CHILDREN] if cut else nodes:
            yield [
                indent + node.name,
                f"{node.period:g} s",
                split(len(node.model.states) - len(node.overlap), len(node.overlap)),
                sensors(node),
                least_known(node.name) if node.name in checkup.least_known else "",
                node.estimator_name if special else "",
                node.branch.host,
            ]
            yield from rows(node.children, indent + "  ")
        if cut:
            yield [f"{indent}... {len(nodes) - _SHOWN_CHILDREN} more", *[""] * 6]

    body = list(rows([node for node in design.nodes if not node.parent], ""))
    columns = [column for column in zip(_COLUMNS, *body, strict=True) if any(column[1:])]
    yield from table(list(zip(*columns, strict=True)), "".join(_COLUMNS[column[0]] for column in columns))
    remarks = []
    if any(leaf.overlap for leaf in design.leaves):
        remarks.append("A sum is own + overlap.")
    for node in design.nodes:
        if node.branch.share_filters and not abridged:
            remarks.append(f"The leaves below {node.name} share one filter.")
    if any(node.branch.shared for node in design.nodes):
        remarks.append(
            "A parent that fuses has its children's model, and the information of all their sensors."
        )
    if abridged:
        remarks.append(
            f"The largest model has {max(len(node.model.states) for node in design.nodes)} states."
        )
        if checkup.least_known:
            worst = max(checkup.least_known, key=lambda leaf: checkup.least_known[leaf][1])
            remarks.append(f"The largest std is {least_known(worst)}, in {worst}.")
    if not verbose and (abridged or any(node.children and node.states for node in design.nodes)):
        also = "every observer and " if abridged else ""
        remarks.append(f"--verbose lists {also}the super-states.")
    yield from paragraph(" ".join(remarks))


def _super_states(design: Design) -> Iterator[str]:
    for node in design.nodes:
        if node.children and node.states:
            yield from ("", f"Super-states of {node.name}")
            for name, vertices in node.states.items():
                yield from paragraph(f"{name}: {', '.join(vertices)}", "  ", "      ")


def _common(design: Design) -> str:
    sentences = [
        f"{node.name} estimates {listing(names)} for its leaves."
        for node in design.nodes
        if (names := common_names(node))
    ]
    if len(sentences) > _SHOWN_CHILDREN + 1:
        sentences[_SHOWN_CHILDREN:] = [f"{len(sentences) - _SHOWN_CHILDREN} more parents do likewise."]
    if sentences:
        sentences.append("The figures here take those as known, so the published bands are wider.")
    return " ".join(sentences)


def _tolerances(launch: LaunchFile) -> str:
    if not launch.parametric:
        mend = "`plant.tolerance: 0.1`" if launch.plant.vertices else "a tolerance, as in `3 +- 10%`"
        return f"The bands assume exact values; if yours are not, state {mend}."
    use = "widen the bands, and those are learnt" if launch.parametric.learn else "widen the bands"
    return f"Tolerances on {counted(len(launch.parameters), 'value')} {use}. The figures here leave them out."


def _stability(checkup: Checkup) -> str:
    found, design = checkup.stability, checkup.design
    if not found:
        return f"Stability was not analysed: {checkup.skipped}."
    margin = 1 - found.radius
    digits = max(4, 2 - math.floor(math.log10(abs(margin) or 1)))
    radius = f"spectral radius {found.radius:.{digits}f} per tick of {design.launch.period:g} s"
    if found.verdict == "stable":
        text = (
            f"Stable at the nominal inputs: {radius}, a margin of {margin:.2g}. The slowest error, "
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


def _bounds(checkup: Checkup, bounds: ErrorBounds, verbose: bool) -> Iterator[str]:
    design, shown = checkup.design.of_plant(), list(bounds.observers.items())
    yield f"Worst-case errors, with noise and disturbances within {SIGMAS} std (Tannous, 3.5.3)"
    if len(shown) > _MOST_ROWS and not verbose:
        leaves = [(leaf.name, bounds.observers[leaf.name]) for leaf in design.leaves]
        leaves.sort(key=lambda pair: (pair[1].ultimate, pair[1].gain), reverse=True)
        top = shown[:1] if design.nodes[0].children else []
        shown = top + leaves[:_SHOWN_BOUNDS]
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
