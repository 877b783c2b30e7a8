"""The monitor: a live view of a running network, and the same once, as data or as plain tables.

- Data: `feed` keeps the `model` up to date from the bus, with each observer's `history` and `forecasts`.
- Text, as styled `lines` with numbers by `formats`: `table_specs`, `alarms`, `limits` and `parameters`,
  which `columns` lays out; `summary`, `chart`, the `bars` around them, and the `guides`.
- Showing it: `once` prints it. `app` shows it live in `widgets`, and `browser` follows the keys. Only the
  last three load Textual.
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
