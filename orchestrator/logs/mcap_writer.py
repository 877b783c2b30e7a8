"""Writing an MCAP file that can be read at every moment, for days on end.

The records are the mcap library's, but its `Writer` is not used: it keeps the index of every chunk in
memory, and we end a few chunks a second. Here that index waits in a temporary file.
"""

from __future__ import annotations

import errno
import io
import json
import os
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from .mcap_reader import BOOKMARK, MAGIC, METADATA, PART, WHOLE
from .messages import schema_of, to_json
from .output import temporary_beside

CHUNK_BYTES = 1 << 20  # A chunk is held in memory, and is lost whole if damaged; small ones compress worse.
MOST_TOPICS = 10_000  # MCAP numbers its channels in 16 bits


def _packed(*items: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())


class McapWriter:
    """A new file, which appears with its launch file already inside.

    A part of a recording also has its `identity` and the `bookmark` of what came before it. Failures are
    OSErrors. One leaves the file as it was and the messages waiting, so that `flush` can be tried again.
    """

    def __init__(
        self,
        path: Path,
        launch_name: str,
        launch_text: str,
        identity: Mapping[str, str] | None = None,
        bookmark: bytes = b"",
    ) -> None:
        # Viewers need log times that never go back, which the wall clock does not promise.
        self._epoch = time.time_ns() - time.monotonic_ns()
        self._channels: dict[str, records.Channel] = {}
        self._schemas: list[records.Schema] = []
        self._chunk = bytearray()
        self._places: dict[int, list[tuple[int, int]]] = {}
        self._counts = Counter[int]()
        self._chunks = self._began = self._chunk_began = self._latest = 0
        self._compress = zstandard.ZstdCompressor().compress

        opening = MAGIC + _packed(records.Header(profile="", library="tiersense"))
        metadata = {"format": str(PART if identity else WHOLE), **(identity or {})}
        version = _packed(records.Metadata(METADATA, metadata))
        self._version_index = records.MetadataIndex(len(opening), len(version), METADATA)
        opening += version
        self._attachments: list[records.AttachmentIndex] = []
        attached = [(launch_name, "application/yaml", launch_text.encode())]
        for name, kind, data in attached + [(BOOKMARK, "application/json", bookmark)] * bool(identity):
            now = time.time_ns()
            record = _packed(records.Attachment(now, now, name, kind, data))
            index = records.AttachmentIndex(len(opening), len(record), now, now, len(data), name, kind)
            self._attachments.append(index)
            opening += record
        with ExitStack() as files:
            self._index = files.enter_context(tempfile.TemporaryFile(dir=path.parent, buffering=0))
            _create(path, opening)
            self._file = files.enter_context(open(path, "ab", buffering=0))
            self._files = files.pop_all()

    @property
    def size(self) -> int:
        """The bytes that have been flushed."""
        return self._file.tell()

    @property
    def waiting(self) -> bool:
        return bool(self._places)

    @property
    def topics(self) -> list[str]:
        """In the order of their channels' numbers."""
        return list(self._channels)

    def add(self, topic: str, body: dict[str, Any]) -> None:
        if topic not in self._channels and len(self._channels) >= MOST_TOPICS:
            topic, body = topic.partition("/")[0] + "/", {**body, "topic": topic}
        data = to_json(body)
        channel = (self._channels.get(topic) or self._register(topic, data)).id
        now = self._latest = self._epoch + time.monotonic_ns()
        self._began = self._began or now
        self._chunk_began = self._chunk_began or now
        self._counts[channel] += 1
        self._places.setdefault(channel, []).append((now, len(self._chunk)))
        self._chunk += _packed(records.Message(channel, now, data, now, self._counts[channel] % 2**32))
        if len(self._chunk) > CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hand all messages so far to the system, after which they outlive this process."""
        if not self._places:
            return
        data, start = self._compress(self._chunk), self.size
        span = {"message_start_time": self._chunk_began, "message_end_time": self._latest}
        common: dict[str, Any] = {"compression": "zstd", "uncompressed_size": len(self._chunk), **span}
        block = bytearray(
            _packed(records.Chunk(data=data, uncompressed_crc=zlib.crc32(self._chunk), **common))
        )
        length, offsets = len(block), {}
        for channel, places in self._places.items():
            offsets[channel] = start + len(block)
            block += _packed(records.MessageIndex(channel, places))
        index = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=length,
            compressed_size=len(data),
            message_index_offsets=offsets,
            message_index_length=len(block) - length,
            **common,
        )
        with _whole(self._index), _whole(self._file):
            _write(self._index, _packed(index))
            _write(self._file, block)
        self._chunks += 1
        self._chunk, self._places, self._chunk_began = bytearray(), {}, 0

    def sync(self) -> None:
        """Have what was flushed outlive a power cut. Raises FileNotFoundError if the file was deleted."""
        os.fsync(self._file.fileno())
        if not os.fstat(self._file.fileno()).st_nlink:
            raise FileNotFoundError(errno.ENOENT, "its file was deleted")

    def finish(self) -> None:
        """Write the summary, with which viewers can seek."""
        self.flush()
        statistics = records.Statistics(
            attachment_count=len(self._attachments),
            metadata_count=1,
            channel_count=len(self._channels),
            schema_count=len(self._schemas),
            chunk_count=self._chunks,
            channel_message_counts=self._counts,
            message_count=self._counts.total(),
            message_start_time=self._began,
            message_end_time=self._latest,
        )
        self._index.seek(0)
        groups: dict[Opcode, Iterable[bytes]] = {
            Opcode.SCHEMA: map(_packed, self._schemas),
            Opcode.CHANNEL: map(_packed, self._channels.values()),
            Opcode.STATISTICS: [_packed(statistics)],
            Opcode.CHUNK_INDEX: iter(lambda: self._index.read(CHUNK_BYTES), b""),
            Opcode.ATTACHMENT_INDEX: map(_packed, self._attachments),
            Opcode.METADATA_INDEX: [_packed(self._version_index)],
        }
        with _whole(self._file):
            _write(self._file, _packed(records.DataEnd(0)))
            summary, offsets = self.size, []
            for opcode, blocks in groups.items():
                start = self.size
                for block in blocks:
                    _write(self._file, block)
                if length := self.size - start:
                    offsets.append(records.SummaryOffset(opcode, start, length))
            _write(self._file, _packed(*offsets, records.Footer(summary, self.size, 0)) + MAGIC)
        self.sync()

    def close(self) -> None:
        with suppress(OSError):
            self._files.close()

    def _register(self, topic: str, example: bytes) -> records.Channel:
        number = len(self._channels) + 1
        name = "tiersense." + topic.strip("/").replace("/", ".")
        schema = records.Schema(number, to_json(schema_of(json.loads(example))), "jsonschema", name)
        channel = self._channels[topic] = records.Channel(number, topic, "json", {}, number)
        self._schemas.append(schema)
        self._chunk += _packed(schema, channel)
        return channel


def _write(file: io.RawIOBase, data: bytes | bytearray) -> None:
    """A disk that fills takes some of the bytes first, and fails only at the next call."""
    done = 0
    while done < len(data):
        done += file.write(data[done:]) or 0


@contextmanager
def _whole(file: io.RawIOBase) -> Iterator[None]:
    """Take back what the block wrote if it fails, since a torn record would hide all that follow it."""
    start = file.tell()
    try:
        yield
    except OSError:
        file.seek(start)
        file.truncate()
        raise


def _create(path: Path, content: bytes) -> None:
    """Make the file appear whole, or raise FileExistsError: unlike a rename, a link replaces nothing."""
    temporary = temporary_beside(path)
    try:
        with open(temporary, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        try:
            os.link(temporary, path)
        except OSError:  # FAT has no links, so claim the name first
            path.touch(exist_ok=False)
            os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
