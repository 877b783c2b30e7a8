"""A folder of parts, as its recorder sees it: where the recording ended, and which parts may be deleted."""

from __future__ import annotations

import json
import os
import re
import secrets
import sys
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from ...graphs.errors import InputError
from .bookmark import NOTED, Bookmark
from .mcap_reader import McapReader
from .mcap_writer import McapWriter
from .parts import POSITION, Part, list_parts
from .rotation import Extent, Rotation
from .rows import Report


class PartFolder:
    """Makes the folder, and holds it against a second recorder until it is closed."""

    def __init__(self, path: Path, rotation: Rotation) -> None:
        self.path, self.rotation = path, rotation
        self._lock = _lock(path)
        try:
            parts = list_parts(path, Report(str(path), live=False))
        except InputError:
            self.close()
            raise
        self.last = parts[-1] if parts else None
        self._recording = parts[-1].recording if parts else secrets.token_hex(4)
        self._closed: deque[tuple[Part, int, float]] = deque()
        """The parts that will be deleted in their turn, with their sizes and the times of their ends."""
        self._bytes = 0
        for part in parts:
            self.retire(part)
        for name in os.listdir(path):  # a kill may have left a part that never got its name
            if re.fullmatch(rf"\.[0-9]+-\w{{16}}-{self._recording}\.mcap\.[0-9a-f]{{8}}\.tmp", name):
                with suppress(OSError):
                    (path / name).unlink()

    def ending(self) -> tuple[Bookmark, str | None]:
        """The bookmark and the launch file at the recording's end. A damaged end raises an InputError."""
        if not self.last:
            return Bookmark(), None
        path = self.path / self.last.name
        with open(path, "rb") as file:
            reader = McapReader(file, Report(str(path), live=False))
            bookmark, text, messages = reader.bookmark, reader.launch_text, reader.messages(NOTED)
            with suppress(OSError, ValueError, LookupError, TypeError):
                saved = json.loads((self.path / POSITION).read_bytes())
                if saved["part"] == self.last.name and saved["size"] <= reader.size:
                    bookmark = Bookmark.from_json(saved["bookmark"])
                    messages = reader.messages(NOTED, saved["size"], saved["topics"])
            for topic, data in messages:
                try:
                    bookmark.note(topic, body := json.loads(data))
                except (ValueError, TypeError, KeyError, AttributeError):
                    raise reader.damaged() from None
                text = body.get("launch_file", text)
        return bookmark, text

    def next_part(self) -> Part:
        if not self.path.is_dir():
            self.path.mkdir()
        return Part.beginning(self.last.number + 1 if self.last else 1, time.time(), self._recording)

    def save_position(self, part: Part, writer: McapWriter, bookmark: Bookmark) -> None:
        """Call it when all has been synced. Without the note, a relaunch only takes longer."""
        saved = {
            "recording": self._recording,
            "part": part.name,
            "size": writer.size,
            "topics": writer.topics,
        }
        temporary = self.path / f"{POSITION}.tmp"
        with suppress(OSError):
            try:
                temporary.write_text(json.dumps(saved | {"bookmark": bookmark.to_json().decode()}))
                temporary.replace(self.path / POSITION)
            finally:
                temporary.unlink(missing_ok=True)

    def retire(self, part: Part) -> None:
        """Nothing more will be written to this part."""
        self.last = part
        if self.rotation.keep != Extent():
            with suppress(OSError):
                status = (self.path / part.name).lstat()
                self._closed.append((part, status.st_size, status.st_mtime))
                self._bytes += status.st_size

    def prune(self, in_use: int) -> list[str]:
        """Delete the oldest parts that --keep does not cover, beside `in_use` bytes of a newer one.

        Returns what the user should be told.
        """
        keep, remarks = self.rotation.keep, []
        # Without a newer part, the last one is the only record of where the recording ended.
        while len(self._closed) > (0 if in_use else 1):
            part, size, ended = self._closed[0]
            if self._bytes + in_use <= keep.size and time.time() - ended <= keep.seconds:
                break
            self._closed.popleft()
            self._bytes -= size
            try:
                _delete(self.path / part.name, part)
            except FileNotFoundError:
                pass
            except (OSError, InputError) as error:
                cause = error.strerror if isinstance(error, OSError) else error.problem
                remarks.append(f"{self.path / part.name} is past --keep, but was not deleted: {cause}")
        return remarks

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def _delete(path: Path, part: Part) -> None:
    """A name proves nothing, so the file itself must say that this recording wrote it."""
    path.lstat()
    if not path.is_symlink() and path.is_file():
        with open(path, "rb") as file:
            if part.identity.items() <= McapReader(file, Report(str(path), live=False)).metadata.items():
                return path.unlink()
    raise InputError("this recording did not write it")


def _lock(path: Path) -> int | None:
    try:
        path.mkdir(exist_ok=True)
        if sys.platform == "win32":
            return None
        descriptor = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot write the recording ({error.strerror})",
            "Choose a place you can write to.",
            file=str(path),
        ) from None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            "another launcher is recording to this folder", "Stop it, or choose another.", file=str(path)
        ) from None
    except OSError:  # NFS locks no folders
        pass
    return descriptor
