"""Rebuilds a hub's intake from its journal.

The journal says which samples were accepted, with which stamps, and when each tick closed. So the frames that
are rebuilt are those that were sent, and nothing is decided again. After a change of the plan the checkpoint,
which the launcher has converted, is the start, and only the samples that no frame had taken are read.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..bus import wire
from ..core.messages import NEVER, Frame, Key
from ..intake.live import LiveSynchronizer
from ..intake.sample import Sample
from .alarm_log import AlarmLog
from .decoder import SampleDecoder, source_in
from .journal import ALARM, CLOSED, POSITIONS, SAMPLE, SETTLED, STATE, Record, Segment
from .router import BACKLOG_FRAMES

State = dict[str, Any]


class Recovery:
    """Construct it with a new synchronizer. `saved` is the checkpoint."""

    def __init__(
        self,
        synchronizer: LiveSynchronizer,
        decoder: SampleDecoder,
        saved: State,
        fingerprint: str,
        now: float,
    ) -> None:
        self.frames: deque[Frame] = deque(maxlen=BACKLOG_FRAMES)
        self.key: Key = NEVER
        """The last tick that was closed."""
        self.start: State = {}
        """The `key`, `held`, `at` and `inputs` from which the synchronizer went on."""
        mark = saved.get("journal", {})
        self.samples, self.entries, self.ticks = (mark.get(key, 0) for key in ("samples", "entries", "ticks"))
        """How many there have been."""
        self.missing = 0
        """The waiting samples that the journal no longer has."""
        self.published: dict[int, float] = {}
        """By number, the stamps of those that were accepted once, but must wait for a first tick again."""
        self._synchronizer, self._decoder, self._saved = synchronizer, decoder, saved
        self._fingerprint, self._now = fingerprint, now
        self._payloads: dict[int, Record] = {}
        self._unsettled: dict[int, bool] = {}
        """By number: whether it has been published already."""
        self._last_accepted: dict[str, int] = {}
        self._accepted: set[int] = set()
        self._delayed: list[int] = []
        """Those that came too late since the last tick closed."""
        self._entry, self._journalled_ticks = -1, 0

    def run(self, segments: list[Segment], alarms: AlarmLog) -> None:
        latest = list(segments[-1].records()) if segments else []
        self._count(latest)
        first = self._first_to_replay(segments, latest)
        state = self._saved if first is None else next(segments[first].records())[1]
        mark = state.get("journal") or {
            "samples": self.samples,
            "entries": self.entries,
            "waiting": (),
            "kept": (),
        }
        oldest = min([mark["samples"], *(number for number, _ in (*mark["waiting"], *mark["kept"]))])
        start = max((at for at, one in enumerate(segments) if one.sample < oldest), default=0)
        start = start if first is None else min(start, first)
        records = [*(list(one.records()) for one in segments[start:-1]), latest]
        self._payloads = {one[1]: one for some in records for one in some if one[0] == SAMPLE}
        if first is None:
            self._start_from(state, mark)
            self._readmit((one for some in records for one in some), mark)
        else:
            self._replay(one for some in records[first - start :] for one in some)
        self._offer_unsettled()
        self._restore_positions(latest, alarms)

    def _count(self, latest: list[Record]) -> None:
        ticks = 0
        for kind, first, *_ in latest:
            if kind == STATE:
                ticks = first["journal"]["ticks"]
                self.samples = max(self.samples, first["journal"]["samples"])
                self.entries = max(self.entries, first["journal"]["entries"])
            elif kind == SAMPLE:
                self.samples = max(self.samples, first + 1)
            elif kind in (SETTLED, ALARM):
                self.entries = max(self.entries, first + 1)
            ticks += kind == CLOSED
        self._journalled_ticks, self.ticks = ticks, max(self.ticks, ticks)

    def _first_to_replay(self, segments: list[Segment], latest: list[Record]) -> int | None:
        """The segment from which to rebuild the observers' backlog, or None to start from the checkpoint."""
        mark = self._saved.get("journal")
        if not segments or not mark or mark["failing"]:
            return None
        first = None
        for at in reversed(range(len(segments))):
            state = next(segments[at].records())[1]
            gone = any(number < segments[0].sample for number, _ in state["journal"]["waiting"])
            if state["fingerprint"] != self._fingerprint or (gone and first is not None):
                break
            first = at
            if self._journalled_ticks - state["journal"]["ticks"] >= BACKLOG_FRAMES:
                break
        return first

    def _start_from(self, state: State, mark: State) -> None:
        self.key, self._entry, self._last_accepted = tuple(state["key"]), mark["entries"], {}
        self.start = {key: state[key] for key in ("key", "held", "at", "inputs") if key in state}
        if self.key != NEVER:
            silence = max(0.0, self._now + self._synchronizer.unix_offset - state["at"])
            self._synchronizer.resume(self.key, state["held"], self._now, silence, state.get("inputs"))
        self.published, self._delayed, self._accepted = {}, [], set()
        self._unsettled = dict(mark["kept"])
        for number, t in sorted(mark["waiting"]):
            self._accept(number, t, self.key[0])

    def _replay(self, records: Iterable[Record]) -> None:
        synchronizer = self._synchronizer
        for kind, *fields in records:
            if kind == STATE:
                state, begins = fields
                # Records are missing before a state that does not follow from them.
                if begins or (state["key"], state["journal"]["entries"]) != (self.key, self._entry):
                    self._start_from(state, state["journal"])
                    if begins and synchronizer.buffer:
                        synchronizer.buffer.earliest = self.key[1] + 1
            elif kind == CLOSED and (buffer := synchronizer.buffer):
                run, tick, silent = fields
                frame = synchronizer.close_tick(buffer, tick, self._now)
                frame.silent, self.key = np.array(silent, np.intp), (run, tick)
                self.frames.append(frame)
                self._delayed.clear()
            else:
                self._follow(kind, fields)

    def _readmit(self, records: Iterable[Record], mark: State) -> None:
        for kind, *fields in records:
            if kind in (SAMPLE, SETTLED) and fields[0] >= mark["samples" if kind == SAMPLE else "entries"]:
                self._follow(kind, fields)

    def _follow(self, kind: int, fields: list[Any]) -> None:
        if kind == SAMPLE:
            self._unsettled[fields[0]] = False
        elif kind in (SETTLED, ALARM):
            self._entry = max(self._entry, fields[0] + 1)
        if kind == SETTLED:
            _, number, _, t, run, stray, delayed = fields
            if delayed:
                self._unsettled.pop(number, None)
                self._delayed.append(number)
            elif stray:
                self._unsettled[number] = True
            else:
                self._accept(number, t, run)

    def _accept(self, number: int, t: float, run: int) -> None:
        synchronizer = self._synchronizer
        if not synchronizer.buffer or run != synchronizer.run:
            self._unsettled[number], self.published[number] = True, t
            return
        self._unsettled.pop(number, None)
        if number in self._accepted:
            return
        self._accepted.add(number)
        if sample := self._read(number):
            self._last_accepted[sample.source] = max(number, self._last_accepted.get(sample.source, -1))
            synchronizer.restore(synchronizer.sources.by_name[sample.source], sample, t)
        else:
            self.missing += 1

    def _offer_unsettled(self) -> None:
        """Those from before the first tick, and the strays that their source has not gone back on."""
        synchronizer = self._synchronizer
        synchronizer.settled = []
        for number, published in sorted(self._unsettled.items()):
            if sample := self._read(number, self._last_accepted):
                sample.echoed, sample.t = published, self.published.get(number, sample.t)
                synchronizer.offer(synchronizer.sources.by_name[sample.source], sample)
        for number in self._delayed:
            if (sample := self._read(number)) and sample.t is not None and synchronizer.buffer:
                sample.position = synchronizer.grid.position(sample.t)
                synchronizer.unconfirmed.take_overdue(sample, synchronizer.buffer)

    def _read(self, number: int, unless_before: dict[str, int] | None = None) -> Sample | None:
        if not (record := self._payloads.get(number)):
            return None
        _, _, topic, payload, arrival = record
        if unless_before and number < unless_before.get(source_in(topic), -1):
            return None
        now = min(arrival - self._synchronizer.unix_offset, self._now)
        return self._decoder.read_again(topic, payload, now, number)

    def _restore_positions(self, latest: list[Record], alarms: AlarmLog) -> None:
        synchronizer, streams = self._synchronizer, self._decoder.streams
        unconfirmed, origins = (), {}
        for kind, *fields in latest:
            if kind == ALARM:
                alarms.note(wire.unpack(fields[2]))
            if kind == STATE:
                alarms.restore(fields[0]["alarms"])
                origins, fields = fields[0]["origins"], fields[0]["positions"]
            if kind in (STATE, POSITIONS):
                streams.restore(fields[0])
                for name, sequence, received, lost in fields[1]:
                    if source := synchronizer.sources.find(name, self._now):
                        source.sequence, source.received, source.lost = sequence, received, lost
                unconfirmed = unconfirmed if fields[2] is None else fields[2]
        synchronizer.unconfirmed.restore(unconfirmed)
        for name, names in origins.items():
            if source := synchronizer.sources.by_name.get(name):
                inputs = synchronizer.unconfirmed.inputs_named(names)
                inputs = inputs[~synchronizer.has_source[inputs]]
                synchronizer.last_source[inputs], synchronizer.has_source[inputs] = source.number, True
