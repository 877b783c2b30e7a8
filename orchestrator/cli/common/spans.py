"""Opens a log with the launch files that hold over it. Only a recording that is its own FILE has several."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ....graphs.errors import InputError, listing
from ...launchfile import LaunchFile, loads
from ...logs import Log, LogOptions
from .opening import reading, reading_for
from .terminal import notes

if TYPE_CHECKING:
    from ...planning import Plan

Launches = list[tuple[float, LaunchFile]]


@contextmanager
def reading_spans(
    launch: LaunchFile, name: str, options: LogOptions, allow_missing: bool
) -> Iterator[tuple[Log, Launches]]:
    """Each launch file holds for the ticks after its time. The rows may have unknown channels."""
    if name != launch.path:
        with reading_for(launch, name, options, allow_missing) as log:
            yield log, [(-math.inf, launch)]
        return
    with reading(name, options, None) as log:
        launches = launches_in(log, launch)
        channels = dict.fromkeys(key for _, one in launches for key in one.channels)
        if unused := [column for column in log.columns if column not in channels]:
            notes([f"not read, as no channel has these names: {listing(unused)}"])
        columns = set(log.columns)
        if absent := [key for key in channels if key not in columns]:
            notes([f"the log has nothing for {listing(absent)}"])
        yield log, launches


def launches_in(log: Log, first: LaunchFile) -> Launches:
    """Those of the recording that the launch file `first` came from."""
    known = {first.text: first}
    for after, text in log.launches:
        if text not in known:
            try:
                known[text] = loads(text, first.path, trusted=False)
            except InputError as error:
                error.problem += f", in the launch file that holds after t = {after:.12g}"
                raise
    return [(after, known[text]) for after, text in log.launches] or [(-math.inf, first)]


def planned(launches: Launches, plan: Callable[[LaunchFile], Plan]) -> list[tuple[float, Plan]]:
    """A launch file that comes back is planned once."""
    plans = {text: plan(launch) for text, launch in {one.text: one for _, one in launches}.items()}
    return [(after, plans[launch.text]) for after, launch in launches]
