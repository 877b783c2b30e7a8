"""Draws a comparison of schemes: error over time, and error, coverage and cost side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..studies.compare import SchemeResult
from .style import BLUE, INK, ORANGE, PURPLE

_COLOURS = {"hierarchy": BLUE, "aggregate": ORANGE, "centralized": INK, "decentralized": PURPLE}
_MOST_POINTS = 300  # Under half the picture's 800 pixels of width.


def draw(results: Mapping[str, SchemeResult], title: str, unit: str, file: IO[bytes], form: str) -> None:
    figure = Figure((8, 5.2), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.subplot_mosaic("ttt;abc", height_ratios=(2.2, 1))
    figure.suptitle(title, parse_math=False)
    unit = f" ({unit})" if unit else ""

    over_time = axes["t"]
    for scheme, result in results.items():
        # Pooled, so that a long run reads as a line and not as a band.
        starts = np.arange(0, len(result.times), -(-len(result.times) // _MOST_POINTS))
        counts = np.diff(starts, append=len(result.times))
        errors = np.sqrt(np.add.reduceat(np.square(result.errors), starts) / counts)
        times = np.array(result.times)[starts] - result.times[0]
        # The hierarchy tends to lie right under the centralized line.
        width = {"hierarchy": 2.6, "centralized": 0.8}.get(scheme, 1.3)
        over_time.plot(times, errors, color=_COLOURS[scheme], linewidth=width, label=scheme)
    if all(max(result.errors) > 0 for result in results.values()):
        over_time.set_yscale("log", nonpositive="mask")
    over_time.set_xlabel("time from the start (s)")
    over_time.set_ylabel(f"RMS error{unit}", parse_math=False)
    over_time.margins(x=0)
    over_time.grid(alpha=0.3)
    over_time.legend(ncols=len(results), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)

    for key, label, values in (
        ("a", f"RMSE{unit}", [one.levels[1].rmse for one in results.values()]),
        ("b", "inside the 95 % band (%)", [100 * one.levels[1].coverage for one in results.values()]),
        ("c", "CPU per tick (ms)", [1e3 * one.seconds_per_tick for one in results.values()]),
    ):
        panel = axes[key]
        bars = panel.barh(list(results), values, color=[_COLOURS[scheme] for scheme in results])
        panel.bar_label(bars, fmt="%.3g", padding=3)
        panel.set_title(label, fontsize="medium", parse_math=False)
        panel.invert_yaxis()
        panel.margins(x=0.3)
        panel.set_xticks([])
        panel.tick_params(left=False, labelleft=key == "a")
        panel.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(file, format=form)
