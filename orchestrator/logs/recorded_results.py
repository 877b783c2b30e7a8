"""The estimates and alarms that a recording holds."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .mcap_reader import McapReader
from .parts import RecordingFiles
from .rows import Report


def recorded_results(path: str | Path, run: int | None) -> Iterator[dict[str, Any]]:
    """The leaves' estimates and all alarms, as on the wire. Without `run`, those of the first one.

    Alarms that stood before the oldest part come first.
    """
    with closing(RecordingFiles(path, Report(str(path), live=False))) as files:
        for number, reader in enumerate(files):
            try:
                standing = [] if number else list(reader.bookmark.alarms.values())
                for body in _results(reader):
                    run = body["run"] if run is None else run
                    if body["run"] == run:
                        yield from (alarm for alarm in standing if alarm["run"] == run)
                        standing = []
                        yield body
            except (json.JSONDecodeError, TypeError, KeyError, AttributeError):
                raise reader.damaged() from None


def _results(reader: McapReader) -> Iterator[dict[str, Any]]:
    # Only its topic tells a leaf's estimate from a parent's, and a few may come before the description.
    parents = next((_parents(data) for _, data in reader.messages("network/")), set())
    for topic, data in reader.messages(("estimates/", "alarms/", "network/")):
        if topic == "network/":
            parents = _parents(data)
        elif topic not in parents:
            yield json.loads(data)


def _parents(description: bytes) -> set[str]:
    observers = json.loads(description)["observers"].items()
    return {f"estimates/{name}/" for name, one in observers if not one.get("primary", one["level"] == 1)}
