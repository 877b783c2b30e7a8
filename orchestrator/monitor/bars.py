"""The lines around the views: the header, the tabs, the banner and the footer."""

from __future__ import annotations

from ..alarm_text import describe
from . import alarms, formats, limits, summary
from .feed import Feed
from .lines import ACCENT, BAD, MUTED, STRONG, WARN, Line, length, paragraph, spread
from .model import NetworkView

VIEWS = ("states", "channels", "validation", "events", "alarms", "parameters", "limits")
_BANNER_ALARMS = 2  # Each takes a line from the tables; the alarms page has them all.
LEGEND = [("●", ACCENT), (" sensor  ", MUTED), ("○", ACCENT), (" validation ", MUTED)]


def header(feed: Feed, note: str, width: int) -> Line:
    network, brand = feed.network, (" tiersense ", f"{STRONG} {ACCENT}")
    remark = (f"  {note}" if note else "", "magenta")
    if not network.description:
        return spread([brand, remark], [("○ no network ", WARN)], width)
    left = [(" ", ""), *summary.identity(network), remark]
    right = [*summary.clock(network, date=width >= 110), ("   ", ""), *summary.health(network), (" ", "")]
    if length([brand, *left, *right]) < width:
        left.insert(0, brand)
    return spread(left, right, width)


def offered(network: NetworkView, view: str) -> tuple[str, ...]:
    """The views that have a tab. Those of parameters and limits would only take room where there are none."""
    present = {"parameters": network.status["parameters"], "limits": limits.declared(network)}
    return tuple(name for name in VIEWS if name == view or present.get(name, True))


def tabs(feed: Feed, view: str, width: int) -> Line:
    line: Line = []
    for name in offered(feed.network, view):
        style = f"{STRONG} underline" if name == view else MUTED
        line += [(f" {VIEWS.index(name) + 1} ", ACCENT), (name.title(), style), (" ", "")]
    del line[-1]  # all seven then fit in 80 columns
    if feed.paused:
        return spread(line, [(" PAUSED ", f"{WARN} reverse"), (" ", "")], width)
    remark = LEGEND if view == "states" else [(f"{feed.address} ", MUTED)]
    return spread(line, remark if length(line + remark) < width else [], width)


def tab_at(x: int, views: tuple[str, ...]) -> str | None:
    for name in views:
        x -= len(name) + 4
        if x < 0:
            return name
    return None


def banner(feed: Feed, width: int) -> list[Line]:
    """What the user most needs to know now, if anything."""
    network = feed.network
    if not network.description:
        return []
    if network.stale:
        silence = formats.duration(feed.silent_for)
        text = f"Nothing from {feed.address} for {silence}. Values are stale; still trying."
        return paragraph(f"{text} {feed.refusal}", width, BAD)
    if feed.notice:
        lines = paragraph(feed.notice, width, ACCENT)[:2]
    else:
        lines = paragraph(summary.stall_reason(network, str(feed.address)), width, WARN)[:2]
    text, style = summary.recorder(network)
    if style != MUTED:
        lines += paragraph(text, width, style)[:2]
    raised = alarms.standing(network)
    for alarm in raised[:_BANNER_ALARMS]:
        lines.append([(" ALARM ", f"{BAD} reverse"), (f" {describe(alarm.raw)}", BAD)])
    if len(raised) > _BANNER_ALARMS:
        lines.append([(f" {len(raised) - _BANNER_ALARMS} more alarms; press 5", BAD)])
    return lines


def footer(keys: dict[str, str], width: int) -> Line:
    """The last two keys always show; the others as far as there is room."""
    hints = [[(f" {key} ", f"{STRONG} {ACCENT}"), (f"{action} ", MUTED)] for key, action in keys.items()]
    while len(hints) > 2 and sum(map(length, hints)) > width:
        del hints[-3]
    return [piece for hint in hints for piece in hint]


def prompt(subject: str, search: str, width: int) -> Line:
    typed = [(f" Filter {subject.lower()}: ", ACCENT), (search, STRONG), ("▏", "")]
    return spread(typed, footer({"enter": "keep", "esc": "clear"}, width), width)
