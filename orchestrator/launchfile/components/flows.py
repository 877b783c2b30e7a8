"""Works out the flow along each link of a loop, from its pumps and valves and the balance at each place.

A flow is kept as a sum of the given ones, so the balance is checked exactly, whatever values they take.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from ....graphs.expressions.calculus import minus, plus, times
from ....graphs.expressions.syntax import Expression
from ..node import YamlNode
from .base import Passage
from .values import text_of

Sum = dict[Expression, int]
"""How many times each given flow counts."""
_ROUNDING = 1e-12  # Flows that differ by less than this share are equal but for the rounding of their sums.


@dataclass(eq=False)
class Link:
    tail: Passage
    head: Passage
    at: YamlNode
    terms: Sum | None = None

    @property
    def flow(self) -> Expression:
        return _value(self.terms or {})


def _total(added: Iterable[Link], taken: Iterable[Link] = ()) -> Sum:
    total: Sum = defaultdict(int)
    for sign, links in ((1, added), (-1, taken)):
        for link in links:
            for term, count in (link.terms or {}).items():
                total[term] += sign * count
    return {term: count for term, count in total.items() if count}


def _value(terms: Sum) -> Expression:
    up, down = (
        plus(*(times(float(sign * count), term) for term, count in terms.items() if sign * count > 0))
        for sign in (1, -1)
    )
    if isinstance(up, float) and isinstance(down, float) and abs(up - down) <= _ROUNDING * up:
        return 0.0
    return minus(up, down)


class Circuit:
    def __init__(self, name: str, at: YamlNode, links: list[Link]) -> None:
        self._name, self._at, self.links = name, at, links
        self.into: dict[Passage, list[Link]] = {end: [] for link in links for end in (link.tail, link.head)}
        self.out_of: dict[Passage, list[Link]] = {place: [] for place in self.into}
        for link in links:
            self.out_of[link.tail].append(link)
            self.into[link.head].append(link)
        self._shares: dict[Link, Expression] = {}

    def solve(self, driven: tuple[Passage, Expression] | None) -> None:
        """`driven` is the flow through one place, if the loop gives it. Each passage is told its own."""
        self._check_closed()
        # What enters and leaves each place. A given flow through one makes it two, with a link between.
        balances = {place: [(into, self.out_of[place])] for place, into in self.into.items()}
        if driven:
            place, flow = driven
            through = [Link(place, place, self._at, {flow: 1})]
            balances[place] = [(self.into[place], through), (through, self.out_of[place])]
        for place in self.into:
            if place.component and (setting := place.component.setting()):
                self._set(place, *setting)
        if not driven and all(link.terms is None for link in self.links):
            raise self._at.error(
                f"nothing drives the loop '{self._name}'",
                "Put a pump in its path, or give the loop a `flow`, as in `flow: 0.05`.",
            )
        waiting = deque(self.into)
        while waiting:
            for into, out in balances[waiting.popleft()]:
                waiting += (end for link in self._settle(into, out) for end in (link.tail, link.head))
        self._check_known()
        for place, sides in balances.items():
            for into, out in sides:
                if into and out and _value(_total(into, out)) != 0.0:
                    raise into[0].at.error(
                        f"in '{self._name}', the flow at '{place.name}' is set twice, so it need not balance",
                        "Keep one pump, valve or `flow` in a row. Let one way of a split take the rest.",
                    )
        self._check_forward()
        for place, links in self.into.items():
            place.flow = _value(_total(links))

    def _check_closed(self) -> None:
        for place, into in self.into.items():
            if not (into and self.out_of[place]) and place.component and not place.component.boundary:
                link, verb = (into[0], "leaves") if into else (self.out_of[place][0], "enters")
                raise link.at.error(
                    f"the loop '{self._name}' is open: nothing {verb} '{place.name}'",
                    "End the path with its first name, and start and end each branch on the loop. "
                    "A stream that passes once runs from a sink to a sink.",
                )

    def _set(self, place: Passage, kind: str, value: Expression) -> None:
        link, *others = self.into[place]
        if others or len(self.out_of[place]) > 1:
            raise (others or self.out_of[place][1:])[0].at.error(
                f"a branch starts or ends at '{place.name}', which has one inlet and one outlet",
                "Put a junction beside it, and branch there.",
            )
        if kind == "flow":
            self.out_of[place][0].terms = {value: 1}
        elif len(self.out_of[link.tail]) < 2:
            raise link.at.error(
                f"'{place.name}' takes a share, but the loop does not split at '{link.tail.name}'",
                "Put it first in its branch, or give it a `flow`.",
            )
        else:
            self._shares[link] = value

    def _settle(self, into: list[Link], out: list[Link]) -> list[Link]:
        """The links at one place whose flows now follow."""
        if not into or not out:
            return []
        found = []
        if all(link.terms is not None for link in into):
            for link in out:
                if link in self._shares:
                    term = times(self._shares.pop(link), _value(_total(into)))
                    text_of(term, link.at)  # shares of shares could double in size at each split
                    link.terms = {term: 1}
                    found.append(link)
        unknown = [link for link in into + out if link.terms is None]
        if len(unknown) == 1 and unknown[0] not in self._shares:
            unknown[0].terms = _total(out, into) if unknown[0] in into else _total(into, out)
            found += unknown
        return found

    def _check_known(self) -> None:
        if unknown := [link for link in self.links if link.terms is None]:
            link = next((one for one in unknown if len(self.out_of[one.tail]) > 1), unknown[0])
            raise link.at.error(
                f"in '{self._name}', nothing sets the flow from '{link.tail.name}' to '{link.head.name}'",
                "Where a loop splits, put a valve or a pump in all of the ways but one. "
                "A valve's `share` needs a pump before the split.",
            )

    def _check_forward(self) -> None:
        for link in self.links:
            if isinstance(flow := link.flow, float) and flow < 0:
                raise link.at.error(
                    f"the flow from '{link.tail.name}' to '{link.head.name}' comes to {flow:g}",
                    "The other branches take more than there is: lower them, or turn this one round.",
                )
