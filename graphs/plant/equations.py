"""The equations of part of a plant, as plain data that an observer process can load without networkx."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from ..expressions.calculus import is_affine, substitute
from ..expressions.syntax import Expression, channels_of, is_factor

OUTSIDE = -1


def signed_ends(source: int, target: int) -> list[tuple[int, int]]:
    """The states that a power leaves, with -1, and enters, with +1."""
    return [(end, sign) for end, sign in ((source, -1), (target, 1)) if end != OUTSIDE]


@dataclass
class Equations:
    """C x' = (transfers) x + (inflows) b + powers + flows(x, b) + white noise  (Tannous 2020, 2.7 and 3.47).

    `x` are the `states`, and `b` the `boundary`: plant vertices that another observer estimates. Terms
    with the same index add up, so a super-vertex simply keeps the terms of all its vertices.
    """

    states: list[str]
    capacitances: list[tuple[int, Expression]] = field(default_factory=list)
    transfers: list[tuple[int, int, Expression]] = field(default_factory=list)
    """(source, target, gain): gain * x[source] leaves the source and enters the target, or OUTSIDE."""
    inflows: list[tuple[int, int, Expression]] = field(default_factory=list)
    """(source, target, gain): gain * b[source] enters the target."""
    powers: list[tuple[int, Expression]] = field(default_factory=list)
    flows: list[tuple[int, int, Expression]] = field(default_factory=list)
    """(source, target, power), for a power that reads states. Either end may be OUTSIDE."""
    outputs: dict[str, Expression] = field(default_factory=dict)
    """What is measured or published beside the states."""
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    disturbances: list[float] = field(default_factory=list)
    initial: list[tuple[Expression, float]] = field(default_factory=list)
    """Mean and std of each state. A reduced model has none: it starts from its children's estimates."""
    boundary: list[str] = field(default_factory=list)
    boundary_initial: list[tuple[Expression, float]] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    """The channels that drive its pumps."""

    @property
    def affine(self) -> bool:
        """Whether every flow and output is affine in the states and the boundary."""
        terms = {*(power for _, _, power in self.flows), *self.outputs.values()}
        return all(map(is_affine, terms))

    def expressions(self) -> Iterator[Expression]:
        for terms in (self.capacitances, self.transfers, self.inflows, self.powers, self.flows):
            yield from (term[-1] for term in terms)
        yield from (mean for mean, _ in self.initial + self.boundary_initial)
        yield from self.outputs.values()

    def channels(self) -> list[str]:
        """The channels that the equations read, in order of appearance, but with the factors first."""
        distinct = dict.fromkeys(self.expressions())
        names = dict.fromkeys(name for term in distinct for name in channels_of(term))
        return sorted(names, key=is_factor, reverse=True)

    def substituted(self, values: Mapping[str, Expression]) -> Equations:
        """With expressions in place of some channels, except in the initial values."""

        def each(terms: list) -> list:
            return [(*where, substitute(term, values)) for *where, term in terms]

        return replace(
            self,
            capacitances=each(self.capacitances),
            transfers=each(self.transfers),
            inflows=each(self.inflows),
            powers=each(self.powers),
            flows=each(self.flows),
            outputs={name: substitute(term, values) for name, term in self.outputs.items()},
        )
