"""A process's state on disk: a header line, a CRC-32, and a msgpack map with arrays as bytes."""

from __future__ import annotations

import os
import re
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .bus import link

VERSION = 2
EVERY = 0.25
"""The least time between two writes, in real seconds."""
_HEADER = re.compile(rb"tiersense checkpoint (\d{1,4}) (\w+)\n")


class StoredState(NamedTuple):
    version: int
    fingerprint: str
    state: dict[str, Any]


def read(path: Path) -> StoredState:
    """Raises OSError, or ValueError with what is wrong with the file."""
    data = path.read_bytes()
    header = _HEADER.match(data)
    body = data[header.end() + 4 :] if header else b""
    if header and int(header[1]) > VERSION:
        raise ValueError("is from a newer release")
    if not header or not body or data[header.end() : header.end() + 4] != _checksum(body):
        raise ValueError("is torn or damaged")
    return StoredState(int(header[1]), header[2].decode(), link.unpack(body))


def fingerprint_of(path: Path) -> str:
    """From its first line alone. Empty if it has none."""
    with path.open("rb") as file:
        header = _HEADER.match(file.readline(200))
    return header[2].decode() if header else ""


class Checkpoint:
    """`durable` waits for the disk, as surviving a power cut needs. Trouble only goes to `tell`."""

    def __init__(self, path: Path, fingerprint: str, durable: bool, tell: Callable[[str], None]) -> None:
        self._path, self._fingerprint, self._durable, self._tell = path, fingerprint, durable, tell
        self._writer = threading.Thread()
        self._next = 0.0
        self._failing = False

    def load(self) -> dict[str, Any] | None:
        try:
            stored = read(self._path)
            if stored[:2] == (VERSION, self._fingerprint):
                return stored.state
            self._set_aside("is from a different model")
        except FileNotFoundError:
            pass
        except OSError as error:
            self._set_aside(f"cannot be read ({error.strerror})")
        except ValueError as error:
            self._set_aside(str(error))
        return None

    def save(self, state: dict[str, Any], *, wait: bool = False) -> bool:
        """Write in the background, unless it is too soon; with `wait`, write now. Says whether it did."""
        if not wait and (time.monotonic() < self._next or self._writer.is_alive()):
            return False
        if self._writer.is_alive():
            self._writer.join()
        self._next = time.monotonic() + EVERY
        self._writer = threading.Thread(target=self._write, args=(link.pack(state),))
        self._writer.start()
        if wait:
            self._writer.join()
        return True

    def export(self) -> bytes | None:
        """The file's bytes, if `load` would take them."""
        return self._path.read_bytes() if self.load() else None

    def _write(self, body: bytes) -> None:
        self.store(f"tiersense checkpoint {VERSION} {self._fingerprint}\n".encode() + _checksum(body), body)

    def store(self, *parts: bytes) -> None:
        """Write a whole file now, such as one that another machine has made."""
        temporary = self._path.with_name(f".{self._path.name}.tmp")
        try:
            with temporary.open("wb") as file:
                file.writelines(parts)
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, self._path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                self._tell(f"cannot write the checkpoint {self._path} ({error.strerror}); estimation goes on")
            self._failing = True

    def _set_aside(self, reason: str) -> None:
        number = 1
        while (aside := self._path.with_name(f"{self._path.name}.aside{number}")).exists():
            number += 1
        try:
            self._path.rename(aside)
            outcome = f"set aside as {aside.name}"
        except OSError as error:
            outcome = f"ignored, as it cannot be set aside ({error.strerror})"
        self._tell(f"the checkpoint {self._path} {reason}, and was {outcome}")


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")
