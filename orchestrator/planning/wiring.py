"""Wires packs together: who reads which sensor, who reports to whom, and the way that boundaries travel."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from ...nodes.core.spec import NOBODY, Child, Member, Origin, Pack, Sensor
from ...nodes.intake.settings import Channel
from .node import Node


class Wiring:
    def __init__(
        self,
        stacks: Sequence[Sequence[Node]],
        process: Mapping[Node, int],
        channels: Mapping[str, Channel],
        period: float,
        scheme: str,
    ) -> None:
        self._scheme = scheme
        self._place = {
            node: (address, index) for address, nodes in enumerate(stacks) for index, node in enumerate(nodes)
        }
        self._state_of = {
            node: {
                vertex: state for state, vertices in enumerate(node.states.values()) for vertex in vertices
            }
            for node in self._place
        }
        self._owner = {vertex: node for node in self._place if not node.children for vertex in node.states}
        self._exports: list[dict[tuple[int, int], int]] = [{} for _ in stacks]
        self._sensors = defaultdict(list)
        for number, channel in enumerate(channels.values()):
            if channel.role == "sensor":
                self._sensors[channel.measures].append((number, channel.std))

        self.packs = [
            Pack(address, round(nodes[0].period / period), [self._member(node) for node in nodes])
            for address, nodes in enumerate(stacks)
        ]
        for pack, nodes in zip(self.packs, stacks, strict=True):
            pack.exports = list(self._exports[pack.address])
            if parent := nodes[0].parent:
                self._adopt(self.packs[self._place[parent][0]], pack, nodes)
                pack.coverable = not nodes[0].children and process[parent] != process[nodes[0]]
        for pack in self.packs:
            for origin in sorted(
                {origin for member in pack.members for origin, _ in member.feeds} - {NOBODY}
            ):
                self._route(origin, pack)

    def _member(self, node: Node) -> Member:
        member = Member(node.name, node.model, len(node.states))
        if not node.children:
            member.sensors = [
                Sensor(channel, state, std)
                for state, vertex in enumerate(node.model.states)
                for channel, std in self._sensors.get(vertex, ())
            ]
        member.feeds = [self._feed(node, vertex) for vertex in node.model.boundary]
        return member

    def _feed(self, node: Node, vertex: str) -> tuple[int, int]:
        """The vertex's own leaf in a relay, and otherwise the nearest ancestor whose model holds it."""
        source = self._owner[vertex] if self._scheme == "hierarchy" and not node.children else node.parent
        while source and vertex not in self._state_of[source]:
            source = source.parent
        if source is None:
            return NOBODY, 0
        address, member = self._place[source]
        exports = self._exports[address]
        return address, exports.setdefault((member, self._state_of[source][vertex]), len(exports))

    def _adopt(self, parent: Pack, pack: Pack, nodes: Sequence[Node]) -> None:
        pack.parent, pack.parent_stride = parent.address, parent.stride
        targets = []
        for node, member in zip(nodes, pack.members, strict=True):
            assert node.parent
            shares: dict[int, int] = {}
            state_of = self._state_of[node.parent]
            member.shares = [
                shares.setdefault(state_of[names[0]], len(shares)) for names in node.states.values()
            ]
            targets.append((self._place[node.parent][1], list(shares)))
        wanted = {term for member in parent.members for term in member.model.expressions()}
        known = dict.fromkeys(term for member in pack.members for term in member.model.expressions())
        pack.reported = [term for term in known if term in wanted and not isinstance(term, float)]
        parent.children[pack.address] = Child(targets, pack.reported)

    def _route(self, origin: int, consumer: Pack) -> None:
        up, down = self._line(origin), self._line(consumer.address)
        while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
            up.pop()
            down.pop()
        path = up + down[-2::-1]
        consumer.origins[origin] = Origin(self.packs[origin].stride, tuple(path[:-1]))
        for here, there in pairwise(path):
            hops = self.packs[here].routes.setdefault(origin, [])
            if there not in hops:
                hops.append(there)

    def _line(self, address: int) -> list[int]:
        """A pack and its ancestors."""
        line = [address]
        while (parent := self.packs[line[-1]].parent) is not None:
            line.append(parent)
        return line


def batches(packs: Sequence[Pack], pack: Pack) -> list[frozenset[int]]:
    """The origins whose boundaries come at every tick from below, and those from above."""
    below = [packs[child] for child in pack.children]
    above = [] if pack.parent is None else [packs[pack.parent]]
    groups = (
        frozenset(
            origin
            for sender in senders
            for origin, hops in sender.routes.items()
            if pack.address in hops and packs[origin].stride == 1
        )
        for senders in (below, above)
    )
    return [group for group in groups if group]
