"""Walking through an MCAP file that may stop anywhere, and telling a cut end from a damaged middle.

The mcap library decodes each record. The walk is ours, because its readers fail alike on both.
"""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import IO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk
from zstandard import ZstdError

from ...graphs.errors import InputError
from .bookmark import Bookmark
from .rows import Report

MAGIC = b"\x89MCAP0\r\n"
METADATA = "tiersense"
WHOLE, PART = 1, 2
"""The formats: a recording in one file, and a part of one that is a folder."""
BOOKMARK = "bookmark.json"
# Bytes. Far above any chunk that we write, so a larger length is damage, and is not allocated.
LARGEST_RECORD = 1 << 28

_FRAME = struct.Struct("<BQ")  # opcode and length
_CHUNK_MARK = re.compile(rb"\x04\0\0\0zstd.{8}\x28\xb5\x2f\xfd", re.DOTALL)
_CHUNK_HEAD = 53  # bytes from the start of a chunk to its data, and so past its own mark
_UNDECODABLE = (McapError, ZstdError, struct.error, ValueError, OverflowError, MemoryError)


class McapReader:
    """One file's opening, and its messages as often as asked. Only the first `size` bytes are read."""

    def __init__(self, file: IO[bytes], report: Report, size: int | None = None) -> None:
        self._file = file
        self._report = report
        self.size = size or file.seek(0, io.SEEK_END)  # fixed now, since the recorder may still be appending
        self.position = 0
        self.finished = False
        """Whether the recorder closed the file. Known after one pass."""
        self.metadata: dict[str, str] = {}
        self.launch_text = ""
        self.bookmark = Bookmark()
        """What came before this file, if it is a part."""
        self._read_opening()

    def messages(
        self, prefix: str | tuple[str, ...], start: int = len(MAGIC), topics: Sequence[str] = ()
    ) -> Iterator[tuple[str, bytes]]:
        """Topics and JSON. To `start` at a later record, give the `topics` that were registered before it."""
        wanted = {number: topic for number, topic in enumerate(topics, 1) if topic.startswith(prefix)}
        for record in self._records(start):
            if isinstance(record, records.Message):
                if topic := wanted.get(record.channel_id):
                    yield topic, record.data
            elif isinstance(record, records.Channel) and record.topic.startswith(prefix):
                wanted[record.id] = record.topic

    def damaged(self) -> InputError:
        return self._report.error(
            f"the recording is damaged at byte {self.position} of {self.size}",
            f"Use another copy, or keep what comes before with: head -c {self.position} FILE > part.mcap",
        )

    def _read_opening(self) -> None:
        version, attachments = 0, []
        for record in self._records():
            if isinstance(record, records.Metadata) and record.name == METADATA:
                self.metadata = record.metadata
                if not re.fullmatch(r"[0-9]{1,9}", self.metadata.get("format", "")):
                    raise self.damaged()
                if (version := int(self.metadata["format"]) or WHOLE) > PART:
                    raise self._report.error(
                        f"the recording has format {version}, and this release reads up to format {PART}",
                        "Upgrade tiersense.",
                    )
            elif isinstance(record, records.Attachment) and version:
                attachments.append(record.data)
                self.launch_text = attachments[0].decode(errors="replace")
                if version == WHOLE:
                    return
                if len(attachments) == 2:
                    try:
                        self.bookmark = Bookmark.from_json(record.data)
                    except ValueError:
                        raise self.damaged() from None
                    return
            elif isinstance(record, records.Message):
                break
        else:
            if version or not self.finished:
                raise self._report.error("the recording ends before its launch file", "Copy it again, whole.")
        raise self._report.error(
            "this MCAP file was not recorded by tiersense",
            "Export its readings as CSV or JSON lines, or record with `tiersense launch --record`.",
        )

    def _records(self, position: int = len(MAGIC)) -> Iterator[records.McapRecord]:
        try:
            while True:
                self.position = position
                try:
                    opcode, body = self._read_frame(position)
                    found = _decode(opcode, body)
                except _UNDECODABLE:
                    if self._goes_on(position):
                        raise self.damaged() from None
                    return
                if opcode == Opcode.DATA_END:
                    self.finished = True
                    return
                yield from found
                position += _FRAME.size + len(body)
        except OSError as error:
            raise self._report.error(
                f"cannot read the recording ({error.strerror})", "Check its disk."
            ) from None

    def _read_frame(self, position: int) -> tuple[int, bytes]:
        self._file.seek(position)
        opcode, length = _FRAME.unpack(self._file.read(_FRAME.size))
        if length > min(LARGEST_RECORD, self.size - position - _FRAME.size):
            raise ValueError(length)
        return opcode, self._file.read(length)

    def _goes_on(self, position: int) -> bool:
        """Whether a later chunk or the closing magic follows. In a truncated file, neither does."""
        self._file.seek(max(len(MAGIC), self.size - len(MAGIC)))
        if self._file.read(len(MAGIC)) == MAGIC:
            return True
        block = 1 << 20
        for start in range(position + _CHUNK_HEAD, self.size, block):
            self._file.seek(start)
            if _CHUNK_MARK.search(self._file.read(min(block + _CHUNK_HEAD, self.size - start))):
                return True
        return False


def _decode(opcode: int, body: bytes) -> Sequence[records.McapRecord]:
    """The records in one frame. What is skipped is checked too, or a damaged chunk could pass for it."""
    stream = ReadDataStream(io.BytesIO(body))
    found: Sequence[records.McapRecord] = []
    match opcode:
        case Opcode.CHUNK:
            found = breakup_chunk(records.Chunk.read(stream), validate_crc=True)
        case Opcode.MESSAGE_INDEX:
            stream.read2()
            if stream.read4() != len(body) - stream.count:
                raise ValueError(opcode)
            return []
        case Opcode.ATTACHMENT:
            found = [records.Attachment.read(stream)]
            if int.from_bytes(body[-4:], "little") not in (0, zlib.crc32(body[:-4])):
                raise ValueError(opcode)
        case Opcode.METADATA:
            found = [records.Metadata.read(stream)]
        case Opcode.HEADER:
            found = [records.Header.read(stream)]
        case Opcode.SCHEMA:
            found = [records.Schema.read(stream)]
        case Opcode.CHANNEL:
            found = [records.Channel.read(stream)]
        case Opcode.MESSAGE:
            found = [records.Message.read(stream, len(body))]
        case Opcode.DATA_END:
            stream.read4()
        case _:
            raise ValueError(opcode)
    if stream.count != len(body):
        raise ValueError(opcode)
    return found
