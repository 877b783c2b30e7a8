"""Writing an MCAP file that can be read at every moment, for days on end.

The records are the mcap library's, but its `Writer` is not used: it keeps the index of every chunk in
memory, and we end a few chunks a second. Here that index waits in a temporary file.
"""

from __future__ import annotations

import json
import os
import tempfile
import time
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from .mcap_reader import FORMAT, MAGIC, METADATA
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
    """A new recording, which appears with its launch file already inside. Failures are OSErrors."""

    def __init__(self, path: Path, launch_name: str, launch_text: str) -> None:
        # Viewers need log times that never go back, which the wall clock does not promise.
        self._epoch = time.time_ns() - time.monotonic_ns()
        self._channels: dict[str, records.Channel] = {}
        self._schemas: list[records.Schema] = []
        self._chunk = RecordBuilder()
        self._places: dict[int, list[tuple[int, int]]] = {}
        self._counts: dict[int, int] = {}
        self._chunks = self._began = self._chunk_began = self._latest = 0
        self._compress = zstandard.ZstdCompressor().compress

        now, text = time.time_ns(), launch_text.encode()
        start = MAGIC + _packed(records.Header(profile="", library="tiersense"))
        version = _packed(records.Metadata(METADATA, {"format": str(FORMAT)}))
        launch = _packed(records.Attachment(now, now, launch_name, "application/yaml", text))
        self._version_index = records.MetadataIndex(len(start), len(version), METADATA)
        self._launch_index = records.AttachmentIndex(
            len(start + version), len(launch), now, now, len(text), launch_name, "application/yaml"
        )
        with ExitStack() as files:
            self._index = files.enter_context(tempfile.TemporaryFile(dir=path.parent))
            _create(path, start + version + launch)
            self._file = files.enter_context(open(path, "ab"))
            self._files = files.pop_all()

    def add(self, topic: str, body: dict[str, Any]) -> None:
        if topic not in self._channels and len(self._channels) >= MOST_TOPICS:
            topic, body = topic.partition("/")[0] + "/", {**body, "topic": topic}
        data = to_json(body)
        channel = (self._channels.get(topic) or self._register(topic, data)).id
        now = self._latest = self._epoch + time.monotonic_ns()
        self._began = self._began or now
        self._chunk_began = self._chunk_began or now
        count = self._counts[channel] = self._counts.get(channel, 0) + 1
        self._places.setdefault(channel, []).append((now, self._chunk.count))
        records.Message(channel, now, data, now, count % 2**32).write(self._chunk)
        if self._chunk.count > CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hand all messages so far to the system, after which they outlive this process."""
        if not self._places:
            return
        plain = self._chunk.end()
        data, start = self._compress(plain), self._file.tell()
        span = {"message_start_time": self._chunk_began, "message_end_time": self._latest}
        common: dict[str, Any] = {"compression": "zstd", "uncompressed_size": len(plain), **span}
        self._file.write(_packed(records.Chunk(data=data, uncompressed_crc=zlib.crc32(plain), **common)))
        end, offsets = self._file.tell(), {}
        for channel, places in self._places.items():
            offsets[channel] = self._file.tell()
            self._file.write(_packed(records.MessageIndex(channel, places)))
        self._file.flush()
        index = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=end - start,
            compressed_size=len(data),
            message_index_offsets=offsets,
            message_index_length=self._file.tell() - end,
            **common,
        )
        self._index.write(_packed(index))
        self._chunks += 1
        self._places, self._chunk_began = {}, 0

    def sync(self) -> None:
        """Have what was flushed outlive a power cut."""
        os.fsync(self._file.fileno())

    def finish(self) -> None:
        """Write the summary, with which viewers can seek."""
        self.flush()
        self._file.write(_packed(records.DataEnd(0)))
        statistics = records.Statistics(
            attachment_count=1,
            metadata_count=1,
            channel_count=len(self._channels),
            schema_count=len(self._schemas),
            chunk_count=self._chunks,
            channel_message_counts=self._counts,
            message_count=sum(self._counts.values()),
            message_start_time=self._began,
            message_end_time=self._latest,
        )
        self._index.seek(0)
        groups: dict[Opcode, Iterable[bytes]] = {
            Opcode.SCHEMA: map(_packed, self._schemas),
            Opcode.CHANNEL: map(_packed, self._channels.values()),
            Opcode.STATISTICS: [_packed(statistics)],
            Opcode.CHUNK_INDEX: iter(lambda: self._index.read(CHUNK_BYTES), b""),
            Opcode.ATTACHMENT_INDEX: [_packed(self._launch_index)],
            Opcode.METADATA_INDEX: [_packed(self._version_index)],
        }
        summary, offsets = self._file.tell(), []
        for opcode, blocks in groups.items():
            start = self._file.tell()
            self._file.writelines(blocks)
            if length := self._file.tell() - start:
                offsets.append(records.SummaryOffset(opcode, start, length))
        self._file.write(_packed(*offsets, records.Footer(summary, self._file.tell(), 0)) + MAGIC)
        self._file.flush()
        self.sync()

    def close(self) -> None:
        with suppress(OSError):  # a full disk fails again on closing
            self._files.close()

    def _register(self, topic: str, example: bytes) -> records.Channel:
        number = len(self._channels) + 1
        name = "tiersense." + topic.strip("/").replace("/", ".")
        schema = records.Schema(number, to_json(schema_of(json.loads(example))), "jsonschema", name)
        channel = self._channels[topic] = records.Channel(number, topic, "json", {}, number)
        self._schemas.append(schema)
        self._chunk.write(_packed(schema, channel))
        return channel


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
