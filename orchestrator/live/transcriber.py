"""Turns the bus's messages into those of a recording: each one once, and with its numbers for runs."""

from __future__ import annotations

from typing import Any

from ...graphs.errors import printable
from ...nodes.bus import wire
from ...nodes.intake.tick_buffer import LONGEST_GAP
from ..logs.bookmark import LAUNCH, is_timed
from ..logs.losses import Gaps
from ..logs.messages import split_sample
from ..logs.recording_writer import RecordingWriter
from .catch_up import JournalCursor
from .recorder_health import RecorderHealth


class Transcriber:
    """While the recording is paused it passes messages over, since the journal has those that matter."""

    def __init__(
        self, writer: RecordingWriter, journal: JournalCursor, health: RecorderHealth, lateness: float
    ) -> None:
        self._writer, self._journal, self._health, self._lateness = writer, journal, health, lateness
        self._gaps = Gaps()
        self._periods: dict[str, float] = {}
        self._tick = 1.0
        self._interruptions = 0
        """How often messages have been passed over, or were found to be missed."""
        self._series: dict[bytes, tuple[int | None, float, int]] = {}
        """At each observer's last estimate: its run, its period, and the interruptions."""
        self._description: dict[str, Any] | None = None
        self._shift = writer.bookmark.shift if writer.bookmark.journal == journal.name else None

    def take(self, topic: bytes, body: dict[str, Any]) -> None:
        if topic == wire.NETWORK:
            return self._describe(body)
        if isinstance(entry := body.get("entry"), int) and entry > self._journal.entry + 1:
            self._interruptions += 1
            self.catch_up()
        if self._health.paused:
            self._interruptions += 1
            return
        try:
            self._write(topic, body)
        except OSError as error:
            self._health.pause(error)

    def catch_up(self, *, paused: bool = False) -> None:
        """Record what the journal has beyond the recording. A try while `paused` raises its failure."""
        if self._health.paused and not paused:
            return
        try:
            for message in self._journal.missed():
                self._health.beat()
                self._write(*message)
        except OSError as error:
            if paused:
                raise
            self._health.pause(error)

    def announce(self, name: str, text: str, run: int, after: float | None) -> None:
        """The launch file `text` holds for the ticks later than `after`."""
        bookmark = self._writer.bookmark
        if self._shift is None or after is None:  # this launch has had no tick
            run, after = bookmark.run or 0, bookmark.tick
        else:
            run += self._shift
        self._writer.queue(LAUNCH, {"run": run, "after": after, "name": name, "launch_file": text})

    def _describe(self, body: dict[str, Any]) -> None:
        description = {**body, "latest": None}
        if description == self._description:  # it is sent again for each new subscriber
            return
        self._description = description
        self._periods = {name: one["period"] for name, one in body.get("observers", {}).items()}
        self._tick = min(self._periods.values(), default=1.0)
        if body.get("journal") != self._journal.name:
            self._shift = None
        self._journal.follow(body.get("journal"))
        self._writer.queue("network/", body | {"entry": self._journal.entry})
        self.catch_up()

    def _write(self, topic: bytes, body: dict[str, Any]) -> None:
        name = topic.decode(errors="replace")
        try:
            if body.get("entry", self._journal.entry + 1) <= self._journal.entry:
                return
            body = self._renumbered(body)
            self._count_missing(topic, body)
            self._writer.add(name, split_sample(body) if topic.startswith(wire.SAMPLES) else body)
        except (KeyError, TypeError, AttributeError, RecursionError):
            self._health.lose("malformed messages left out of the recording", 1, printable(name))

    def _renumbered(self, body: dict[str, Any]) -> dict[str, Any]:
        """A network that starts afresh counts its runs from 0 again, which a recording must not."""
        if self._shift is None and is_timed(body):
            self._writer.flush()
            self._shift = self._writer.bookmark.shift_for(body["run"], body["t"], self._lateness)
        shift = (self._writer.bookmark.run or 0) if self._shift is None else self._shift
        return body | {"run": body["run"] + shift, "network_run": body["run"]} if shift else body

    def _count_missing(self, topic: bytes, body: dict[str, Any]) -> None:
        if "entry" in body:
            missed, self._journal.entry = body["entry"] - self._journal.entry - 1, body["entry"]
            self._health.lose("samples or alarms missing from the recording", missed)
        elif topic.startswith(wire.SAMPLES):
            self._health.lose("samples missing from the recording", self._gaps.sample(body["seq"]))
        elif topic.startswith(wire.ESTIMATES):
            missed, where = self._missed_estimates(topic, body), printable(topic.decode(errors="replace"))
            self._health.lose("estimates missing from the recording", missed, where)

    def _missed_estimates(self, topic: bytes, body: dict[str, Any]) -> int:
        """`seq` is the time over the period. It also leaps, with no loss, when one of those two does."""
        missed, period = self._gaps.estimate(topic, body["seq"]), self._periods.get(wire.name_in(topic), 1.0)
        now = body.get("run"), period, self._interruptions
        before, self._series[topic] = self._series.get(topic, now), now
        crossed = (missed + 2) * period > LONGEST_GAP * self._tick and before == now
        return 0 if crossed or before[:2] != now[:2] else missed
