"""The launch file that a launcher reads again at a reload."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path

from ....graphs.errors import InputError
from ...launchfile import loads
from ...launchfile.text import read_text
from ...planning import Plan, design, lay_out


def digest(text: str) -> str:
    return hashlib.sha256(text.removeprefix("\ufeff").encode(errors="replace")).hexdigest()


def text_of(path: Path) -> str:
    try:
        return read_text(path)
    except InputError as error:
        error.file = str(path)
        raise


@dataclass(frozen=True)
class LaunchSource:
    """With the options that the plan was made with."""

    path: Path
    scheme: str | None = None
    processes: int | None = None

    def read(self, sha256: str) -> str:
        """The file's text, which must be the one that was asked for."""
        try:
            text = text_of(self.path)
        except InputError as error:
            # Whoever asks has not shown that they know the file, so nothing of its content is quoted.
            raise InputError(
                "the launch file cannot be read any more", "Put it back.", file=error.file
            ) from None
        if digest(text) != sha256:
            raise InputError(
                "the network was launched from this file, which differs from the one that you gave",
                "Copy yours over it, so that a restart runs the same, and reload again.",
                file=str(self.path),
            )
        return text

    def plan(self, text: str) -> Plan:
        return lay_out(design(loads(text, str(self.path)), self.scheme), self.processes)
