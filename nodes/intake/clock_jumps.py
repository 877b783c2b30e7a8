"""Decides when timestamp outliers show a real jump in time, which the network must follow.

Outliers are accepted when their stamps keep rising, they cover the plant's channels, and no source
contradicts them by carrying on as before. They are kept meanwhile, so a slow decision costs time but no
samples.
"""

from __future__ import annotations

import math

from .outliers import MOST_LEAD, TO_ADVANCE, TO_RESTART, OutlierSeries
from .sources import Source, Sources
from .tick_buffer import LONGEST_GAP

# In multiples of the wait. A wrong jump can discard a run's estimates, while a late one only delays them,
# so the weaker the evidence, the longer the other sources must have been silent.
_CATCH_UP = 2  # for publishers that run together to reach the same jump
LONG_SILENCE = 10  # of silence, after which ambiguous outliers are accepted
_ABANDONED = 60  # of silence, after which any rising outliers are


def continues(sources: Sources, source: Source, series: OutlierSeries, position: float, now: float) -> bool:
    """Whether a stamp that could be used belongs to what looks like a new run, and must wait with it."""
    if series.rising < TO_ADVANCE or series.ahead:
        return False
    if position <= source.lead:
        return True
    adjoins = position - series.last <= 3 * max(series.stride, 1.0)
    if sources.moved <= series.since:
        return adjoins or position <= sources.furthest
    return adjoins and source.known and now - series.since < (_CATCH_UP + 1) * sources.wait


def sources_to_follow(sources: Sources, now: float, recent: int, unconfirmed: bool) -> list[str]:
    """The sources whose outliers now set the network's time, if any.

    `recent` counts the channels heard lately. The network's clock is `unconfirmed` while the only evidence
    for it is that it came first.
    """
    groups = list(sources.outliers.groups())
    live = [
        source
        for name, source in sources.by_name.items()
        if name not in sources.outliers.by_source
        and now - source.advanced < max(sources.wait, 3 * source.interval)
    ]
    moving = [source for source in live if source.step]
    unconfirmed |= bool(moving) and all(one.step > MOST_LEAD and not one.in_real_time for one in moving)
    opposed = len(set().union(*(source.channels for source in live))) if live else None
    proven = any(source.step for source in sources.by_name.values())
    silence = (now - sources.moved) / sources.wait if sources.wait else math.inf

    def is_accepted(group: dict[str, OutlierSeries]) -> bool:
        series = max(group.values(), key=lambda one: one.rising)
        members = [sources.by_name[name] for name in group]
        if sources.moved - max(source.seen for source in members) > LONG_SILENCE * sources.wait:
            return False  # the network has gone on long after they stopped
        known = any(source.known for source in members)
        contradicted = sources.moved > max(one.since for one in group.values())
        gap = series.first - sources.front
        if series.rising < TO_ADVANCE:
            # The last sample or two of a log, after a hole in it.
            quiet = all(now - one.seen > max(_CATCH_UP * sources.wait, 3 * one.interval) for one in members)
            return known and quiet and series.ahead and gap <= LONGEST_GAP and not contradicted
        weight = len(set().union(*(one.names for one in group.values())))
        if opposed is not None:
            if unconfirmed and not known and gap < -LONGEST_GAP and weight >= opposed:
                return True
            lasting = series.rising >= TO_RESTART and now - series.since > _CATCH_UP * sources.wait
            return lasting and weight > 2 * max(opposed, recent / 3)
        if silence > _ABANDONED:
            return True
        if 2 * weight < recent or (contradicted and not (known and not series.ahead)):
            return False
        if not series.ahead:
            ambiguous = series.rising < TO_RESTART
        elif series.stride > MOST_LEAD:
            ambiguous = not known or len(groups) > 1  # a sparse log, or milliseconds
        else:
            ambiguous = proven and not known and gap > LONGEST_GAP
        return not ambiguous or silence > LONG_SILENCE

    return next((list(group) for group in groups if is_accepted(group)), [])
