"""The table of learnt parameters, each beside the launch file's value."""

from __future__ import annotations

import math

from ...nodes.bus.fields import Fields
from ...nodes.intake.scores import BAND
from . import formats
from .columns import Column, TableSpec
from .lines import BAD, MUTED, STRONG, WARN, Line
from .model import NetworkView

# In tolerances, which are stds: one value in 20 is this far out by chance, and one in 400 that far.
_NOTABLE, _UNLIKELY = 2.0, 3.0


def _entry(network: NetworkView, name: str) -> Fields:
    return network.status["parameters"][name]


def _rounded(value: float | None, std: float | None) -> str:
    """To the second digit of the std. Parameters differ too much in size to share their decimals."""
    if value is None or std is None or not 1e-4 < std < 1e8 or abs(value) >= 1e8:
        return formats.quantity(value, std)
    return f"{value:.{max(0, 1 - math.floor(math.log10(std)))}f}"


def _learnt(network: NetworkView, name: str) -> Line:
    entry = _entry(network, name)
    return [(_rounded(entry.number("mean"), entry.number("std")), STRONG)]


def _band(network: NetworkView, name: str) -> Line:
    std = _entry(network, name).number("std")
    return [(formats.MISSING if std is None else "±" + _rounded(BAND * std, std), "")]


def _stated(network: NetworkView, name: str) -> Line:
    value = _entry(network, name).number("value")
    return [(formats.MISSING if value is None else f"{value:.6g}", "")]


def _tolerance(network: NetworkView, name: str) -> Line:
    tolerance = _entry(network, name).number("tolerance")
    return [(formats.MISSING if tolerance is None else f"{100 * tolerance:.3g} %", MUTED)]


def _style(entry: Fields) -> str:
    size = abs(entry.number("moved") or 0.0)
    return BAD if size >= _UNLIKELY else WARN if size >= _NOTABLE else ""


def _change(network: NetworkView, name: str) -> Line:
    entry = _entry(network, name)
    mean, value = entry.number("mean"), entry.number("value")
    text = formats.MISSING if mean is None or not value else f"{100 * (mean - value) / abs(value):+.1f} %"
    return [(text, _style(entry))]


def _moved(network: NetworkView, name: str) -> Line:
    entry = _entry(network, name)
    moved = entry.number("moved")
    return [(formats.MISSING if moved is None else f"{moved:+.1f}", _style(entry))]


def _name(network: NetworkView, name: str) -> Line:
    observer = network.status["observers"][_entry(network, name).text("observer")]
    return [(name, ""), *[(" (old)", BAD)] * (observer.text("status") in formats.AWAY)]


def legend(network: NetworkView) -> str:
    """How to read the table, and how many parameters the status leaves out."""
    if not network.status["parameters"]:
        return ""
    text = "The furthest from the launch file come first; `moved` is in its tolerances."
    count = network.status.number("parameters_omitted")
    return (
        f"{text} {formats.count(count)} more are not listed; `replay --parameters` writes all."
        if count
        else text
    )


PARAMETERS = TableSpec(
    "Parameters",
    lambda network: network.status["parameters"].names(),
    (
        Column("name", _name, 12, elastic=True),
        Column("learnt", _learnt, right=True),
        Column("±95 %", _band, right=True),
        Column("file", _stated, right=True),
        Column("tol", _tolerance, right=True, optional=1),
        Column("change", _change, right=True),
        Column("moved", _moved, right=True),
        Column(
            "observer", lambda network, name: [(_entry(network, name).text("observer"), MUTED)], optional=2
        ),
    ),
    lambda network, name: f"{name} {_entry(network, name).text('observer')}",
    "Nothing has been learnt. Give the plant a `tolerance` in the launch file, or write a value as "
    "`60 +- 10%`: the leaves then estimate it, and it appears here.",
)
