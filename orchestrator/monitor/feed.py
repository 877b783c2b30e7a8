"""Keeps a `NetworkView` up to date from the bus, through silences and changes of network."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Self

import zmq

from ...nodes.bus import wire
from ...nodes.bus.fields import Fields
from ...nodes.bus.listener import Listener
from .model import NetworkView

SILENCE = 2.5  # seconds; five status messages
NOTICE = 6.0  # Seconds for which a notice is shown: time to read one line.
BUDGET = 0.05  # seconds of reading per poll, so that a flood cannot hold up the keys
_TOPICS = wire.CHANGES, wire.ESTIMATES, wire.FORECASTS, wire.NETWORK, wire.STATUS


class Feed:
    """Call `poll` a few times a second. Of each topic, only the last message since then is decoded."""

    def __init__(self, bus: str, *, silence: float = SILENCE, keys: str | Path | None = None) -> None:
        self.network = NetworkView()
        self.paused = False
        """While true, the bus is still read but `network` stands still."""
        self.refusal = ""
        """Why the bus does not let us in, or nothing."""
        self._listener = Listener(bus, _TOPICS, keys=keys)
        self.address = self._listener.address
        self._silence = silence
        self._heard = time.monotonic()
        self._asked: float | None = self._heard
        self._unread: dict[bytes, bytes] = {}
        self._notice = ("", 0.0)
        self._reloaded = False

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._heard

    @property
    def notice(self) -> str:
        """A change that has just happened, or nothing."""
        text, until = self._notice
        return text if time.monotonic() < until else ""

    def poll(self) -> None:
        self._drain()
        self.refusal = self._listener.handshake.refusal()
        silent = self.silent_for > self._silence
        if silent:
            self._ask()
        if not self.paused:
            self._apply()
        self.network.stale = silent

    def _drain(self) -> None:
        deadline = time.monotonic() + BUDGET
        while (now := time.monotonic()) < deadline:
            try:
                frames = self._listener.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            self._heard = now
            if frames[0] == wire.CHANGES:
                frames[0], self._reloaded = wire.NETWORK, True
                self._unread.pop(wire.STATUS, None)
            if frames[0] == wire.NETWORK:
                # The description holds the latest estimates, so those that came before it are older.
                self._unread = {
                    topic: body
                    for topic, body in self._unread.items()
                    if not topic.startswith(wire.ESTIMATES)
                }
            self._unread[frames[0]] = frames[-1]

    def _apply(self) -> None:
        unread, self._unread = self._unread, {}
        if description := Fields.decode(unread.pop(wire.NETWORK, b"")):
            self._describe(description)
        if status := Fields.decode(unread.pop(wire.STATUS, b"")):
            self._take_status(status)
        for topic, payload in unread.items():
            if topic.startswith(wire.FORECASTS):
                self.network.take_forecast(wire.name_in(topic), payload)
            else:
                self.network.take_estimate(wire.name_in(topic), Fields.decode(payload))

    def _describe(self, description: Fields) -> None:
        known = self.network.description
        ran_on, reloaded, self._reloaded = self.network.describe(description), self._reloaded, False
        changed = known and self.network.description is not known
        if reloaded or (changed and ran_on):
            self._announce(f"The launch file has changed, and {self.network.name} runs on with the new one.")
        elif changed:
            self._announce(f"A different network is on this bus now: {self.network.name}.")
        if self._asked is not None:
            # The description is large, and is sent again for each newcomer.
            self._listener.socket.unsubscribe(wire.NETWORK)
            self._asked = None

    def _take_status(self, status: Fields) -> None:
        network = self.network
        if self._asked is not None and time.monotonic() - self._asked > self._silence:
            # The bus is there but its answer is not: a full queue may have dropped it.
            self._listener.socket.unsubscribe(wire.NETWORK)
            self._asked = None
            self._ask()
        if not network.description or status.text("name") not in ("", network.name):
            self._ask()
            return
        if network.status and _launch(status) != _launch(network.status):
            self._ask()
        if network.take_status(status):
            self._announce("Time restarted: this is a new run, and the trends begin again.")

    def _ask(self) -> None:
        """Subscribing makes the bus send its description, now or when it is back."""
        if self._asked is None:
            self._listener.socket.subscribe(wire.NETWORK)
            self._asked = time.monotonic()

    def _announce(self, text: str) -> None:
        self._notice = (text, time.monotonic() + NOTICE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._listener.close()


def _launch(status: Fields) -> object:
    """Changes when a network is launched again under its name, too quickly to leave a silence."""
    names = status["observers"].names()
    return names, [status["observers"][name].number("pid") for name in names[:1]]
