"""The two pages of fixed text: the help, and what to do when there is no network."""

from __future__ import annotations

from itertools import zip_longest

from ...nodes.bus.sockets import DEFAULT_BUS
from . import formats
from .lines import ACCENT, MUTED, STRONG, WARN, Line, fit, heading, length

KEYS = {
    "1-7 tab": "change the view",
    "↑ ↓ j k": "move; also pgup, pgdn",
    "home end": "first row, last row",
    "← → h l": "change the pane",
    "enter": "chart this state",
    "/": "filter this pane",
    "esc": "go back, or clear",
    "n": "next observer not ok",
    "p space": "pause, resume",
    "?": "this help",
    "q ctrl-c": "quit",
}
COLUMNS = {
    "● ○": "a sensor is fused on this state; a validation sensor is on it",
    "±95 %": "half the width of the 95 % band: 1.96 standard deviations",
    "trend": "the recent mean, on a scale no finer than the band",
    "Hz, lag": "ticks per real second; closed ticks still to be published",
    "skew": "a source's last stamp minus the network's time",
}


def help_page(width: int) -> list[Line]:
    keys = [[(f" {key:<9}", ACCENT), (action, "")] for key, action in KEYS.items()]
    statuses = [
        [(f" {status:<15}", formats.status_style(status)), (meaning, "")]
        for status, meaning in formats.MEANINGS.items()
        # These need no help, and the page must fit 24 lines.
        if status not in ("ok", "starting", "waiting", "restarted")
    ]
    left = max(32, min(width // 2, width - 48))
    nothing: Line = []
    return [
        heading([("Keys", STRONG)], "", left) + heading([("Statuses", STRONG)], "", width - left),
        *(fit(key, left) + status for key, status in zip_longest(keys, statuses, fillvalue=nothing)),
        heading([("Columns", STRONG)], "", width),
        *([(f" {column:<9}", ACCENT), (meaning, "")] for column, meaning in COLUMNS.items()),
    ]


def absent_page(address: str, width: int, height: int) -> list[Line]:
    option = "" if address == DEFAULT_BUS else f" --bus {address}"
    lines: list[Line] = [
        [(f"No network answers at {address}", f"{STRONG} {WARN}")],
        [("The monitor keeps trying, and attaches when one appears.", MUTED)],
        [],
        [("Start one in another terminal:", "")],
        [(f"  tiersense launch FILE{option}", ACCENT)],
        [],
        [("Or quit, and look elsewhere or try a simulated plant:", "")],
        [("  tiersense monitor --bus tcp://HOST:PORT", ACCENT)],
        [("  tiersense demo", ACCENT)],
    ]
    indent = " " * max(0, (width - max(map(length, lines))) // 2)
    above: list[Line] = [[]] * max(0, (height - len(lines)) // 2 - 1)
    return above + [[(indent, ""), *line] for line in lines]
