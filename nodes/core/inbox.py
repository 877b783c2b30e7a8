"""Holds one sender's messages until the tick that needs them."""

from __future__ import annotations

from collections import deque
from typing import Generic, TypeVar

from .messages import NEVER, Boundary, Fused, Key, Report

Sent = TypeVar("Sent", Boundary, Report, Fused)
_MOST = 2000  # far more than the hub lets one observer get ahead of another


class Inbox(Generic[Sent]):
    def __init__(self) -> None:
        self.newest: Key = NEVER
        self._messages: deque[Sent] = deque(maxlen=_MOST)

    def put(self, message: Sent) -> None:
        """Repeats are ignored: senders repeat themselves whenever a message may have been lost."""
        key = message.run, message.tick
        if key > self.newest:
            self.newest = key
            self._messages.append(message)

    def nearest(self, key: Key) -> Sent | None:
        """The run's last message up to `key`, or else its first one after. Older ones are forgotten."""
        messages = self._messages
        while messages and messages[0].run < key[0]:
            messages.popleft()
        while len(messages) > 1 and (messages[1].run, messages[1].tick) <= key:
            messages.popleft()
        return messages[0] if messages and messages[0].run == key[0] else None
