"""Gives a recorder each entry of the bus's journal once and in order, however many it missed on the bus."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...nodes.hub.journal import entries, epoch_of, last_entry
from ..logs.bookmark import Bookmark


class JournalCursor:
    """Make it before the bus starts, while the journal in the `state` folder still has its old end."""

    def __init__(self, state: Path | None) -> None:
        self.folder = state
        self.name = epoch_of(state) if state else None
        self.entry = last_entry(state) if state else -1
        """The last one that the recording has, or that came before its start."""

    def resume(self, bookmark: Bookmark) -> None:
        """Go on from the end of an earlier recording, if that followed the same journal."""
        if self.name is not None and bookmark.journal == self.name:
            self.entry = min(self.entry, bookmark.entry)  # a power cut may have cost the journal its end

    def follow(self, name: str | None) -> None:
        if name != self.name:
            self.name, self.entry = name, -1

    def missed(self) -> Iterator[tuple[bytes, dict[str, Any]]]:
        """The messages after `entry` that the journal still has. The caller moves `entry`."""
        if self.folder and self.name is not None and epoch_of(self.folder) == self.name:
            for entry, topic, body in entries(self.folder, self.entry):
                yield topic, body | {"entry": entry}
