"""Reads detections and writes tracks, in the text format of MOTChallenge."""

from __future__ import annotations

import codecs
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .box_tracker import Boxes

_COLUMNS = ("frame", "id", "left", "top", "width", "height", "score", "x", "y", "z")
_ROW = "A row is frame,id,left,top,width,height,score, and perhaps x,y,z, with commas and no header."
_LARGEST = 1e9
_THINNEST = 0.01  # pixels: the last digit that is written


def read_detections(path: Path, least_score: float = -math.inf) -> tuple[dict[int, Boxes], Counter[str]]:
    """The boxes by frame, and the count of rows skipped for each reason. A bad row raises ValueError."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    frames: dict[int, list[tuple[float, ...]]] = defaultdict(list)
    skipped, columns = Counter[str](), 0
    for number, line in enumerate(text.splitlines(), 1):
        fields = [field.strip().strip('"') for field in line.split(",")]
        while fields and not fields[-1]:
            fields.pop()
        if not fields:
            continue
        columns = columns or len(fields)
        try:
            frame, _, left, top, width, height, score = _numbers(fields, columns)[:7]
        except ValueError as error:
            raise ValueError(f"{path}:{number}: {error}\n  {_ROW}") from None
        if min(width, height) < _THINNEST:
            skipped["with no width or height"] += 1
        elif score < least_score:
            skipped[f"with a score under {least_score:g}"] += 1
        else:
            frames[int(frame)].append((left, top, left + width, top + height))
    if not columns:
        raise ValueError(f"{path}: the file has no rows\n  {_ROW}")
    # Sorted, so that the identities do not depend on the order of the rows.
    return {frame: np.array(sorted(boxes)) for frame, boxes in frames.items()}, skipped


def write_tracks(path: Path, tracks: Iterable[tuple[int, int, Boxes]]) -> None:
    with path.open("w") as file:
        for frame, identity, (left, top, right, bottom) in sorted(tracks, key=lambda row: row[:2]):
            box = f"{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f}"
            file.write(f"{frame},{identity},{box},1,-1,-1,-1\n")


def _numbers(fields: list[str], columns: int) -> list[float]:
    line = ",".join(fields)
    if "\0" in line:
        raise ValueError("this is not UTF-8 text; save it as that")
    if ";" in line or len(fields) == 1:
        raise ValueError(f"{line[:40]!r} is not numbers with commas between them")
    if len(fields) not in (7, 10):
        guess = "; is this a file of ground truth?" if len(fields) == columns == 9 else ""
        raise ValueError(f"the row has {len(fields)} columns, not 7 or 10{guess}")
    if len(fields) != columns:
        raise ValueError(f"the row has {len(fields)} columns, and the first has {columns}")
    numbers = [_number(name, field) for name, field in zip(_COLUMNS, fields, strict=False)]
    if numbers[0] < 0 or not numbers[0].is_integer():
        raise ValueError(f"the frame must be a whole number, at least 0, not {fields[0]}")
    return numbers


def _number(name: str, field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        raise ValueError(f"`{name}` must be a number, not {field[:40]!r}") from None
    if not abs(value) <= _LARGEST:
        raise ValueError(f"`{name}` must be a number within {_LARGEST:g} of zero, not {field[:40]}")
    return value
