"""What a recording's earlier messages mean for the later ones."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, Self

from .messages import to_json

LAUNCH = "launch/"
"""The topic of a recording that announces another launch file."""
NOTED = ("samples/", "estimates/", "alarms/", "network/", LAUNCH)


@dataclass
class Bookmark:
    """Each part of a recording begins with one, so that it can be read without the parts before it. A
    recorder that is launched again goes on from the one at the recording's end."""

    run: int | None = None
    first: float | None = None
    """The stamp of the run's first sample."""
    latest: float | None = None
    """The run's furthest stamp."""
    tick: float | None = None
    """The time of the run's last estimate."""
    journal: str | None = None
    """Names the bus's journal, in which `entry` was the last to be recorded."""
    entry: int = -1
    shift: int | None = None
    """The recording's number for a run, minus the network's. The first time in each journal settles it."""
    since: tuple[int, float | None] = 0, None
    """The run, and the tick after which the present launch file holds."""
    inputs: dict[str, tuple[int, float, float] | None] = field(default_factory=dict)
    """The run, the stamp and the value of each input's last sample, which may be far older than a part."""
    alarms: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Those that stand, by `id`."""

    @classmethod
    def from_json(cls, data: bytes | str) -> Self:
        """Raises ValueError if it is not a bookmark. Keys from a later release are ignored."""
        try:
            given = json.loads(data)
            bookmark = cls(**{key: given[key] for key in vars(cls()) if key in given})
            run, after = bookmark.since
            bookmark.since = int(run), None if after is None else float(after)
            bookmark.inputs = {
                name: last and (int(last[0]), float(last[1]), float(last[2]))
                for name, last in bookmark.inputs.items()
            }
        except (TypeError, AttributeError, LookupError, RecursionError) as error:
            raise ValueError(error) from None
        return bookmark

    def to_json(self) -> bytes:
        return to_json(vars(self))

    def note(self, topic: str, body: dict[str, Any]) -> None:
        """Move past a recorded message."""
        if is_timed(body):
            self.shift = body["run"] - body.get("network_run", body["run"])
        if topic.startswith("samples/"):
            if not body.get("stray") and self._in_run(body["run"]):
                self._note_sample(body["run"], body["t"], body["values"])
        elif topic.startswith("estimates/"):
            if "t" in body and self._in_run(body.get("run", 0)):
                self.tick = body["t"] if self.tick is None else max(self.tick, body["t"])
        elif topic.startswith("alarms/") and "id" in body:
            self.alarms.pop(body["id"], None)
            if body.get("state") == "raised":
                self.alarms[body["id"]] = body
        elif topic == LAUNCH:
            self.since = body["run"], body["after"]
        elif topic == "network/":
            self._note_description(body)
        self.entry = body.get("entry", self.entry)

    def shift_for(self, run: int, t: float, lateness: float) -> int:
        """For a network that has started afresh: its run goes on the recording's, unless time went back."""
        if self.run is None:
            return 0
        goes_on = self.first is None or self.latest is None or self.first < t >= self.latest - lateness
        return self.run - run + (not goes_on)

    def _in_run(self, run: int) -> bool:
        if self.run is None or run > self.run:
            self.run, self.first, self.latest, self.tick = run, None, None, None
        return run == self.run

    def _note_sample(self, run: int, t: float, values: dict[str, float]) -> None:
        self.first = t if self.first is None else self.first
        self.latest = t if self.latest is None else max(self.latest, t)
        for name in values.keys() & self.inputs.keys():
            if not (last := self.inputs[name]) or last[:2] <= (run, t):
                self.inputs[name] = run, t, values[name]

    def _note_description(self, body: dict[str, Any]) -> None:
        if (journal := body.get("journal")) != self.journal:
            self.journal, self.entry, self.shift, self.alarms = journal, -1, None, {}
        channels = body.get("channels", {})
        self.inputs = {
            name: self.inputs.get(name) for name, one in channels.items() if one["role"] == "input"
        }


def is_timed(body: dict[str, Any]) -> bool:
    """Whether a message has a time that the network accepted."""
    return "t" in body and "run" in body and not body.get("stray")
