"""Messages and progress. Both go to standard error, which leaves standard output for results."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from ....graphs.errors import printable

# Seconds. Short commands print no progress, and long ones do not flood a log.
_QUIET_FOR, _LINE_EVERY = 2.0, 5.0


def plain(text: str) -> str:
    """Text that may hold names from outside, with its control characters replaced."""
    return "\n".join(printable(line, len(line)) for line in text.split("\n"))


def interactive() -> bool:
    """Whether the monitor can run. It draws on standard error."""
    return all(stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def say(text: str) -> None:
    with suppress(OSError):  # a network must outlive the terminal that it reports to
        sys.stderr.write(plain(text) + "\n")
        sys.stderr.flush()


def notes(texts: Iterable[str]) -> None:
    for text in texts:
        say(f"note: {text}")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float | None], None]]:
    """Yields a function to call with the fraction done, or None if unknown.

    A terminal gets a bar. Anything else gets a line now and then, once the work has proved long.
    """
    if not sys.stderr.isatty():
        due = time.monotonic() + _QUIET_FOR

        def line(fraction: float | None) -> None:
            nonlocal due
            if fraction is not None and time.monotonic() >= due:
                due = time.monotonic() + _LINE_EVERY
                say(f"{label}: {fraction:.0%}")

        yield line
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(escape(plain(label)), total=None)
        yield lambda fraction: bars.update(task, completed=fraction, total=None if fraction is None else 1.0)
