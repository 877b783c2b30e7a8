"""Writes a recording, as one file or as a folder of parts, and goes on after the disk has failed."""

from __future__ import annotations

import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from .bookmark import LAUNCH, Bookmark
from .mcap_writer import McapWriter
from .part_folder import PartFolder
from .parts import Part

_SAVE_EVERY = 1 << 20  # Bytes of a part between notes of the position. A relaunch reads at most this again.
_Message = tuple[str, dict[str, Any]]


class RecordingWriter:
    """Without a `folder`, `path` is one new file.

    Any method may raise an OSError. No message is lost by that, even the one being added: each waits for
    a `flush` that succeeds. To keep memory bounded, add few more until then.
    """

    def __init__(
        self,
        path: Path,
        launch_name: str,
        launch_text: str,
        folder: PartFolder | None = None,
        bookmark: Bookmark | None = None,
    ) -> None:
        self.bookmark = bookmark or Bookmark()
        """As of the last flush."""
        self.flushed = 0
        """The number of messages."""
        self.part: Part | None = None
        self._path, self._folder = path, folder
        self._launch = launch_name, launch_text
        self._description: dict[str, Any] | None = None
        self._file: McapWriter | None = None
        self._queued: deque[_Message] = deque()
        self._in_chunk: list[_Message] = []
        self._began: float | None = None
        """When the part got its first message."""
        self._saved = 0
        self._reloaded = False

    @property
    def size(self) -> int:
        """Of the file that is being written."""
        return self._file.size if self._file else 0

    def add(self, topic: str, body: dict[str, Any]) -> None:
        self.queue(topic, body)
        self._write(flush=False)

    def queue(self, topic: str, body: dict[str, Any]) -> None:
        """Add a message without touching the disk."""
        if topic == "network/" and self._queued and self._queued[-1][0] == topic:
            self._queued.pop()
        self._queued.append((topic, body))

    def flush(self) -> None:
        """Hand all messages to the system, and begin a new part if one is due."""
        self._write(flush=True)

    def sync(self) -> None:
        """Have what was flushed outlive a power cut."""
        if not (file := self._file):
            return
        try:
            file.sync()
        except OSError as error:
            if self._folder or isinstance(error, FileNotFoundError):
                self._abandon()
            raise
        if self._folder and self.part and file.size - self._saved >= _SAVE_EVERY and not file.waiting:
            self._folder.save_position(self.part, file, self.bookmark)
            self._saved = file.size

    def finish(self) -> None:
        self._write(flush=True, rotate=False)
        assert self._file
        if self._folder and self.part:
            self._file.sync()
            self._folder.save_position(self.part, self._file, self.bookmark)
        self._file.finish()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self, *, flush: bool, rotate: bool = True) -> None:
        try:
            file = self._file or self._open()
            while self._queued:
                self._in_chunk.append(message := self._queued.popleft())
                file.add(*message)
                if not file.waiting:
                    file = self._commit(file, rotate)
            if flush:
                file.flush()
                self._commit(file, rotate)
        except OSError:
            if self._folder:  # a new part also gets past a limit on a file's size, or a stale handle
                self._abandon()
            raise

    def _commit(self, file: McapWriter, rotate: bool) -> McapWriter:
        """Take note of a chunk that was flushed. Returns the file to go on with."""
        messages, self._in_chunk = self._in_chunk, []
        for topic, body in messages:
            self.bookmark.note(topic, body)
            if topic == "network/":
                self._description = body
            elif topic == LAUNCH:
                self._launch, self._reloaded = (body["name"], body["launch_file"]), True
            if topic != "network/" and self._began is None:
                self._began = time.monotonic()
        self.flushed += len(messages)
        if not (rotate and self._folder and self._began is not None):
            return file
        most = self._folder.rotation.part
        if file.size < most.size and time.monotonic() - self._began < most.seconds and not self._reloaded:
            return file
        file.finish()
        self._abandon()
        return self._open()

    def _open(self) -> McapWriter:
        if self._folder:
            part = self._folder.next_part()
            file = McapWriter(self._path / part.name, *self._launch, part.identity, self.bookmark.to_json())
            self.part = part
        else:
            file = McapWriter(self._path, *self._launch)
        self._file, self._began, self._saved, self._reloaded = file, None, 0, False
        if self._description:
            file.add("network/", self._description | {"entry": self.bookmark.entry})
        return file

    def _abandon(self) -> None:
        """Close the file. What it has not flushed goes to the next one."""
        self.close()
        self._queued.extendleft(reversed(self._in_chunk))
        self._file, self._in_chunk, part, self.part = None, [], self.part, None
        if self._folder and part and self._began is not None:
            self._folder.retire(part)
        elif part:  # or each try on a full disk would leave an empty part
            with suppress(OSError):
                (self._path / part.name).unlink()
