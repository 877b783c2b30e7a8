"""Gives a reader each alarm once and in order, by asking the bus for those that it has missed."""

from __future__ import annotations

import math
import time
from typing import Any

import zmq

from . import wire

FIRST_REQUEST = wire.MISSED + b"next/"
# Seconds between two requests. Only they show that the very last alarm was lost, and each costs the bus a
# look at its subscriptions.
ASK_EVERY = 2.0


class AlarmFeed:
    """For a socket that subscribes to `alarms/` and to `FIRST_REQUEST`. A request is a subscription, so
    ZeroMQ repeats it on each new connection."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.missed = 0
        """Messages that the bus no longer had."""
        self._socket, self._request = socket, FIRST_REQUEST
        self._journal, self._next = "", -1
        self._ask_at, self._asking = math.inf, True

    def take(self, topic: bytes, body: dict[str, Any]) -> list[dict[str, Any]]:
        """The alarms to pass on, for a message under `alarms/` or `missed/`."""
        if topic.startswith(wire.MISSED):
            return self._take_answer(body) if topic == self._request else []
        if "seq" not in body:  # from an older release
            return [body]
        if self._next in (-1, body["seq"]):
            self._next = body["seq"] + 1
            return [body]
        if not self._asking:
            self._ask()
        return []

    def review(self) -> None:
        """Call it every so often."""
        if time.monotonic() >= self._ask_at:
            self._ask()

    def _take_answer(self, answer: dict[str, Any]) -> list[dict[str, Any]]:
        self._ask_at, self._asking = time.monotonic() + ASK_EVERY, False
        if not self._journal:
            self._next = answer["next"]
        elif answer["journal"] != self._journal:
            self._next = 0
        alarms = [one for one in answer["alarms"] if one["seq"] >= self._next]
        self.missed += max(0, answer["next"] - self._next - len(alarms))
        changed = answer["journal"] != self._journal
        self._journal, self._next = answer["journal"], answer["next"]
        if changed:
            self._ask()
        return alarms

    def _ask(self) -> None:
        self._socket.unsubscribe(self._request)
        self._request = wire.MISSED + f"{self._journal}/{self._next}/".encode()
        self._ask_at, self._asking = time.monotonic() + 5 * ASK_EVERY, True  # an answer may be lost too
        self._socket.subscribe(self._request)
