"""Decides what goes into the journal, and when: the state of the intake, and each change to it."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ..bus import wire
from ..core.messages import Frame, Key
from ..intake.live import LiveSynchronizer
from ..intake.sample import Sample, SettledSample
from ..intake.tick_buffer import TickBuffer
from .alarm_log import AlarmLog, Body
from .journal import ALARM, CLOSED, POSITIONS, SAMPLE, SETTLED, STATE, Journal
from .recovery import Recovery, State
from .streams import Streams

_SEGMENT_TICKS = 500  # A restart reads whole segments, so they should be short beside the observers' backlog.
_RETRY = 1.0  # Seconds between attempts to write a journal that has failed.


class JournalWriter:
    """Call `begin` before all else."""

    def __init__(
        self, journal: Journal, synchronizer: LiveSynchronizer, streams: Streams, fingerprint: str
    ) -> None:
        self.alarms = AlarmLog(self._store_alarm)
        self.samples = 0
        """The number of the next sample."""
        self.settled: list[tuple[SettledSample, int]] = []
        """Those that are to be published after the next `write`, with their entries."""
        self._journal, self._synchronizer, self._streams = journal, synchronizer, streams
        self._fingerprint = fingerprint
        self._entries = self._ticks = self._rotated_ticks = 0
        self._retry_at = 0.0
        self._sources: set[str] = set()
        self._published: dict[int, float] = {}
        self._buffer: TickBuffer | None = None
        self._start: State = {}
        self._last_origins: tuple[object, dict[str, list[str]]] = None, {}

    def begin(self, recovery: Recovery) -> None:
        self.samples, self._entries, self._ticks = recovery.samples, recovery.entries, recovery.ticks
        self._published, self._start = recovery.published, recovery.start
        self._buffer, self._synchronizer.on_begin = self._synchronizer.buffer, self._note_run
        # What the recovery has settled has no segment to go into yet.
        settled, self._synchronizer.settled = self._synchronizer.settled, []
        self.rotate()
        self._synchronizer.settled = settled

    def add_sample(self, sample: Sample, topic: bytes, payload: bytes) -> None:
        sample.number, self.samples = self.samples, self.samples + 1
        arrival = sample.arrival + self._synchronizer.unix_offset
        self._journal.records.append((SAMPLE, sample.number, topic, payload, arrival))
        self._sources.add(sample.source)

    def add_frame(self, frame: Frame) -> None:
        self._add_settled()
        self._journal.records.append((CLOSED, frame.run, frame.tick, frame.silent))
        self._ticks += 1

    def write(self, now: float) -> bool:
        """Returns whether there was anything new."""
        journal, changed, unconfirmed = self._journal, self._streams.changed, self._synchronizer.unconfirmed
        self._add_settled()
        if changed or self._sources or unconfirmed.changed:
            names = self._sources.union(stream.source for stream in changed)
            journal.records.append((POSITIONS, *self._positions([one.save() for one in changed], names)))
        if news := bool(journal.records):
            journal.write()
        if journal.failing:
            if now >= self._retry_at:
                self._retry_at = now + _RETRY
                self.rotate()
        elif news and (journal.segment_is_full or self._ticks - self._rotated_ticks >= _SEGMENT_TICKS):
            self.rotate()
        return news

    def rotate(self) -> None:
        self._add_settled()
        state, self._rotated_ticks = self._full_state(), self._ticks
        waiting = [number for number, _ in state["journal"]["waiting"]]
        early = [number for number, _ in state["journal"]["kept"]] * (not self._synchronizer.buffer)
        self._journal.rotate(state, self.samples, self._entries, min([self.samples, *waiting, *early]))

    def key(self) -> Key:
        """The last tick that was closed."""
        return (self._buffer.run, self._buffer.closed) if self._buffer else self._start["key"]

    def state(self) -> State:
        """What the checkpoint holds too. Its `journal` does not depend on the plan."""
        buffer, state = self._buffer, self._start
        if buffer:
            inputs = buffer.timeouts.history(buffer.closed, same_run=True)
            state = {"key": self.key(), "held": buffer.held, "at": time.time(), "inputs": inputs}
        mark = {
            "samples": self.samples,
            "entries": self._entries,
            "ticks": self._ticks,
            "failing": self._journal.failing,
            "waiting": [(one.number, one.t) for one in buffer.waiting_samples()] if buffer else [],
            "kept": [(one.number, one.echoed) for one in self._synchronizer.kept_samples()],
        }
        return state | {"journal": mark}

    def _full_state(self) -> State:
        synchronizer = self._synchronizer
        synchronizer.unconfirmed.changed = True
        return self.state() | {
            "fingerprint": self._fingerprint,
            "positions": self._positions(self._streams.save(), set(synchronizer.sources.by_name)),
            "origins": self._origins(),
            "alarms": self.alarms.save(),
        }

    def _origins(self) -> dict[str, list[str]]:
        """By source: the inputs that it sent last."""
        synchronizer = self._synchronizer
        inputs = np.flatnonzero(synchronizer.unconfirmed.is_input & synchronizer.has_source)
        numbers = synchronizer.last_source[inputs]
        if (
            key := (inputs.tobytes(), numbers.tobytes(), *synchronizer.sources.by_name)
        ) != self._last_origins[0]:
            senders = set(numbers.tolist())
            origins = {
                name: synchronizer.unconfirmed.names_of(inputs[numbers == source.number])
                for name, source in synchronizer.sources.by_name.items()
                if source.number in senders
            }
            self._last_origins = key, origins
        return self._last_origins[1]

    def _positions(self, streams: list[Any], names: set[str]) -> tuple[Any, ...]:
        unconfirmed, sources = self._synchronizer.unconfirmed, self._synchronizer.sources.by_name
        counts = [
            (name, source.sequence, source.received, source.lost)
            for name in names
            if (source := sources.get(name))
        ]
        gaps = unconfirmed.save() if unconfirmed.changed else None
        unconfirmed.changed = False
        self._streams.changed.clear()
        self._sources.clear()
        return streams, counts, gaps

    def _add_settled(self) -> None:
        if not (news := self._synchronizer.settled):
            return
        for settled in news:
            sample, raw, t, run, stray = settled
            if sample.number < 0:  # the synchronizer's own
                self.add_sample(
                    sample, wire.topic(wire.SAMPLES, sample.source), wire.pack({"values": raw, "t": t})
                )
            entry = -1
            if stray or self._published.pop(sample.number, None) is None:
                entry, self._entries = self._entries, self._entries + 1
                self.settled.append((settled, entry))
            self._journal.records.append(
                (SETTLED, entry, sample.number, sample.source, t, run, stray, sample.delayed)
            )
        news.clear()

    def _note_run(self) -> None:
        self._add_settled()
        self._buffer = self._synchronizer.buffer
        self._journal.records.append((STATE, self._full_state(), True))

    def _store_alarm(self, body: Body) -> Body:
        self.write(-math.inf)
        body, self._entries = body | {"entry": self._entries}, self._entries + 1
        self._journal.records.append(
            (ALARM, body["entry"], wire.topic(wire.ALARMS, body["observer"]), wire.pack(body))
        )
        self._journal.write()
        return body
