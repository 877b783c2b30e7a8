"""What is wrong with a plant or its tree, or worth knowing, short of being an error."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import networkx as nx
import numpy as np

from ...graphs.decomposition.region import MOST_REACH
from ...graphs.errors import listing
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression, channels_of, states_of
from ..launchfile import Branch
from ..launchfile.tolerances import SUBTRACTION
from ..planning import Design
from ..planning.sharing import cost_ratio
from .error_dynamics import ErrorDynamics

MOST_ERROR = 1.05  # five times the excess that the planner aims for, so that a near miss does not warn
STIFF = 0.5
"""A cut edge is stiff if its time constant is below this share of the period."""
COSTLY = 1.3
"""The cost over one filter's from which it is noted. The estimate is not good enough to tell less."""
_IMBALANCE = 1e-3  # of all that flows in and out; less is put down to rounded numbers
_RANDOM_INPUTS = 12  # settings at which balance is tested; one alone might miss a branch of a formula


@dataclass(frozen=True)
class Finding:
    severity: Literal["warning", "note"]
    kind: str
    names: list[str]
    problem: str
    mend: str = ""


def findings(design: Design, dynamics: list[ErrorDynamics]) -> list[Finding]:
    """Returns all findings, with the warnings first."""
    found = [
        *_unbalanced_flows(design),
        *_formulas(design),
        *_bare_plus_minus(design),
        *_uninformed(design),
        *_stiff_cuts(design, dynamics),
        *_narrow_windows(design),
        *_left_to_leaves(design),
        *_large_models(design),
        *_guessed_inputs(design),
        *_costly_tree(design),
    ]
    return sorted(found, key=lambda one: one.severity != "warning")


def _bare_plus_minus(design: Design) -> Iterator[Finding]:
    for number, line in enumerate(design.launch.text.splitlines(), 1):
        if found := SUBTRACTION.search(f" {line}".partition(" #")[0]):
            yield Finding(
                "warning",
                "plus-minus",
                [],
                f"On line {number}, `{found[0]}` subtracts, and is no tolerance.",
                "Write a tolerance in per cent, as in `60 +- 10%`, or as in `60 +/- 6`.",
            )


def _stiff_cuts(design: Design, dynamics: list[ErrorDynamics]) -> Iterator[Finding]:
    names = design.nominal.names
    owner = {vertex: leaf for leaf in dynamics for vertex in leaf.vertices[: leaf.owned].tolist()}
    rates = (design.nominal.A + design.nominal.A.T).tocoo()
    cuts = defaultdict(list)
    for a, b, rate in zip(rates.row.tolist(), rates.col.tolist(), rates.data.tolist(), strict=True):
        if a < b and a in owner and owner[a] is not owner[b]:
            ends = owner[a], owner[b]
            if rate * STIFF * max(end.node.period for end in ends) > 1:
                reach = max(end.node.window.reach if end.node.window else end.reach for end in ends)
                cuts[reach > MOST_REACH].append((1 / rate, reach, a, b))
    for lags, some in cuts.items():
        some.sort()
        time_constant, _, a, b = some[0]
        edges = [f"{names[a]}--{names[b]}" for _, _, a, b in some]
        problem = (
            f"stiff edges are cut: {listing(edges)}. The stiffest, between {owner[a].node.name} and "
            f"{owner[b].node.name}, evens out in {time_constant:.2g} s, against a period of "
            f"{max(owner[a].node.period, owner[b].node.period):g} s."
        )
        share = f"{max(cut[1] for cut in some):.0%} of a boundary's error reaches a leaf in a tick"
        if not lags:
            yield Finding("note", "stiff-cut", edges, f"{problem} The overlap absorbs this: at most {share}.")
            continue
        mend = (
            "leave `overlap` out and raise `max_order` if need be"
            if design.scheme == "hierarchy"
            else "use the scheme `hierarchy`"
        )
        yield Finding(
            "warning",
            "stiff-cut",
            edges,
            f"{problem} No overlap absorbs this: up to {share}, so the estimates will lag.",
            f"Put both ends in one leaf, or {mend}.",
        )


def _narrow_windows(design: Design) -> Iterator[Finding]:
    errors = {leaf: leaf.window.error for leaf in design.leaves if leaf.window}
    for chosen in (True, False):
        some = [
            leaf for leaf in errors if errors[leaf] > MOST_ERROR and (leaf.branch.overlap is None) == chosen
        ]
        if some := sorted(some, key=lambda leaf: -errors[leaf]):
            yield Finding(
                "warning",
                "narrow-window",
                [leaf.name for leaf in some],
                f"these leaves are predicted to have over {MOST_ERROR} times the error of one big filter: "
                f"{listing(f'{leaf.name} ({errors[leaf]:.2f})' for leaf in some)}.",
                f"Raise `max_order` from {design.launch.max_order}."
                if chosen
                else "Widen their `overlap`, or leave it out to have it chosen within `max_order`.",
            )


def _left_to_leaves(design: Design) -> Iterator[Finding]:
    by_reason = defaultdict(list)
    for name, reason in design.commons.refused.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        yield Finding(
            "note",
            "not-common",
            names,
            f"several leaves have {listing(names)} in common, but no parent can estimate that, as {reason}.",
            "Each leaf goes by the sensors in its own model.",
        )


def _large_models(design: Design) -> Iterator[Finding]:
    most = design.launch.max_order
    bounded = [
        node for node in design.nodes if node.children or not node.leader or design.launch.limits_order
    ]
    large = {node.name: len(node.model.states) for node in bounded if len(node.model.states) > most}
    if large and design.scheme != "centralized":
        yield Finding(
            "warning",
            "large-model",
            list(large),
            f"these models have more states than `max_order`, {most}: "
            f"{listing(f'{name} ({order})' for name, order in large.items())}.",
            "Split the leaf or narrow its `overlap`; lower a parent's `order`; or raise `max_order`.",
        )


def _costly_tree(design: Design) -> Iterator[Finding]:
    top, launch = design.nodes[0], design.launch
    if design.scheme == "centralized" or len(design.leaves) < 2:
        return
    if (ratio := cost_ratio(top.walk() if top.children else design.nodes, launch)) > COSTLY:
        mend = "Where CPU matters more than a process for each observer, use `scheme: centralized`"
        apart = top.children and len({leaf.leader or leaf for leaf in design.leaves}) > 1
        if (
            apart
            and isinstance(launch.observers, Branch)
            and not any(launch.diagnosis.of(one.branch) for one in design.leaves)
        ):
            mend += f", or keep the observers' names with `share_filters: true` on '{top.name}'"
        problem = (
            f"this tree is expected to take about {ratio:.1f} times the CPU of one filter on the whole plant."
        )
        yield Finding("note", "costly-tree", [top.name], problem, f"{mend}. `compare` measures both.")


def _formulas(design: Design) -> Iterator[Finding]:
    plant, channels = design.launch.plant, design.launch.channels
    broken = [
        f"{source or 'a source'}--{target}"
        for source, target, power in plant.flows()
        if not np.isfinite(design.nominal.at_start(power))
        or not all(
            np.isfinite(design.nominal.at_start(power, {name: nudge}))
            for name in states_of(power)
            for nudge in (-1e-3, 1e-3)
        )
    ]
    if broken:
        yield Finding(
            "warning",
            "undefined-flow",
            broken,
            f"these flows have no value at or near the initial state: {listing(broken)}.",
            "A root or a power of a negative number has none; write `d * abs(d)^0.25` for `d^1.25`.",
        )
    if names := [name for name, one in channels.items() if one.role == "input" and name in plant.vertices]:
        yield Finding(
            "note",
            "vertex-as-channel",
            names,
            f"{listing(names)} is read as a channel, which somebody must publish, and not as the vertex.",
            f"For the vertex's state, write x({names[0]}).",
        )


def _uninformed(design: Design) -> Iterator[Finding]:
    """Tests structural observability: a sensor informs what acts on it, and whatever those act on."""
    nominal, sensors = design.nominal, -1
    acts = nx.DiGraph(zip(*(ends.tolist() for ends in nominal.A.T.nonzero()), strict=True))
    # A valve that is shut at the nominal inputs may open.
    for source, target, (forward, backward) in design.launch.plant.graph.edges(data="gains"):
        if source in nominal.index and target in nominal.index and not isinstance(forward, float):
            a, b = nominal.index[source], nominal.index[target]
            acts.add_edges_from([(a, b), (b, a)] if forward == backward else [(a, b)])
    acts.add_node(sensors)
    acts.add_edges_from((vertex, sensors) for vertex in np.flatnonzero(design.precision).tolist())
    for channel in design.launch.channels.values():
        if channel.role == "sensor" and (quantity := design.launch.plant.quantities.get(channel.measures)):
            acts.add_edges_from((nominal.index[name], sensors) for name in states_of(quantity.expression))
    acts.add_edges_from([(sensors, vertex) for vertex in nx.ancestors(acts, sensors)])
    informed = nx.descendants(acts, sensors)
    if names := [name for vertex, name in enumerate(nominal.names) if vertex not in informed]:
        yield Finding(
            "warning",
            "uninformed",
            names,
            f"no sensor informs {listing(names)}: the estimates there are the model's alone.",
            "Add a sensor there, or the edge that is missing.",
        )


def _unbalanced_flows(design: Design) -> Iterator[Finding]:
    plant = design.launch.plant
    unsure, wrong = [], []
    # For each vertex: how often each pair of gains leads in, less how often it leads out.
    left: dict[str, Counter[tuple[Expression, Expression]]] = defaultdict(Counter)
    for source, target, gains in plant.graph.edges(data="gains"):
        if gains[0] != gains[1]:
            left[target][gains] += 1
            left[source][gains] -= 1
    terms = list(dict.fromkeys(term for counts in left.values() for gains in counts for term in gains))
    channels = [*design.launch.channels, *design.launch.borrowed]
    evaluator = Evaluator(terms, channels)
    draws = 10 ** np.random.default_rng(0).uniform(-2, 3, (_RANDOM_INPUTS, len(channels)))
    value = dict(zip(terms, evaluator(draws).T, strict=True))
    for name in plant.vertices:
        rest = {gains: count for gains, count in left[name].items() if count}
        with np.errstate(all="ignore"):
            flows = np.array([count * (value[ahead] - value[back]) for (ahead, back), count in rest.items()])
            if not np.any(np.abs(flows.sum(axis=0)) > _IMBALANCE * np.abs(flows).sum(axis=0)):
                continue
        follows = {frozenset(channels_of(ahead) + channels_of(back)) for ahead, back in rest}
        if len(follows) > 1:
            unsure.append((name, f"{name} ({', '.join(sorted(frozenset.union(*follows)))})"))
        elif read := follows.pop():
            wrong.append((name, f"{name} (with {', '.join(sorted(read))})"))
        else:
            net = flows[:, 0].sum()
            wrong.append(
                (name, f"{name} ({abs(net):.4g} more {'in than out' if net > 0 else 'out than in'})")
            )
    if wrong:
        yield Finding(
            "warning",
            "unbalanced-flow",
            [name for name, _ in wrong],
            f"cp x flow does not balance at {listing(text for _, text in wrong)}. Such a vertex "
            "heats or cools by itself, at a rate that depends on the unit's zero.",
            "Add the missing advection edge (a stream leaves into a sink), or correct `cp` or `flow`.",
        )
    if unsure:
        yield Finding(
            "note",
            "unbalanced-flow",
            [name for name, _ in unsure],
            f"flows balance only while their channels agree at {listing(text for _, text in unsure)}.",
            "If they are measured separately, write one as a signal of the others.",
        )


def _guessed_inputs(design: Design) -> Iterator[Finding]:
    launch = design.launch
    terms = dict.fromkeys(term for _, _, gains in launch.plant.graph.edges(data="gains") for term in gains)
    terms |= dict.fromkeys(vertex.capacitance for vertex in launch.plant.vertices.values())
    read = {name for term in terms for name in channels_of(term)}
    typical = launch.typical()
    if names := [
        name for name in (*launch.channels, *launch.borrowed) if name in read and name not in typical
    ]:
        # A sensor has no nominal.
        inputs = [name for name in names if name in launch.borrowed or launch.channels[name].role == "input"]
        yield Finding(
            "note",
            "guessed-input",
            names,
            f"the flows, conductances or capacitances that follow {listing(names)} were guessed, "
            "for the plan and for the figures above.",
            f"Give typical values, as in `inputs: {{{inputs[0]}: {{nominal: 1}}}}`." if inputs else "",
        )
