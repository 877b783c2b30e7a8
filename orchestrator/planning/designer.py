"""Turns a launch file's tree into models: a window for each leaf, and a reduction for each parent."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from ...graphs.arrays import Floats
from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.decomposition.overlap import OverlapPlanner
from ...graphs.decomposition.region import Window
from ...graphs.errors import InputError, suggest
from ..launchfile import SCHEMES, Auto, Branch, LaunchFile
from .auto import grow_tree, with_models
from .common import Commons, filter_of, find_commons, obstacle
from .common_filters import takes_part
from .leaves import LeafMaker
from .node import Node
from .packing import cores
from .reduction import super_states
from .sharing import Sharing, check_sharing, sharing_parents, vertex_leaves
from .slow_modes import add_slow_modes

MOST_CENTRALIZED = 2500
# Of a leaf beside a common vertex. With a sensor on every 25th cell of a pack, the std at a cut fell to 0.58
# of one filter's without overlap, to 0.94 with 6 vertices, and to 0.99 with 12.
_LEAST_OVERLAP = 12
Widen = Callable[[Window, Branch, OverlapPlanner], Window]


@dataclass
class Design:
    """The observers and their models, whatever processes they are given to."""

    launch: LaunchFile
    scheme: str
    nodes: list[Node]
    """Each parent before its children."""
    nominal: NominalPlant
    sensed: list[tuple[int, float]]
    """The vertex that each fused sensor says most about, and its std there."""
    commons: Commons = field(default_factory=Commons)

    @cached_property
    def precision(self) -> Floats:
        return _precision(self.sensed, self.nominal)

    @property
    def leaves(self) -> list[Node]:
        return [node for node in self.nodes if not node.children]

    @property
    def primaries(self) -> list[Node]:
        """Those that publish the launch file's own names."""
        return [node for node in self.nodes if node.branch.primary]

    def of_plant(self) -> Design:
        """Without the observers that have no vertices."""
        return replace(self, nodes=[node for node in self.nodes if node.states])


def design(
    launch: LaunchFile,
    scheme: str | None = None,
    progress: Callable[[int], None] = lambda vertices: None,
    *,
    share: bool | Sharing = True,
    common: bool = True,
    widen: Widen | None = None,
) -> Design:
    """`progress` is told how many more vertices have had their leaf planned. Without `share`, no leaves share
    a filter. Without `common`, no parent estimates what its leaves have in common. `widen` changes
    each window that the planner has chosen."""
    scheme = scheme or launch.scheme
    if scheme not in SCHEMES:
        raise InputError(f"there is no scheme '{scheme}'", suggest(scheme, SCHEMES))
    # Threads only slow such small matrices down, and their order of summing could tip a close choice.
    with threadpool_limits(1):
        designer = _Designer(launch, scheme, progress, widen)
        nodes = [node for root in designer.roots() for node in root.walk()]
        hierarchy = scheme == "hierarchy"
        commons = designer.leave_to_parents(nodes) if common and hierarchy else Commons()
        rule = share if isinstance(share, Sharing) else Sharing()
        if share and hierarchy and (sharing := list(sharing_parents(nodes[0], launch, rule))):
            for parent in sharing:
                designer.share(parent)
            commons = designer.leave_to_parents(nodes) if commons.period or commons.refused else commons
        if common and hierarchy and launch.slow_modes:
            add_slow_modes(launch, designer.nominal, nodes[0], vertex_leaves(nodes[0]), commons)
    return Design(launch, scheme, nodes, designer.nominal, designer.sensed, commons)


def _precision(sensed: list[tuple[int, float]], nominal: NominalPlant) -> Floats:
    """1 / variance of the fused sensors on each vertex."""
    precision = np.zeros(len(nominal.names))
    for vertex, std in sensed:
        precision[vertex] += std**-2
    return precision


class _Designer:
    def __init__(
        self, launch: LaunchFile, scheme: str, progress: Callable[[int], None], widen: Widen | None
    ) -> None:
        self._launch, self._scheme, self._progress, self._widen = launch, scheme, progress, widen
        self._period = launch.period
        self.nominal = NominalPlant(launch.plant, launch.typical(), self._period)
        self._leaves = LeafMaker(launch, self.nominal)
        self.sensed = list(self._leaves.sensed.values())
        self._overlap = OverlapPlanner(self.nominal, _precision(self.sensed, self.nominal))
        self._windows: dict[tuple[float, tuple[int, ...]], Window] = {}
        self._planned: set[int] = set()
        self._driven: set[str] = set()
        """The vertices and the totals that the windows are chosen without."""

    def roots(self) -> list[Node]:
        launch, tree = self._launch, self._launch.observers
        if self._scheme == "centralized":
            return [self._leaf(branch) for branch in self._centralized()]
        if isinstance(tree, Auto):
            tree = with_models(self._grow(tree) if launch.plant.vertices else None, tree, launch.models)
        elif self._scheme == "hierarchy":
            free = [one for one in tree.walk() if one.vertices and one.overlap is None]
            for period in {one.period for one in free}:
                self._choose([self._leaves.own(one.vertices) for one in free if one.period == period], period)
        if self._scheme == "decentralized":
            return [self._node(branch, {}) for branch in tree.walk() if branch.primary]
        # A super-state is a mean, so its vertices must share their unit.
        units = {name: (vertex.unit,) for name, vertex in launch.plant.vertices.items()}
        return [self._node(tree, units if len(set(units.values()) - {("",)}) > 1 else {})]

    def share(self, parent: Node) -> None:
        """Gives each leaf below the union of their windows, and a leader whose filter computes it."""
        leaves, index = vertex_leaves(parent), self.nominal.index
        check_sharing(self._launch, parent, leaves)
        union = [index[name] for name in dict.fromkeys(name for leaf in leaves for name in leaf.model.states)]
        quantities = {name for leaf in leaves for name in leaf.extras}
        parent.branch = replace(parent.branch, share_filters=True)
        for leaf in leaves:
            assert leaf.window
            own = self._leaves.own(leaf.branch.vertices)
            window = Window(vertices := list(dict.fromkeys(own + union)))
            if len(union) < len(index) and leaf.window.shortfall > 1:
                window = self._overlap.judge(vertices, len(own), leaf.period, self._launch.max_order)
            elif len(union) < len(index):  # a wider window does no worse than the leaf's own
                window = replace(leaf.window, vertices=vertices)
            wider = self._leaves.of_vertices(leaf.branch, window, quantities)
            leaf.own_overlap = leaf.overlap
            leaf.model, leaf.window, leaf.sensors = wider.model, window, wider.sensors
            leaf.estimator, leaf.batched = wider.estimator, wider.batched
        # A batch has one parent batch, so the leaves' ancestors must be batched together too.
        level = leaves
        while len(level) > 1:
            for node in level:
                node.leader = level[0]
            level = list(dict.fromkeys(node.parent for node in level if node.parent))

    def leave_to_parents(self, nodes: list[Node]) -> Commons:
        """Finds the common variables, and chooses the windows again without them."""
        commons, leaves = find_commons(self._launch, nodes), vertex_leaves(nodes[0])
        able = [leaf for leaf in leaves if not obstacle(self._launch, leaf, commons.period or leaf.period)]
        if commons.driven or self._driven:
            self._without(commons.driven, able)
        for leaf in able:
            leader = filter_of(leaf)
            leaf.takes_part = takes_part(leaf, commons, self._launch) if leader is leaf else leader.takes_part
        return commons

    def _without(self, driven: Collection[str], leaves: list[Node]) -> None:
        index, channels = self.nominal.index, self._launch.channels
        hubs = {index[name] for name in driven if name in index}
        if set(driven) != self._driven:
            sensed = [
                one for name, one in self._leaves.sensed.items() if channels[name].measures not in driven
            ]
            self._overlap = OverlapPlanner(self.nominal.given(hubs), _precision(sensed, self.nominal))
            self._driven, self._windows = set(driven), {}
        parts = {
            leaf: [one for one in self._leaves.own(leaf.branch.vertices) if one not in hubs]
            for leaf in leaves
        }
        free = [leaf for leaf in leaves if parts[leaf] and leaf.branch.overlap is None and not leaf.leader]
        for period in {leaf.period for leaf in free}:
            self._choose([parts[leaf] for leaf in free if leaf.period == period], period)
        for leaf, own in parts.items():
            together = [one for one in leaves if one.leader is leaf.leader] if leaf.leader else [leaf]
            window = leaf.window if leaf.leader and leaf.window else self._window(leaf.branch, own, hubs)
            published = [index[name] for one in together for name in one.states if index[name] in hubs]
            window = replace(window, vertices=[one for one in window.vertices if one not in hubs] + published)
            quantities = {name for one in together for name in one.extras}
            new = self._leaves.of_vertices(leaf.branch, window, quantities, driven)
            leaf.model, leaf.window, leaf.sensors = new.model, window, new.sensors

    def _centralized(self) -> list[Branch]:
        """One filter for all the vertices, and one for each model."""
        launch, tree = self._launch, self._launch.observers
        if len(launch.plant.vertices) > MOST_CENTRALIZED:
            raise launch.error(
                f"one filter on {len(launch.plant.vertices)} vertices would need gigabytes",
                f"Use the hierarchy, or compare on a part of the plant with at most {MOST_CENTRALIZED}.",
            )
        if isinstance(tree, Auto):
            whole = Branch("top", self._period, estimator=tree.estimator)
            models = [with_models(None, tree, [name]) for name in launch.models]
        else:
            primaries = [one for one in tree.walk() if one.primary]
            leaves = [one for one in primaries if one.vertices]
            chosen = [one.estimator for one in leaves]
            agreed = chosen[0] if chosen and chosen.count(chosen[0]) == len(chosen) else None
            # The children of a fusing parent may tick faster, but then no scheme's results do.
            whole = Branch(tree.name, launch.primary_period, host=tree.host, estimator=agreed)
            detectors = {one.kind: one for leaf in leaves for one in launch.diagnosis.of(leaf)}
            whole.diagnosis = tuple(detectors.values())
            models = [replace(one, children=[]) for one in primaries if one.model]
        whole.vertices = [name for name in launch.plant.vertices if name not in launch.plant.hosts]
        return [whole, *models] if whole.vertices else models

    def _grow(self, auto: Auto) -> Branch:
        names, launch = self.nominal.names, self._launch

        def windows(parts: list[list[int]]) -> list[Window]:
            return self._choose(
                [self._leaves.own([names[one] for one in part]) for part in parts], self._period
            )

        return grow_tree(auto, self.nominal, launch.max_order, windows, launch.plant.hosts)

    def _node(self, branch: Branch, labels: Mapping[str, tuple[str, ...]]) -> Node:
        if not branch.children:
            return self._leaf(branch)
        mine = {
            vertex: (*labels.get(vertex, ()), name)
            for name, group in branch.groups.items()
            for vertex in group
        }
        children = [self._node(child, {**labels, **mine} if mine else labels) for child in branch.children]
        if branch.model:
            node = self._leaves.of_model(branch)
        else:
            attached = self._launch.plant.hosts
            atoms = [names for one in children for names in one.states.values() if names[0] not in attached]
            states = super_states(branch, atoms, self.nominal, labels, self._launch.max_order)
            node = Node(branch, states, self._launch.plant.reduce(states))
        node.children, node.level = children, 1 + max(child.level for child in children)
        for child in children:
            child.parent = node
        return node

    def _leaf(self, branch: Branch) -> Node:
        if branch.model:
            return self._leaves.of_model(branch)
        own = self._leaves.own(branch.vertices)
        return self._leaves.of_vertices(
            branch, self._window(branch, own) if self._scheme == "hierarchy" else None
        )

    def _window(self, branch: Branch, own: list[int], without: Collection[int] = ()) -> Window:
        index, most = self.nominal.index, self._launch.max_order
        if not own:
            return Window([])
        if branch.overlap is None:
            (window,) = self._choose([own], branch.period)
            if without and len(window.vertices) < (least := min(len(own) + _LEAST_OVERLAP, most)):
                vertices = self._overlap.nearest(window.vertices, least, branch.period)
                window = self._overlap.judge(vertices, len(own), branch.period, most)
            return self._widen(window, branch, self._overlap) if self._widen else window
        if isinstance(branch.overlap, int):
            vertices = self._overlap.rings(own, branch.overlap)
        else:
            vertices = list(
                dict.fromkeys(
                    own + [index[vertex] for vertex in branch.overlap if index[vertex] not in without]
                )
            )
        if len(vertices) > MOST_CENTRALIZED:
            raise self._launch.error(
                f"with its overlap, '{branch.name}' would model {len(vertices)} vertices",
                "Ask for fewer rings, or leave `overlap` out to have it chosen.",
                branch.line,
            )
        return self._overlap.judge(vertices, len(own), branch.period, most)

    def _choose(self, parts: list[list[int]], period: float) -> list[Window]:
        new = [own for own in parts if (period, tuple(own)) not in self._windows]
        if new:
            # The time goes into LAPACK, which lets other threads run.
            pool = ThreadPoolExecutor(min(cores(), 4))
            try:
                windows = pool.map(lambda own: self._overlap.choose(own, period, self._launch.max_order), new)
                for own, window in zip(new, windows, strict=True):
                    self._windows[period, tuple(own)] = window
                    self._progress(len(set(own) - self._planned))
                    self._planned.update(own)
            finally:
                pool.shutdown(cancel_futures=True)
        return [self._windows[period, tuple(own)] for own in parts]


def explicit_tree(node: Node) -> Branch:
    """The tree with every choice of the planner written out."""
    if node.branch.model:
        return node.branch
    if not node.children:
        return replace(node.branch, overlap=node.own_overlap if node.leader else node.overlap)
    children = [explicit_tree(child) for child in node.children]
    return replace(node.branch, children=children, groups=dict(node.states), order=None)
