"""What the monitor says in words: the network's health, what holds it up, and one observer's details."""

from __future__ import annotations

from collections import Counter

from ...graphs.errors import listing
from ...nodes.bus.fields import Fields
from . import formats
from .lines import BAD, GOOD, MUTED, STRONG, WARN, Line, heading, paragraph
from .model import NetworkView, ObserverView
from .table_specs import quiet_after


def identity(network: NetworkView) -> Line:
    scheme, run = network.description.text("scheme"), network.status.number("run")
    return [
        (network.name, STRONG),
        (f" · {scheme}" if scheme else "", MUTED),
        (f" · run {formats.count(run)}" if run else "", MUTED),
    ]


def clock(network: NetworkView, *, date: bool) -> Line:
    return [("t ", MUTED), (formats.timestamp(network.status.number("t"), date=date), "")]


def health(network: NetworkView) -> Line:
    if network.stale:
        return [("✕ network gone", BAD)]
    if not network.status:
        return [("○ connecting", MUTED)]
    total = len(network.observers)
    unwell = Counter(network.condition(observer) for observer in network.observers.values())
    del unwell["ok"]
    if not unwell:
        return [(f"● all {total:,} ok", GOOD)]
    what = next(iter(unwell)) if len(unwell) == 1 else "not ok"
    style = BAD if any(status in unwell for status in formats.AWAY) else WARN
    return [(f"▲ {unwell.total():,} of {total:,} {what[:16]}", style)]


def stall_reason(network: NetworkView, address: str = "the bus") -> str:
    """Why no estimates are coming, when the cause lies with the samples."""
    status = network.status
    if not status:
        return ""
    sources = status["sources"]
    if status.number("t") is None and not sources:
        return f"Waiting for the first samples. Send some to {address}, or run `tiersense publish LOG`."
    if inputs := [name for name in status.sequence("waiting_for") if isinstance(name, str)]:
        return f"The first tick is waiting for a value of {listing(inputs, 6)}."
    if status.number("t") is None:
        return "Samples are arriving; waiting for the first tick."
    ages = [age for name in sources.names() if (age := sources[name].number("age")) is not None]
    if ages and min(ages) > quiet_after(network):
        return f"No samples for {formats.duration(min(ages))}."
    return ""


def recorder(network: NetworkView) -> tuple[str, str]:
    """The recorder's state in a sentence, and its style, which is `MUTED` if all is well."""
    if not (report := network.status["recording"]):
        return "", MUTED
    path, state, problem = report.text("path"), report.text("state"), report.text("problem")
    if state == "ok":
        part = f", part {formats.count(report.number('part'))}" if report.number("part") else ""
        missing = f", {formats.count(report.number('missing'))} missing" if report.number("missing") else ""
        return (
            f"Recording to {path}{part}: {formats.count(report.number('messages'))} messages{missing}.",
            MUTED,
        )
    if state == "losing":
        return f"The recorder is losing messages ({problem}), in {path}.", WARN
    return (
        f"Recording has {state} since {formats.timestamp(report.number('since'))} ({problem}): {path}.",
        BAD,
    )


def details(network: NetworkView, observer: ObserverView, width: int) -> list[Line]:
    report, described, status = network.report(observer), observer.described, network.condition(observer)
    order = formats.count(described.number("order"))
    facts = {
        "period": formats.period(described.number("period")),
        "states": f"{len(described['states'].raw):,} own, {order} modelled",
        "last tick": formats.timestamp(report.number("t")),
        "process": f"{formats.identifier(report.number('pid'))} {report.text('host')}",
        "restarts": formats.count(report.number("restarts")),
        "repairs": formats.count(report.number("repairs")),
    }
    meaning = formats.MEANINGS.get(status)
    verdict, style = f"{status}: {meaning}" if meaning else status, formats.status_style(status)
    if network.stale:
        verdict, style = f"{status} when last heard", MUTED
    return [
        heading([(observer.name, STRONG)], f"level {formats.count(described.number('level'))}", width),
        *paragraph(verdict, width, style),
        *([(f" {label:<10}", MUTED), (fact, "")] for label, fact in facts.items()),
    ]


def event_in_full(event: Fields, width: int) -> list[Line]:
    when = formats.timestamp(event.number("at"), date=True)
    return [heading([(when, STRONG)], "", width), *paragraph(event.text("text"), width)]
