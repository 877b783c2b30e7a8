"""From a path to numbered lines of text: opening, encodings and line ends."""

from __future__ import annotations

import codecs
import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from ...graphs.errors import InputError
from .rows import Report

Line = tuple[int, str]

LONGEST_LINE = 16_000_000  # characters: about half a million columns

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAVE_AS_CSV = "Save or export it as CSV."
_UNPACK = "Unpack it first."
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or a zip archive", _SAVE_AS_CSV),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", _SAVE_AS_CSV),
    (b"MATLAB 5.0 MAT", "a MATLAB file", _SAVE_AS_CSV),
    (b"%PDF-", "a PDF document", _SAVE_AS_CSV),
    (b"\x1f\x8b", "compressed", _UNPACK),
    (b"\xfd7zXZ", "compressed", _UNPACK),
    (b"\x28\xb5\x2f\xfd", "compressed", _UNPACK),
)


@contextmanager
def open_bytes(path: str, report: Report) -> Iterator[io.BufferedReader]:
    """The bytes of a log. Except for standard input, they can be read more than once."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(_standard_input() if path == "-" else _open_file(path, report))
            if path != "-" and not file.seekable():
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(file, copy)
                copy.seek(0)
                file = stack.enter_context(open(copy.fileno(), "rb", closefd=False))
        except FileNotFoundError:
            raise report.error("there is no such file", "Check the name and the folder.") from None
        except OSError as error:
            raise _unreadable(error, report) from None
        yield file


def _open_file(path: str, report: Report) -> io.BufferedReader:
    mode = os.stat(path).st_mode
    if stat.S_ISDIR(mode):
        raise report.error("this is a folder, not a log, and it holds no recording", "Give a file in it.")
    if stat.S_ISCHR(mode):
        raise report.error("this is a device, not a log", f"To read it as a live stream, use: - < {path}")
    return open(path, "rb")


def _standard_input() -> io.BufferedReader:
    if sys.stdin is None:
        raise InputError("standard input is closed", "Pipe a log in, or give the name of a file.")
    try:
        return open(sys.stdin.fileno(), "rb", closefd=False)
    except io.UnsupportedOperation:  # replaced by an object in memory
        data = getattr(sys.stdin, "buffer", sys.stdin).read()
        return io.BufferedReader(io.BytesIO(data.encode() if isinstance(data, str) else data))


def _unreadable(error: OSError, report: Report) -> InputError:
    return report.error(f"cannot read the log ({error.strerror})", "Check its permissions and its disk.")


class TextSource:
    """A log as text. `lines` restarts a file on each call, and carries on in a live stream."""

    def __init__(self, file: io.BufferedReader, encoding: str | None, report: Report) -> None:
        self._file = file
        self._report = report
        self.guessed_encoding = False
        try:
            head = file.peek(4096)[:4096]
        except OSError as error:
            raise _unreadable(error, report) from None
        self._encoding = _choose_encoding(head, encoding)
        self._refuse_binary(head)
        errors = "replace" if self._encoding else "surrogateescape"
        self._text: IO[str] = io.TextIOWrapper(file, self._encoding or "utf-8", errors)
        self._stream = self._read()
        self._unread: list[Line] = []

    def lines(self) -> Iterator[Line]:
        """Each line with its number. It ends in a line feed, unless the log stops short of one."""
        if self._report.live:
            return self._resume()
        self._text.seek(0)
        return self._read()

    def unread(self, lines: list[Line]) -> None:
        """Have the next `lines` of a live stream begin with these."""
        self._unread[:0] = lines

    def contains(self, character: str) -> bool:
        """Whether a file may hold an ASCII character. Far quicker than reading its lines."""
        self._text.seek(0)
        return any(character.encode() in block for block in iter(lambda: self._file.read(1 << 18), b""))

    def _resume(self) -> Iterator[Line]:
        while self._unread:
            yield self._unread.pop(0)
        for line in self._stream:  # noqa: UP028 (`yield from` would close the stream with this reader)
            yield line

    def _refuse_binary(self, head: bytes) -> None:
        for magic, kind, mend in _NOT_TEXT:
            if head.startswith(magic):
                raise self._report.error(f"the log is {kind}, not plain text", mend)
        if self._report.live:
            return  # a serial line often opens with noise
        text = head.decode(self._encoding or "latin-1", "replace")
        text = text.rstrip("\0") or text  # a power cut can leave zeros at the end
        controls = sum(character < " " and character not in "\t\r\n" for character in text)
        if "\0" in text or controls > 2 + len(text) / 20:
            raise self._report.error(
                "the log is binary, not text", f"{_SAVE_AS_CSV} If it is text, give its --encoding."
            )

    def _read(self) -> Iterator[Line]:
        readline, number = self._text.readline, 0
        try:
            while line := readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE and line[-1] != "\n":
                    self._report.bad_line(
                        f"the line is longer than the limit of {LONGEST_LINE:,} characters",
                        "Put each row on a line of its own.",
                        number,
                    )
                    while line and line[-1] != "\n":
                        line = readline(LONGEST_LINE)
                    continue
                yield number, line if line.isascii() else self._repair(line, number)
        except OSError as error:
            raise _unreadable(error, self._report) from None

    def _repair(self, line: str, number: int) -> str:
        if self._encoding is None:
            raw = line.encode("utf-8", "surrogateescape")
            try:
                raw.decode("utf-8")
            except UnicodeDecodeError:
                self.guessed_encoding = True
                self._report.note("the text is not UTF-8: read as Windows-1252 (--encoding names another)")
                line = raw.decode("cp1252", "replace")
        elif "\ufffd" in line:
            self._report.tally(f"some bytes are not {self._encoding}; check --encoding", number)
        return line.lstrip("\ufeff")  # on any line: files get joined


def _choose_encoding(head: bytes, given: str | None) -> str | None:
    """None means that nothing says: each line is then UTF-8 if it can be, and else Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    name = codecs.lookup(given).name if given else None
    if name not in (None, "utf-16"):
        return "utf-32-le" if name == "utf-32" else name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if name or (max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
