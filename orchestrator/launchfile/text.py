"""From a path to the text in it, in whichever encoding an editor saved it."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from ...graphs.errors import InputError, suggest

MOST_BYTES = 32 * 2**20  # Over 300 for each vertex of the largest plant. A larger file is likely a log.

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Besides what YAML forbids, the line breaks that it counts and editors do not.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")
# Almost any bytes decode as Windows-1252. These show UTF-8, or a whole word in another alphabet.
_NOT_WESTERN = re.compile(rb"[\xc2-\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}|([\xa1-\xff])(?!\1)[\xa1-\xff]{3}")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if len(data) > MOST_BYTES:
        raise _too_large()
    return _decode(data)


def check_text(text: str) -> None:
    if len(text) > MOST_BYTES:
        raise _too_large()
    if found := _FORBIDDEN.search(text):
        raise InputError(
            f"this line holds the invisible character U+{ord(found[0]):04X}",
            "Delete it, or type the line again.",
            line=len(lines_of(text[: found.end()])),
        )


def lines_of(text: str) -> list[str]:
    """The lines with their endings, split as YAML splits them."""
    return _LINE.findall(text)


def _decode(data: bytes) -> str:
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252" and (found := _NOT_WESTERN.search(data)):
            raise InputError(
                "this line's encoding is unknown: the file is neither all UTF-8 nor all Windows-1252",
                "Save it as UTF-8.",
                line=data.count(b"\n", 0, found.start()) + 1,
            )
        return text
    raise InputError(
        "this is not a text file, or its encoding is unknown",
        "Give a launch file: YAML, saved as plain text in UTF-8.",
    )


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[:4:2] == b"\0\0":
        return ["utf-16-be"]
    if data[1:4:2] == b"\0\0":
        return ["utf-16-le"]
    return ["utf-8", "cp1252"]


def _unreadable(path: Path, error: Exception) -> InputError:
    if os.path.isdir(path):
        return InputError("this is a folder", _nearest(path, "") or "Give the path of a launch file.")
    if isinstance(error, FileNotFoundError):
        return InputError("there is no such file", _nearest(path.parent, path.name) or "Check the path.")
    reason = getattr(error, "strerror", None) or error
    return InputError(f"cannot read the file: {reason}", "Check the path and its permissions.")


def _nearest(folder: Path, name: str) -> str:
    try:
        names = sorted(entry for entry in os.listdir(folder) if entry.endswith((".yaml", ".yml")))
    except OSError:
        return ""
    return suggest(name, names) if names else ""


def _too_large() -> InputError:
    return InputError(
        f"the file is over {MOST_BYTES // 2**20} MiB",
        "Check that it is the launch file and not a log. Split a plant this large into several networks.",
    )
