"""Packs the estimates of one observer batch into its members' public messages."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate, pairwise

import msgpack
import numpy as np

from ..bus import wire
from ..bus.templates import FLOAT, Template, pack_entries
from ..core.messages import Estimates
from ..core.status import WORDS
from .network import Route

_HEADER = msgpack.Packer().pack_map_header(6)


class BatchEstimates:
    """Keeps the batch's latest estimates. They are packed only for whoever asks."""

    def __init__(self, route: Route) -> None:
        self.topics = [wire.topic(wire.ESTIMATES, name) for name in route.members]
        self.latest: Estimates | None = None
        self.t: float | None = None
        self._overlay, self._stride = "", route.stride
        numbers = [dict.fromkeys(states, FLOAT) for states in route.members.values()]
        heads = [b"".join([_HEADER, *pack_entries({"t": FLOAT, "mean": one, "std": one})]) for one in numbers]
        self._template = Template(b"".join(heads))
        self._spans = [slice(*ends) for ends in pairwise(accumulate(map(len, heads), initial=0))]
        kinds = np.repeat([0, 1, 2] * len(numbers), [n for one in numbers for n in (1, len(one), len(one))])
        self._times, self._means, self._stds = (self._template.floats[kinds == kind] for kind in range(3))
        self._pack = msgpack.Packer().pack

    def take(self, estimates: Estimates, t: float, overlay: str) -> None:
        """`overlay`, unless it is empty, is the status of every member."""
        self.latest, self.t, self._overlay = estimates, t, overlay

    def word(self, status: int) -> str:
        return self._overlay or WORDS[status]

    def messages(self, members: Iterable[int]) -> list[tuple[bytes, bytes]]:
        """The topic and the payload of each of these members, if there are any estimates."""
        latest, template = self.latest, self._template
        if latest is None or latest.mean is None or latest.std is None or self.t is None:
            return []
        template.write(self._times, self.t)
        template.write(self._means, latest.mean)
        template.write(self._stds, latest.std)
        run, sequence, statuses = latest.run, latest.tick // self._stride, latest.statuses
        tails = {
            status: self._pack({"status": self.word(status), "run": run, "seq": sequence})[1:]
            for status in set(statuses)
        }
        heads, topics, spans = bytes(template.buffer), self.topics, self._spans
        return [(topics[member], heads[spans[member]] + tails[statuses[member]]) for member in members]
