"""The monitor: a live view of a running network, and the same once, as data or as plain tables.

`feed` keeps a `model.Network` up to date from the bus. `sheets`, `summary` and `chart` turn that into
lines of styled text, which `app` shows live and `once` prints. Textual is loaded only with `app`.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from .once import render_snapshot, snapshot

__all__ = ["render_snapshot", "run_monitor", "snapshot"]


def run_monitor(
    bus: str, *, note: str = "", stop: Callable[[], bool] | None = None, keys: str | Path | None = None
) -> None:
    """Show the network at `bus` until the user quits or `stop()` is true. `note` goes in the header."""
    from .app import MonitorApp
    from .feed import Feed

    with Feed(bus, keys=keys) as feed:
        app = MonitorApp(feed, note=note, stop=stop)
        app.run()
    if app.return_code:  # Textual has printed the traceback
        raise SystemExit(app.return_code)
