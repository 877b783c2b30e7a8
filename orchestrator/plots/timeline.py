"""Draws a run: a panel for each state, under a lane for each alarm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...graphs.arrays import Floats
from ...graphs.errors import listing
from ..forecasting import Crossing
from .bins import Series
from .run import RunData, Span
from .style import BLUE, GREEN, GREY, INK, ORANGE, RED

MOST_PANELS, MOST_LANES = 24, 8  # More would be too small to read on one page.
_READINGS = {"sensor": ("sensor", ORANGE, "o"), "validation": ("validation sensor", GREEN, "D")}


def draw(figure: Figure, run: RunData, states: Sequence[str], title: str) -> None:
    spans, (start, end) = run.spans(), run.limits
    rows = [(state, close) for state in states for close in (False, True) if not close or _narrow(run, state)]
    heights = [0.55 if close else 1.3 for _, close in rows]
    if spans:
        heights.insert(0, 0.26 * min(len(spans), MOST_LANES))
    figure.set_size_inches(9, sum(heights) + 0.3 * len(states) + 1.1)
    figure.set_layout_engine("constrained", hspace=0, h_pad=0.03)
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    unit, seconds = ("h", 3600) if end - start > 14400 else ("min", 60) if end - start > 1200 else ("s", 1)
    if end > start:
        panels[0].set_xlim(start / seconds, end / seconds)
    panels[-1].set_xlabel(f"time ({unit}) from t = {run.origin:.12g} s" if run.origin else f"time ({unit})")
    key: dict[str, Artist] = {
        "estimate": Line2D([], [], color=BLUE),
        "95 % band": Patch(color=BLUE, alpha=0.22, linewidth=0),
    }
    shaded: dict[str, Artist] = {}
    for panel, (state, close) in zip(panels[1:] if spans else panels, rows, strict=True):
        key |= _curves(panel, run, state, seconds, close)
        _label(panel, run, state, close)
        shaded |= run.statuses.shade(panel, state, end, seconds)
        for span in spans:
            if state in span.states:
                left, right = span.raised / seconds, min(span.cleared, end) / seconds
                panel.axvspan(left, right, color=RED, alpha=0.06, linewidth=0)
                panel.axvline(left, color=RED, linewidth=0.8)
    if spans:
        _lanes(panels[0], spans, start, end, seconds)
    figure.align_ylabels()
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    key |= {f"status: {status}": patch for status, patch in shaded.items()}
    figure.legend(
        list(key.values()),
        list(key),
        loc="outside lower center",
        ncols=5 if shaded or len(key) > 6 else len(key),
    )


def _narrow(run: RunData, state: str) -> bool:
    """Whether the state's swings hide its band. A thinned run has no single estimate to measure from."""
    estimate = run.estimates.series(state)
    if not len(estimate.t) or run.estimates.thinned(state):
        return False
    widths = (estimate.high - estimate.low)[
        : int(estimate.t.searchsorted(run.forecast_from, "right")) or None
    ]
    return bool(0 < np.median(widths) < 0.08 * np.ptp(estimate.value))


def _curves(panel: Axes, run: RunData, state: str, seconds: float, close: bool) -> dict[str, Artist]:
    """With `close`, the estimate is subtracted from every curve. Returns the new legend entries."""
    estimate, key = run.estimates.series(state), dict[str, Artist]()

    def shown(series: Series) -> Series:
        zero = np.interp(series.t, estimate.t, estimate.value) if close else 0.0
        return Series(series.t / seconds, series.value - zero, series.low - zero, series.high - zero)

    band, truth = shown(estimate), shown(run.truth.series(state))
    past = int(estimate.t.searchsorted(run.forecast_from, "right"))
    t, value, low, high = _broken(Series(*(column[:past] for column in band)))
    panel.fill_between(t, low, high, color=BLUE, alpha=0.22, linewidth=0)
    dot, width = "." if len(band.t) < 20 else "", 0.6 if close else 1.8
    panel.plot(t, value, color=BLUE, linewidth=width, zorder=3, marker=dot)
    if past < len(band.t):
        t, value, low, high = (column[past:] for column in band)
        panel.fill_between(t, low, high, color=BLUE, alpha=0.12, linewidth=0)
        panel.plot(t, value, color=BLUE, linewidth=width, zorder=3, marker="." * (len(t) < 3), linestyle="--")
        panel.axvline(run.forecast_from / seconds, color=GREY, linewidth=0.8)
        key["forecast"] = Line2D([], [], color=BLUE, linestyle="--")
    if len(truth.t):
        (key["truth"],) = panel.plot(*_broken(truth)[:2], color=INK, linewidth=0.7, zorder=4)

    dots = []
    for name, channel in run.sensors(state).items():
        at, _, least, most = shown(run.readings.series(name))
        if len(at):
            dots.append((channel.role, np.r_[at, at[most > least]], np.r_[least, most[most > least]]))
    if close:
        noise = max((one.std for one in run.sensors(state).values()), default=0.0)
        reach = max(2.2 * np.median(band.high[: past or None]), 3.5 * noise)
        limits = -reach, reach
    else:
        settled = len(band.t) // 20  # the wide band of the first ticks would flatten the rest
        lines = [band.value, band.low[settled:], band.high[settled:], truth.value]
        own = [one for one in run.crossings if one.state == state]
        limits = _limits(lines, [*(y for _, _, y in dots), np.array([one.limit for one in own])])
        key |= _warning_limits(panel, own, run.forecast_from, seconds, limits)
    for role, x, y in dots:
        label, colour, marker = _READINGS[role]
        size = (3.2 if len(x) < 300 else 2) * (0.8 if close else 1)
        panel.plot(x, y, marker, color=colour, markersize=size, markeredgewidth=0, zorder=2)
        key[label] = Line2D([], [], color=colour, marker=marker, markersize=4, linestyle="")
        for beyond, edge, arrow in ((y < limits[0], limits[0], "v"), (y > limits[1], limits[1], "^")):
            if beyond.any() and not close:
                panel.plot(x[beyond], np.full(beyond.sum(), edge), arrow, color=colour, ms=4, clip_on=False)
                key["off the scale"] = Line2D([], [], color=GREY, marker="^", markersize=4, linestyle="")
    panel.set_ylim(*limits)
    return key


def _warning_limits(
    panel: Axes, crossings: list[Crossing], origin: float, seconds: float, shown: tuple[float, float]
) -> dict[str, Artist]:
    """A line for each that is within `shown`, and a mark where the forecast's mean reaches it."""
    key: dict[str, Artist] = {}
    for one in crossings:
        if shown[0] <= one.limit <= shown[1]:
            key["limit"] = panel.axhline(one.limit, color=RED, linewidth=1, linestyle=":")
        if one.expected:
            (key["limit reached"],) = panel.plot(
                (origin + one.expected) / seconds, one.limit, "X", color=RED, zorder=5
            )
    return key


def _label(panel: Axes, run: RunData, state: str, close: bool) -> None:
    panel.ticklabel_format(useOffset=False, scilimits=(-6, 7))
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)
    if close:
        panel.set_ylabel("minus\nestimate", color=GREY, fontsize="small")
        panel.tick_params(axis="y", labelsize="small", labelcolor=GREY)
        return
    panel.set_ylabel(run.units.get(state, ""))
    panel.set_title(state, loc="left", fontsize="medium", fontweight="bold", pad=3)
    if run.launch:
        named = (
            f"{name} (not fused)" if one.role == "validation" else name
            for name, one in run.sensors(state).items()
        )
        panel.set_title(listing(named, 3) or "no sensor", loc="right", fontsize="medium", color=GREY, pad=3)


def _broken(series: Series) -> list[Floats]:
    """The series with a break at each gap, so that no line is drawn where nothing was estimated."""
    steps = np.diff(series.t)
    gaps = np.flatnonzero(steps > 10 * np.median(steps)) + 1 if len(steps) else np.zeros(0, int)
    return [np.insert(column, gaps, np.nan) for column in series]


def _limits(lines: list[Floats], readings: list[Floats]) -> tuple[float, float]:
    """Axis limits that hold all lines, and all readings except outliers."""
    values = np.concatenate(lines)
    if not len(values):
        return 0.0, 1.0
    low, high = values.min(), values.max()
    values = np.concatenate([values, *readings])
    values = values[np.abs(values - (low + high) / 2) <= 5 * (high - low)]
    low, high = values.min(), values.max()
    margin = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _lanes(panel: Axes, spans: list[Span], start: float, end: float, seconds: float) -> None:
    """A bar from raised to cleared, after a line from when the fault is thought to have begun."""
    crowded = len(spans) > MOST_LANES
    for number, span in enumerate(spans):
        lane = min(number, MOST_LANES - 1)
        left, right = max(span.raised, start) / seconds, min(span.cleared, end) / seconds
        panel.barh(lane, right - left, 0.8, left, facecolor=(RED, 0.2), edgecolor=RED, linewidth=0.8)
        if crowded and lane == MOST_LANES - 1:
            continue
        began = max(span.since, start) / seconds
        panel.plot([began, left], [lane, lane], color=RED, linewidth=0.8, marker="|", markevery=[0])
        late = left * seconds > start + 0.55 * (end - start)
        x, side = (began, "right") if late else (left, "left")
        panel.text(
            x, lane, f"  {span.label[:70]}  ", ha=side, va="center_baseline", in_layout=False, clip_on=True
        )
    lanes = min(len(spans), MOST_LANES)
    panel.set_ylim(lanes - 0.5, -0.5)
    more = f" (the last lane has {len(spans) - MOST_LANES + 1})" if crowded else ""
    panel.set_title("alarms" + more, loc="left", fontsize="medium", fontweight="bold", pad=3)
    panel.set_axis_off()
