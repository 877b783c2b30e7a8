"""The times at which a run's observers were not `ok`, and their shading in a panel."""

from __future__ import annotations

import math
from collections import defaultdict

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..studies.spans import TimeSpans
from .style import GREEN, GREY, INK, ORANGE, PURPLE, RED, YELLOW

_MOST_SPANS = (
    300  # For one observer and status. A panel has about 800 pixels, so more could not be told apart.
)
_COLOURS = {  # none is the band's blue
    "misfit": PURPLE,
    "stale-input": YELLOW,
    "bad-input": ORANGE,
    "missing-sensor": GREEN,
    "predicting": GREY,
    "recovering": "#7B68EE",
    "alarm": RED,
    "failing": INK,
}
_OF_THE_NETWORK = "#8C6D31"  # Any other status says that a process was away or restarted.


class StatusShading:
    """A status holds until the observer's next one. Only what lies in `window` is kept."""

    def __init__(self, window: tuple[float, float]) -> None:
        self.owners: dict[str, str] = {}
        """Each state's observer. A state that has none here is shaded by every observer's status."""
        self._window = window
        self._current: dict[str, tuple[float, str]] = {}
        self._spans: dict[tuple[str, str], TimeSpans] = defaultdict(lambda: TimeSpans(_MOST_SPANS))

    def note(self, t: float, observer: str, status: str) -> None:
        since, before = self._current.get(observer, (t, ""))
        if status == before:
            return
        self._current[observer] = t, status
        if before not in ("", "ok") and since <= self._window[1] and t > self._window[0]:
            self._spans[observer, before].add(since, t)

    def shade(self, panel: Axes, state: str, end: float, seconds: float) -> dict[str, Artist]:
        """Shade a panel whose unit of time is `seconds`, once the run is over. Returns legend entries."""
        for observer in self._current:
            self.note(math.inf, observer, "")
        found: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for (observer, status), spans in self._spans.items():
            if self.owners.get(state, observer) == observer:
                found[status] += [(span.start, min(span.end, end)) for span in spans]
        key: dict[str, Artist] = {}
        for status, times in found.items():
            colour, joined = _COLOURS.get(status, _OF_THE_NETWORK), TimeSpans(len(times))
            for start, stop in sorted(times):
                joined.add(start, stop)
            panel.broken_barh(
                [(span.start / seconds, (span.end - span.start) / seconds) for span in joined],
                (0, 1),
                transform=panel.get_xaxis_transform(),
                color=colour,
                alpha=0.25,
                linewidth=0.6,  # the edge keeps a single tick of a long run visible
                zorder=0,
                label=status,
            )
            key[status] = Patch(color=colour, alpha=0.25, linewidth=0)
        return key
