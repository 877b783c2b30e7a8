"""How a recorder is doing: in words when that changes, and as a map for the bus's status."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..logs.losses import Losses
from ..logs.output import NO_ROOM

STALLED_AFTER = 5.0  # Seconds without a turn of the recorder's loop, which normally takes under one.
LOSING_FOR = 60.0  # Seconds for which a loss shows as trouble: long enough for somebody to look.


class RecorderHealth:
    def __init__(self, path: Path, report: Callable[[str], None]) -> None:
        self.losses = Losses(self.say)
        self._path, self._report = path, report
        self._trouble: tuple[str, str, float] | None = None
        """The state, its cause, and the Unix time at which it began."""
        self._loss = "", -math.inf
        self._beat: float | None = None

    @property
    def paused(self) -> bool:
        return self._trouble is not None

    def beat(self) -> None:
        self._beat = time.monotonic()

    def say(self, text: str) -> None:
        with suppress(OSError):  # a closed terminal must not end the recording
            self._report(text)

    def lose(self, reason: str, count: int = 1, where: str = "") -> None:
        if count > 0:
            self._loss = reason, time.time()
            self.losses.add(reason, count, where)

    def pause(self, error: OSError) -> None:
        if not self._trouble:
            self._trouble = "paused", _cause(error), time.time()
            when = "when there is room" if error.errno in NO_ROOM else "when it can"
            self.say(
                f"{self._path}: recording has paused ({_cause(error)}), and goes on by itself {when}. "
                "What was written can be read, and estimation goes on."
            )

    def resume(self) -> None:
        if trouble := self._trouble:
            self._trouble = None
            self.say(f"{self._path}: recording goes on, after a pause of {time.time() - trouble[2]:.0f} s")

    def stop(self, error: Exception) -> None:
        self._trouble = "stopped", _cause(error), time.time()
        self.say(f"{self._path}: recording has stopped ({_cause(error)}). What was written can be read.")

    def status(self) -> dict[str, Any]:
        trouble, (reason, lost_at) = self._trouble, self._loss
        silence = 0.0 if self._beat is None else time.monotonic() - self._beat
        if not trouble and silence > STALLED_AFTER:
            trouble = "stalled", "the disk does not answer", time.time() - silence
        if not trouble and time.time() - lost_at < LOSING_FOR:
            trouble = "losing", f"{reason}: {self.losses.counts[reason]}", lost_at
        state, problem, since = trouble or ("ok", None, None)
        missing = sum(list(self.losses.counts.values()))
        return {
            "path": str(self._path),
            "state": state,
            "problem": problem,
            "since": since,
            "missing": missing,
        }


def _cause(error: Exception) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or repr(error)
