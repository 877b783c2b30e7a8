"""Follows the statuses of a replay's leaves, and words the times of trouble."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from ...graphs.errors import listing
from ...nodes.core.messages import Estimates
from ...nodes.core.status import WORDS
from ...nodes.hub.network import Network
from .spans import TimeSpan, TimeSpans

_MOST_SPANS, _MOST_NAMES = 5, 4  # For each status, and in each span: a note of a few lines.


class StatusHistory:
    """Covers the leaves, and each parent whose own estimates are output, as a fused model's are."""

    def __init__(self, network: Network, seconds: Callable[[int], float]) -> None:
        self._routes, self._seconds = network.routes, seconds
        self.observers: list[str] = []
        self._first: dict[int, int] = {}
        for address, route in enumerate(network.routes):
            if route.sampled or route.primary:
                self._first[address] = len(self.observers)
                self.observers += route.members
        self.latest = ("",) * len(self.observers)
        """The status of each of `observers`; empty before its first estimate."""
        self._codes: dict[int, bytes] = {}
        self._counts: Counter[int] = Counter()
        self._spans: dict[int, TimeSpans] = defaultdict(lambda: TimeSpans(_MOST_SPANS))

    def record(self, estimates: Estimates) -> None:
        """Estimates must come in the order of their ticks."""
        address, codes, tick = estimates.origin, estimates.statuses, estimates.tick
        if address not in self._first or estimates.mean is None:
            return
        if codes != self._codes.get(address):
            self._codes[address], first = codes, self._first[address]
            words = (WORDS[code] for code in codes)
            self.latest = (*self.latest[:first], *words, *self.latest[first + len(codes) :])
        if degraded := codes.replace(b"\0", b""):
            self._counts.update(degraded)
            route = self._routes[address]
            for status in set(degraded):
                names = (name for name, code in zip(route.members, codes, strict=True) if code == status)
                self._spans[status].add(tick, tick, names, reach=route.stride)

    def notes(self) -> Iterator[str]:
        for status, count in self._counts.items():
            parts, before = [], None
            for span in self._spans[status]:
                again = before is not None and span.names.keys() == before.keys()
                who, before = "and" if again else listing(span.names, _MOST_NAMES), span.names
                parts.append(f"{', ' if again else '; '}{who} {self._when(span)}")
            yield f"{count} estimates had the status {WORDS[status]}: {''.join(parts)[2:]}"

    def _when(self, span: TimeSpan) -> str:
        start, end = (f"{self._seconds(int(tick)):.12g}" for tick in (span.start, span.end))
        return (
            f"at t = {start}" if start == end else f"{'on and off ' * span.broken}from t = {start} to {end}"
        )
