"""Holds messages until the tick that needs them."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Generic, TypeVar

from ..messages import NEVER, Boundary, CommonEstimate, Frame, FusedEstimate, Key, PseudoMeasurement
from ..spec import Origin

Sent = TypeVar("Sent", Boundary, PseudoMeasurement, FusedEstimate, CommonEstimate)
_MOST = 2000  # far more than the hub lets one observer get ahead of another


class Inbox(Generic[Sent]):
    """For one sender."""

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


class Boundaries(dict[int, Inbox[Boundary]]):
    """An inbox for each origin. A step needs what each had estimated `age` ticks before its end."""

    def __init__(self, origins: Mapping[int, Origin], age: int) -> None:
        super().__init__({origin: Inbox() for origin in origins})
        self._origins, self._age = origins, age

    def put(self, message: Boundary) -> None:
        if message.origin in self:
            self[message.origin].put(message)

    def ready(self, frame: Frame, away: frozenset[int]) -> bool:
        for origin, (stride, path) in self._origins.items():
            needed = (frame.tick - self._age) // stride * stride
            if needed >= frame.since and self[origin].newest < (frame.run, needed) and away.isdisjoint(path):
                return False
        return True
