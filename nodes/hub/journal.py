"""The hub's write-ahead journal: its files, and what other processes may read of them.

A segment is the line `tiersense journal 1 EPOCH`, and then blocks. A block is its length, a CRC-32 and a
msgpack list of records, and counts only if it is whole. Each segment begins with a `STATE`. Its file name has
its own number, and those of the next sample and the next entry. An entry is a message that was published.
"""

from __future__ import annotations

import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..bus import link, wire

VERSION = 1
FOLDER = "journal"

# The kinds of record, each with the fields that follow it.
STATE = 0  # a map with all that later records build on; whether a run begins with it
SAMPLE = 1  # its number, topic and payload; the Unix time of its arrival
SETTLED = 2  # the entry or -1; the sample's number and source; t; run; whether it is a stray, and delayed
CLOSED = 3  # run, tick; the silent channels
ALARM = 4  # the entry, its topic and payload
POSITIONS = 5  # streams, sources and unconfirmed inputs that have changed
Record = tuple[Any, ...]

_PARTS = 5  # Segments that fill the journal. Each begins with a state, which is costly for a large plant.
_MOST_SEGMENTS = 128
_PINNED = 4  # The factor by which the limits may be exceeded, for samples that are still waiting.
_HEADER = re.compile(rb"tiersense journal (\d{1,4}) (\w+)\n")
_NAME = re.compile(r"(\d+)-(\d+)-(\d+)\.journal")
_BLOCK = struct.Struct(">II")


@dataclass
class Segment:
    path: Path
    index: int
    sample: int
    entry: int
    size: int

    def header(self) -> tuple[int, str] | None:
        """The version and the epoch."""
        with suppress(OSError), self.path.open("rb") as file:
            if match := _HEADER.match(file.readline(200)):
                return int(match[1]), match[2].decode()
        return None

    def records(self) -> Iterator[Record]:
        """Up to the first block that is not whole."""
        with suppress(OSError), self.path.open("rb") as file:
            if not (match := _HEADER.match(file.readline(200))) or int(match[1]) > VERSION:
                return
            while len(head := file.read(_BLOCK.size)) == _BLOCK.size:
                length, checksum = _BLOCK.unpack(head)
                block = file.read(min(length, os.fstat(file.fileno()).st_size))
                if not block or len(block) < length or zlib.crc32(block) != checksum:
                    return
                yield from link.unpack(block)


def segments_in(state_folder: Path) -> list[Segment]:
    """Oldest first."""
    found = []
    for path in (state_folder / FOLDER).glob("*.journal"):
        with suppress(OSError):
            if match := _NAME.fullmatch(path.name):
                found.append(Segment(path, int(match[1]), int(match[2]), int(match[3]), path.stat().st_size))
    return sorted(found, key=lambda segment: segment.index)


class Journal:
    """`durable` syncs to the disk, from a thread. Trouble goes to `tell`, and shows in `failing`."""

    def __init__(
        self, state_folder: Path, epoch: str, durable: bool, most_bytes: int, tell: Callable[[str], None]
    ) -> None:
        self.records: list[Record] = []
        """Those for the next block."""
        self.failing = False
        """Whether records are lost, until `rotate` succeeds."""
        self.segments: list[Segment] = []
        self._folder, self._epoch, self._durable = state_folder / FOLDER, epoch, durable
        self._most_bytes, self._tell = most_bytes, tell
        self._file: int | None = None
        self._thread = ThreadPoolExecutor(1, "journal")
        self._sync: Future[None] | None = None
        self._error: OSError | None = None
        self._next_index = 0
        for segment in segments_in(state_folder):
            self._next_index, header = segment.index + 1, segment.header()
            with suppress(OSError):
                if header and header[0] > VERSION:
                    segment.path.rename(segment.path.with_suffix(".aside"))
                    tell(f"{segment.path} is from a newer release, and was set aside with its samples")
                elif header and header[1] == epoch and next(segment.records(), None):
                    self.segments.append(segment)
                else:
                    segment.path.unlink()
        for segment in self.segments[-2:] if durable else ():  # a killed hub may not have synced them
            with suppress(OSError):
                _sync_and_close(os.open(segment.path, os.O_RDWR))

    @property
    def segment_is_full(self) -> bool:
        return self.segments[-1].size * _PARTS > self._most_bytes

    def write(self) -> None:
        """From now on, the records survive the end of this process."""
        records, self.records = self.records, []
        if records and self._file is not None:
            block = link.pack(records)
            try:
                self._append(self._file, _BLOCK.pack(len(block), zlib.crc32(block)) + block)
            except OSError as error:
                self._fail(error)

    def sync(self) -> None:
        """Begin to make all that has been written safe from a power cut. `synced` says when it is."""
        if self._durable and self._file is not None:
            self._sync = self._thread.submit(self._guarded, os.fsync, self._file)

    def synced(self, *, wait: bool = False) -> bool:
        if self._sync:
            if not (wait or self._sync.done()):
                return False
            self._sync.result()
            self._sync = None
        if error := self._error:
            self._error = None
            self._fail(error)
        return True

    def rotate(self, state: dict[str, Any], sample: int, entry: int, pinned: int) -> None:
        """Begin a new segment. Old ones go, but if possible none with the sample `pinned` or a later one."""
        self.write()
        self._release_file()
        path = self._folder / f"{self._next_index:08}-{sample}-{entry}.journal"
        self._next_index += 1
        if self.failing and len(self.segments) > 1:  # it may be the journal that fills the disk
            _remove(self.segments.pop(0).path)
        self.segments.append(Segment(path, self._next_index - 1, sample, entry, 0))
        try:
            self._folder.mkdir(exist_ok=True)
            self._file = os.open(
                path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0), 0o666
            )
            self._append(self._file, f"tiersense journal {VERSION} {self._epoch}\n".encode())
            self.records.append((STATE, state, False))
            self.write()
        except OSError as error:
            self._fail(error)
        if self._file is None:
            return _remove(self.segments.pop().path)
        if self.failing:
            self.failing = False
            self._tell("the journal can be written again")
        if self._durable:
            self._thread.submit(_sync_folder, self._folder)
        while len(self.segments) > 2:
            load = max(
                sum(one.size for one in self.segments) / self._most_bytes, len(self.segments) / _MOST_SEGMENTS
            )
            if load <= (_PINNED if self.segments[1].sample > pinned else 1):
                break
            self._thread.submit(_remove, self.segments.pop(0).path)

    def close(self) -> None:
        self.write()
        self._release_file()
        self._thread.shutdown()
        self.synced()

    def _append(self, file: int, data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[os.write(file, left) :]
        self.segments[-1].size += len(data)

    def _release_file(self) -> None:
        if self._file is not None:
            self._thread.submit(self._guarded, _sync_and_close if self._durable else os.close, self._file)
            self._file = None

    def _guarded(self, action: Callable[[int], None], file: int) -> None:
        try:
            action(file)
        except OSError as error:
            self._error = error

    def _fail(self, error: OSError) -> None:
        if not self.failing:
            self._tell(
                f"cannot write the journal in {self._folder} ({error.strerror}); estimation goes on, "
                "but a crash would now lose samples"
            )
        self.failing = True
        self._release_file()


def epoch_of(state_folder: Path) -> str | None:
    """It names the count of the entries."""
    headers = (segment.header() for segment in reversed(segments_in(state_folder)))
    return next((header[1] for header in headers if header), None)


def last_entry(state_folder: Path) -> int:
    """-1 if there has been none."""
    if not (segments := segments_in(state_folder)):
        return -1
    numbers = (record[1] for record in segments[-1].records() if record[0] in (SETTLED, ALARM))
    return int(max(numbers, default=segments[-1].entry - 1))


def entries(state_folder: Path, after: int) -> Iterator[tuple[int, bytes, dict[str, Any]]]:
    """The samples and alarms that are still kept, as they were published. The hub may be running."""
    segments = segments_in(state_folder)
    first = max((at for at, segment in enumerate(segments) if segment.entry <= after + 1), default=0)
    payloads: dict[int, bytes] = {}
    for at in range(first, len(segments)):
        for kind, *fields in segments[at].records():
            if kind == SAMPLE:
                payloads[fields[0]] = fields[2]
            elif kind == ALARM and fields[0] > after:
                yield fields[0], fields[1], wire.unpack(fields[2])
            elif kind == SETTLED and fields[0] > after:
                entry, number, source, t, run, stray, _ = fields
                if number not in payloads:  # it has waited since an earlier segment
                    for earlier in [one for one in segments[:at] if one.sample <= number][-1:]:
                        payloads |= {one[1]: one[3] for one in earlier.records() if one[0] == SAMPLE}
                if payload := payloads.pop(number, None):
                    body = repeated_sample(wire.unpack(payload)["values"], t, run, stray, entry, entry)
                    yield entry, wire.topic(wire.SAMPLES, source), body
                    if stray:
                        payloads[number] = payload


def repeated_sample(values: Any, t: float, run: int, stray: bool, seq: int, entry: int) -> dict[str, Any]:
    body = {"t": t, "values": wire.plain_values(values), "run": run, "seq": seq, "entry": entry}
    return body | {"stray": True} if stray else body


def _sync_and_close(file: int) -> None:
    try:
        os.fsync(file)
    finally:
        os.close(file)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can
        _sync_and_close(os.open(folder, os.O_RDONLY))


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
