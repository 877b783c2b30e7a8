"""The estimates and alarms that a recording holds."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import Any

from .mcap_reader import McapReader
from .rows import Report
from .source import open_bytes


def recorded_results(path: str, run: int | None) -> Iterator[dict[str, Any]]:
    """The leaves' estimates and all alarms, as on the wire. Without `run`, those of the first one."""
    report = Report(path, live=False)
    with open_bytes(os.path.abspath(path), report) as file:
        reader = McapReader(file, report)
        try:
            # Only its topic tells a leaf's estimate from a parent's.
            leaves = {
                f"estimates/{name}/"
                for data in reader.messages("network/")
                for name, observer in json.loads(data)["observers"].items()
                if observer.get("primary", observer["level"] == 1)
            }
            for data in reader.messages((*leaves, "alarms/")):
                body = json.loads(data)
                run = body["run"] if run is None else run
                if body["run"] == run:
                    yield body
        except (json.JSONDecodeError, TypeError, KeyError, AttributeError):
            raise reader.damaged() from None
