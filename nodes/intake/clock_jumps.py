"""Decides when strays, and not the network, have the right time.

Strays prevail when they go on rising, speak for the plant's channels, and are not contradicted by a source
that carries on as before. Since they are kept meanwhile, doubt costs time but no samples.
"""

from __future__ import annotations

import math

from .outliers import CONVINCING, REACH, RISING, Trail
from .sources import Source, Sources
from .tick_buffer import LONGEST_GAP

# In multiples of the wait.
_CATCH_UP = 2  # for publishers that run together to reach the same break
DOUBT = 10  # of silence, after which doubtful strays prevail
_ABANDONED = 60  # of silence, after which any rising strays do


def continues(sources: Sources, source: Source, trail: Trail, position: float, now: float) -> bool:
    """Whether a stamp that could be used belongs to what looks like a new run, and must wait with it."""
    if trail.rising < RISING or trail.ahead:
        return False
    if position <= source.lead:
        return True
    adjoins = position - trail.last <= 3 * max(trail.stride, 1.0)
    if sources.moved <= trail.since:
        return adjoins or position <= sources.furthest
    return adjoins and source.known and now - trail.since < (_CATCH_UP + 1) * sources.wait


def prevailing(sources: Sources, now: float, recent: int, on_trial: bool) -> list[str]:
    """The sources whose strays now say what time it is.

    `recent` counts the channels heard lately. A clock is `on_trial` while all that speaks for it is that it
    came first.
    """
    parties = list(sources.outliers.parties())
    live = [
        source
        for name, source in sources.by_name.items()
        if name not in sources.outliers.trails
        and now - source.advanced < max(sources.wait, 3 * source.interval)
    ]
    moving = [source for source in live if source.step]
    on_trial |= bool(moving) and all(one.step > REACH and not one.in_real_time for one in moving)
    opposed = len(set().union(*(source.channels for source in live))) if live else None
    proven = any(source.step for source in sources.by_name.values())
    silence = (now - sources.moved) / sources.wait if sources.wait else math.inf

    def prevails(party: dict[str, Trail]) -> bool:
        trail = max(party.values(), key=lambda one: one.rising)
        members = [sources.by_name[name] for name in party]
        if sources.moved - max(source.seen for source in members) > DOUBT * sources.wait:
            return False  # the network has long outlived them
        known = any(source.known for source in members)
        contradicted = sources.moved > max(one.since for one in party.values())
        gap = trail.first - sources.front
        if trail.rising < RISING:
            # The last sample or two of a log, after a hole in it.
            quiet = all(now - one.seen > max(_CATCH_UP * sources.wait, 3 * one.interval) for one in members)
            return known and quiet and trail.ahead and gap <= LONGEST_GAP and not contradicted
        weight = len(set().union(*(one.names for one in party.values())))
        if opposed is not None:
            if on_trial and not known and gap < -LONGEST_GAP and weight >= opposed:
                return True
            lasting = trail.rising >= CONVINCING and now - trail.since > _CATCH_UP * sources.wait
            return lasting and weight > 2 * max(opposed, recent / 3)
        if silence > _ABANDONED:
            return True
        if 2 * weight < recent or (contradicted and not (known and not trail.ahead)):
            return False
        if not trail.ahead:
            doubtful = trail.rising < CONVINCING
        elif trail.stride > REACH:
            doubtful = not known or len(parties) > 1  # a sparse log, or milliseconds
        else:
            doubtful = proven and not known and gap > LONGEST_GAP
        return not doubtful or silence > DOUBT

    return next((list(party) for party in parties if prevails(party)), [])
