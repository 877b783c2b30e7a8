"""The alarms that have been published: which of them stand, and the latest, for a reader that missed some."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from ..bus import wire

MOST_KEPT = 1000  # Messages. Each segment of the journal repeats them.
Body = dict[str, Any]


class AlarmLog:
    """`store` gives a numbered message its entry in the journal. Without it, messages are not numbered."""

    def __init__(self, store: Callable[[Body], Body] | None = None) -> None:
        self.standing: dict[str, Body] = {}
        self.cleared: deque[Body] = deque(maxlen=50)
        self.reached: dict[str, tuple[int, float]] = {}
        """By observer: the run and the time of its detectors' last message."""
        self.present: Body = {}
        """The `run` and the `t` of the last tick before this hub began."""
        self.outbox: list[Body] = []
        """What `withdraw` has left to be published."""
        self._store, self._count = store, 0
        self._latest: deque[Body] = deque(maxlen=MOST_KEPT)

    def add(self, news: list[Body]) -> list[Body]:
        """Returns the messages as they are to be published."""
        stored = []
        for body in news:
            stored.append(self._store(body | {"seq": self._count}) if self._store else body)
            self.note(stored[-1])
        return stored

    def withdraw(self, body: Body) -> None:
        """Clear an alarm that the present plan cannot raise."""
        self.outbox += self.add([body | self.present | {"state": "cleared", "revised": False}])

    def note(self, body: Body) -> None:
        self._count = body.get("seq", 0) + 1
        self._latest.append(body)
        if "horizon" not in body:
            self.reached[body["observer"]] = body["run"], body["t"]
        if body["state"] == "raised":
            self.standing[body["id"]] = body
        else:
            self.standing.pop(body["id"], None)
            self.cleared.append(body)

    def since(self, seq: int | None) -> Body:
        """The messages from `seq` on, and the `seq` that comes next."""
        return {
            "alarms": [one for one in self._latest if seq is not None and one["seq"] >= seq],
            "next": self._count,
        }

    def save(self) -> bytes:
        return wire.pack({"latest": list(self._latest), "standing": self.standing, "reached": self.reached})

    def restore(self, saved: bytes) -> None:
        stored = wire.unpack(saved)
        self._latest.clear()
        self.cleared.clear()
        for body in stored["latest"]:
            self.note(body)
        self.standing = stored["standing"]
        self.reached = {name: (run, t) for name, (run, t) in stored["reached"].items()}
