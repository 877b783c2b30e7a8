"""Draws the plant's graph, coloured by the leaf that owns each vertex."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.textpath import text_to_path

from ...graphs.arrays import Floats
from ...graphs.plant.edges import EDGE_LAWS
from ..planning import Design, Node
from .arrange import arrange
from .style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED

MOST_BOXES = 250  # With more, the labels are too small to read once the picture fits a screen.
# The edges of a sink with more neighbours would cross the picture, so it is drawn as a mark on each.
_BUSY = 6
_FONT, _HEIGHT = 8, 15.0
_TINTS = [*colormaps["Set3"](np.array([4, 5, 6, 7, 1, 9, 0, 3, 8, 11, 2, 10]))]
_EDGES: dict[str, tuple[str, Any, bool]] = {
    "conduction": (GREY, "-", False),
    "advection": (BLUE, "-", True),
    "radiation": (RED, ":", False),
    "expression": (INK, "--", True),
    "pipe": (GREEN, "-", True),
    "valve": (PURPLE, "--", True),
    "pump": (RED, "-", True),
}
_SENSORS = {"sensor": ("fused sensor", ORANGE, "o"), "validation": ("validation sensor", GREEN, "D")}


@dataclass
class GraphDrawing:
    """Boxes have a `label`, an `owner` (None for a sink) and `marks`. An edge's key is its type."""

    graph: nx.MultiDiGraph
    title: str
    busy: list[str]


def sketch(design: Design, only: Collection[str] | None = None) -> GraphDrawing:
    """A box for each vertex, or if those are too many, for each observer of the lowest level that fits."""
    launch, plant = design.launch, design.launch.plant
    leaves = {name: leaf for leaf in design.leaves for name in leaf.states if name not in plant.hosts}
    owners = {name: leaf for name, leaf in leaves.items() if only is None or name in only}
    boxes: dict[str, str | Node] = {name: name for name in owners}
    title = f"{launch.name}: {len(owners)} vertices, coloured by observer"
    while len(set(boxes.values())) > MOST_BOXES:
        if boxes == owners:
            raise launch.error("there are too many observers to draw", "Choose a part with --states.")
        boxes, owners = dict(owners), {name: one.parent or one for name, one in owners.items()}
        title = f"{launch.name}: {len(owners)} vertices, gathered by observer and coloured by its parent"

    graph = nx.MultiDiGraph()
    counts = Counter(boxes.values())
    for name, box in boxes.items():
        label = box if isinstance(box, str) else f"{box.name} ({counts[box]})"
        graph.add_node(box, label=label, owner=owners[name].name, marks=set())
    for one in launch.channels.values():
        host = plant.quantities[one.measures].host if one.measures in plant.quantities else one.measures
        if host in boxes:
            graph.nodes[boxes[host]]["marks"].add(one.role)
    busy, sinks = [], {}
    for sink in plant.sinks:
        near = {boxes[name] for name in nx.all_neighbors(plant.graph, sink) if name in boxes}
        if len(near) > _BUSY or len(plant.sinks) > MOST_BOXES:
            busy.append(sink)
            for box in near:
                graph.nodes[box]["marks"].add(("sink", sink))
        elif near:
            sinks[sink] = sink
            graph.add_node(sink, label=sink, owner=None, marks=set())
    kinds = {law: name for name, law in reversed(EDGE_LAWS.items())}
    ends = {**boxes, **sinks}
    for source, target, law in plant.graph.edges(data="law"):
        if source in ends and target in ends and ends[source] != ends[target]:
            graph.add_edge(ends[source], ends[target], kinds[type(law)])
    return GraphDrawing(graph, title, busy)


def draw(figure: Figure, sketch: GraphDrawing) -> None:
    """The axes count in points, so that the boxes fit their text."""
    graph, font = sketch.graph, FontProperties(size=_FONT)
    labels = {box: text if len(text) <= 32 else text[:31] + "…" for box, text in graph.nodes(data="label")}
    sizes = {
        box: (text_to_path.get_text_width_height_descent(text, font, False)[0] + 10, _HEIGHT)
        for box, text in labels.items()
    }
    centres = arrange(nx.Graph(graph), sizes)
    corners = np.array([centres[box] + side * np.array(sizes[box]) / 2 for box in graph for side in (-1, 1)])
    low, high = corners.min(axis=0) - 10, corners.max(axis=0) + 10
    figure.set_size_inches(*(high - low) / 72)
    figure.set_dpi(min(100, 4000 * 72 / (high - low).max()))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    axes.set_title(sketch.title, loc="left", fontweight="bold", fontsize=11)

    owners = [owner for owner in dict.fromkeys(dict(graph.nodes(data="owner")).values()) if owner is not None]
    colours = {owner: _TINTS[number % len(_TINTS)] for number, owner in enumerate(owners)}
    key: list[tuple[str, Artist]] = [
        (owner, Patch(facecolor=colours[owner], edgecolor=GREY)) for owner in owners
    ]
    key = key if len(key) <= len(_TINTS) else []  # a legend is useless once colours repeat
    signs: dict[str, Artist] = {}
    for box, about in graph.nodes(data=True):
        (x, y), (width, height) = centres[box], sizes[box]
        sink = about["owner"] is None
        shape, face = (
            ("square,pad=0", "#444444") if sink else ("round,pad=0,rounding_size=5", colours[about["owner"]])
        )
        corner = (x - width / 2, y - height / 2)
        axes.add_patch(FancyBboxPatch(corner, width, height, shape, fc=face, ec=GREY, lw=0.6, zorder=2))
        axes.text(
            x, y, labels[box], size=_FONT, ha="center", va="center_baseline", color="white" if sink else INK
        )
        if sink:
            signs["sink"] = Patch(facecolor=face)
        signs |= _marks(axes, about["marks"], sketch.busy, centres[box], sizes[box])
    for source, target, kind in graph.edges(keys=True):
        colour, dashes, directed = _EDGES.get(kind, (INK, "-.", True))
        # Edges that share both ends bow apart.
        bow = 0.2 * (list(graph[source][target]).index(kind) + (directed and graph.has_edge(target, source)))
        start, end = (_rim(centres[a], centres[b], sizes[a]) for a, b in ((source, target), (target, source)))
        axes.add_patch(
            FancyArrowPatch(
                start,
                end,
                arrowstyle="-|>" if directed else "-",
                connectionstyle=f"arc3,rad={bow}",
                mutation_scale=9,
                shrinkA=0,
                shrinkB=0,
                color=colour,
                linestyle=dashes,
                linewidth=1,
                zorder=1,
            )
        )
        name = "conduction, convection" if kind == "conduction" else kind
        signs[name] = Line2D(
            [], [], color=colour, linestyle=dashes, lw=1, marker=">" if directed else "", markersize=4
        )
    key += signs.items()
    axes.legend(
        [one for _, one in key],
        [name for name, _ in key],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        ncols=max(3, int((high - low)[0] / 130)),
    )


def _marks(
    axes: Axes, marks: set[Any], busy: list[str], centre: Floats, size: tuple[float, float]
) -> dict[str, Artist]:
    """Sensors along the top of a box, and busy sinks along its bottom."""
    top = [sign for role, sign in _SENSORS.items() if role in marks]
    shapes = "sv^<>" if len(busy) <= 5 else ""
    bottom = {
        (f"joined to {sink}", INK, shapes[number]) if shapes else ("joined to a sink", INK, "s"): None
        for number, sink in enumerate(busy)
        if ("sink", sink) in marks
    }
    signs: dict[str, Artist] = {}
    for side, row in ((1, top), (-1, list(bottom))):
        for number, (label, colour, marker) in enumerate(row):
            x, y = centre[0] + size[0] / 2 - 2 - 9 * number, centre[1] + side * size[1] / 2
            across = 8 if marker == "o" else 6.5 if side > 0 else 6
            (signs[label],) = axes.plot(x, y, marker, color=colour, mec="white", mew=0.8, ms=across, zorder=4)
    return signs


def _rim(centre: Floats, toward: Floats, size: tuple[float, float]) -> tuple[float, float]:
    way = toward - centre
    x, y = centre + way / max((np.abs(way) / (np.array(size) / 2)).max(), 1.0)
    return x, y
