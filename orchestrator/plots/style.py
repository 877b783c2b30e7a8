"""The look that the pictures share, and their formats."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...graphs.errors import InputError

# From Okabe and Ito's palette, which stays apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
YELLOW, INK, GREY = "#F0E442", "#222222", "#777777"
_SETTINGS: Any = {"text.parse_math": False, "font.size": 9, "legend.frameon": False}


def form_of(name: str) -> str:
    if (form := Path(name).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise InputError("the plot's format is not known", "End its name in .png, .svg or .pdf.", file=name)
    return form


@contextmanager
def picture(file: IO[bytes], form: str, *, crop: bool = False) -> Iterator[Figure]:
    """An empty figure, saved when the block ends. Names with dollars in them stay as they are."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure(dpi=100)
        FigureCanvasAgg(figure)
        yield figure
        figure.savefig(file, format=form, bbox_inches="tight" if crop else None)
