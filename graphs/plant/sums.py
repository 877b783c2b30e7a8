"""Takes apart the sums that reach over many leaves: a vertex's balance, or a sensor's expression."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

from ..expressions.calculus import minus, over, times
from ..expressions.syntax import Expression, apply, state, states_of
from .equations import OUTSIDE, Equations
from .graph import Plant


def balance(plant: Plant, name: str) -> Iterator[tuple[str, Expression]]:
    """Each power into a vertex, with the other end of its edge. A source has the vertex's own name."""
    graph = plant.graph
    for other, outward, inward in plant.exchanges(name):
        yield other, minus(times(inward, plant.value(other)), times(outward, state(name)))
    yield from ((name, power) for power in graph.nodes[name]["powers"])
    for other, _, power in graph.in_edges(name, data="power"):
        if power is not None:
            yield other, power
    for _, other, power in graph.out_edges(name, data="power"):
        if power is not None:
            yield other, minus(0.0, power)


def terms_of(expression: Expression, part_of: Callable[[str], Hashable]) -> list[Expression]:
    """Terms that add up to an affine expression. The states of each are in one part, or else in None."""
    if not isinstance(expression, tuple) or len({*map(part_of, states_of(expression))} - {None}) < 2:
        return [expression]
    operation, *arguments = expression
    first, *rest = (terms_of(one, part_of) for one in arguments)
    if operation == "Mult":
        return [times(one, other) for one in first for other in rest[0]]
    if operation == "Div":
        return [over(one, arguments[1]) for one in first]
    if operation == "if":
        taken = [apply("if", arguments[0], one, 0.0) for one in rest[0]]
        return taken + [apply("if", arguments[0], 0.0, one) for one in rest[1]]
    if operation == "USub":
        return [minus(0.0, one) for one in first]
    return first + [minus(0.0, one) if operation == "Sub" else one for some in rest for one in some]


def with_constant(model: Equations, states: dict[str, tuple[Expression, Expression, float]]) -> Equations:
    """The model with more states, which have no dynamics. Each is given with a capacitance, and with its
    initial mean and std. Any that are on its boundary are taken off that."""
    count = len(model.states)
    boundary = {at: name for at, name in enumerate(model.boundary) if name not in states}
    place = {at: new for new, at in enumerate(boundary)}
    inflows = [(place[source], target, gain) for source, target, gain in model.inflows if source in place]
    flows = [
        (OUTSIDE, target, times(gain, state(model.boundary[source])))
        for source, target, gain in model.inflows
        if source not in place
    ]
    return replace(
        model,
        states=[*model.states, *states],
        capacitances=model.capacitances + [(at, one[0]) for at, one in enumerate(states.values(), count)],
        inflows=inflows,
        flows=model.flows + flows,
        disturbances=model.disturbances + [0.0] * len(states),
        initial=model.initial + [one[1:] for one in states.values()],
        boundary=list(boundary.values()),
        boundary_initial=[model.boundary_initial[at] for at in boundary],
    )
