"""Finds the files of a recording, which is one file or a folder of parts, and reads them in order."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, NamedTuple, Self

from ...graphs.errors import listing, printable
from .mcap_reader import MAGIC, McapReader
from .rows import Report
from .source import open_bytes

POSITION = ".position.json"
"""The recorder's note in the folder. It names the recording, and spares a relaunch reading a whole part."""
_NAME = re.compile(r"([0-9]{6,18})-([0-9]{8}T[0-9]{6}Z)-([0-9a-f]{8})\.mcap")
_STAMP = "%Y%m%dT%H%M%SZ"
# The oldest parts stay open while a folder is read, so that a recorder with --keep may delete them meanwhile.
# More would risk the limit on open files.
_HELD_OPEN = 100


class Part(NamedTuple):
    number: int
    began: str
    recording: str

    @classmethod
    def named(cls, name: str) -> Self | None:
        match = _NAME.fullmatch(name)
        part = cls(int(match[1]), match[2], match[3]) if match else None
        return part if part and part.name == name else None

    @classmethod
    def beginning(cls, number: int, unix_time: float, recording: str) -> Self:
        return cls(number, datetime.fromtimestamp(unix_time, UTC).strftime(_STAMP), recording)

    @property
    def name(self) -> str:
        return f"{self.number:06}-{self.began}-{self.recording}.mcap"

    @property
    def identity(self) -> dict[str, str]:
        """What the file says of itself."""
        return {"recording": self.recording, "part": str(self.number)}


def list_parts(folder: str | Path, report: Report) -> list[Part]:
    """The parts of the folder's recording, oldest first. Other MCAP files get a note."""
    try:
        names = [name for name in os.listdir(folder) if name.endswith(".mcap")]
    except OSError as error:
        raise report.error(f"cannot read the folder ({error.strerror})", "Check its permissions.") from None
    parts = sorted(filter(None, map(Part.named, names)))
    if len(recordings := sorted({part.recording for part in parts})) > 1:
        own = None
        with suppress(OSError, ValueError, LookupError, TypeError):
            own = json.loads(Path(folder, POSITION).read_bytes())["recording"]
        if own not in recordings:
            raise report.error(
                f"the folder has parts of {len(recordings)} recordings, ending in {listing(recordings)}",
                "Give each recording a folder of its own.",
            )
        parts = [part for part in parts if part.recording == own]
    if others := sorted(set(names) - {part.name for part in parts}):
        report.note(
            f"not read, as they are not parts of this recording: {listing(map(printable, others), 3)}"
        )
    return parts


def is_recording(path: str | Path) -> bool:
    with suppress(OSError):
        if os.path.isdir(path):
            return any(map(Part.named, os.listdir(path)))
        if os.path.isfile(path):  # looking into a pipe would use it up
            with open(path, "rb") as file:
                return file.read(len(MAGIC)) == MAGIC
    return False


class RecordingFiles:
    """A recording as it is now, however it grows later. `file` is its one file, if that is open."""

    def __init__(self, path: str | Path, report: Report, file: IO[bytes] | None = None) -> None:
        self._report, self._folder = report, Path(path)
        self.parts = list_parts(path, report) if os.path.isdir(path) else []
        """Empty for a single file."""
        self._open: list[IO[bytes]] = []
        self._sizes: dict[int, int] = {}
        with ExitStack() as stack:
            if self.parts:
                while len(self._open) < min(_HELD_OPEN, len(self.parts)):
                    part = self.parts[len(self._open)]
                    if self._open or len(self.parts) == 1 or os.path.lexists(self._folder / part.name):
                        self._open.append(self._open_part(part, stack))
                    else:
                        del self.parts[0]
            else:
                self._open = [file or stack.enter_context(open_bytes(os.path.abspath(path), report))]
            self._stack = stack.pop_all()

    def __iter__(self) -> Iterator[McapReader]:
        for index in range(len(self.parts) or 1):
            with ExitStack() as stack:
                part = self.parts[index] if self.parts else None
                file = (
                    self._open_part(part, stack) if part and index >= len(self._open) else self._open[index]
                )
                reader = McapReader(file, self._about(part) if part else self._report, self._sizes.get(index))
                self._sizes[index] = reader.size
                if part and not part.identity.items() <= reader.metadata.items():
                    raise self._about(part).error(
                        "this file is not the part that its name says", "Move it out of the folder."
                    )
                yield reader

    def close(self) -> None:
        self._stack.close()

    def _about(self, part: Part) -> Report:
        return Report(os.path.join(self._report.name, part.name), live=False)

    def _open_part(self, part: Part, stack: ExitStack) -> IO[bytes]:
        if not os.path.lexists(path := self._folder / part.name):
            raise self._about(part).error(
                "this part was deleted while the recording was being read",
                "Read a copy of the folder. `cp -al FOLDER COPY` makes one that takes no room.",
            )
        return stack.enter_context(open_bytes(os.path.abspath(path), self._about(part)))
