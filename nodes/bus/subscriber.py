"""Receives estimates in a user's program."""

from __future__ import annotations

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from ...graphs.errors import listing, suggest
from . import wire
from .alarm_feed import FIRST_REQUEST, AlarmFeed
from .handshake import RETRY
from .listener import Listener
from .sockets import DEFAULT_BUS

_CHANGES = b"changes/"


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One observer's belief at time `t`. `status` is `ok` when all is well."""

    observer: str
    t: float
    mean: dict[str, float]
    std: dict[str, float]
    status: str
    run: int = 0
    """Goes up when time restarts. Within a run, an observer's `t` only increases."""


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """What one observer's states are expected to do after time `t`, if the inputs stay as they are."""

    observer: str
    t: float
    times: list[float]
    """From `t` to the end of the horizon. They are closer together at the start."""
    mean: dict[str, list[float]]
    """By state: a value for each of `times`, as in `std`."""
    std: dict[str, list[float]]
    limits: list[dict[str, Any]]
    """The `state`, `side` and `limit` of each, and the seconds after `t` at which it is reached: `expected`,
    `earliest` and `latest`. None is beyond the horizon."""
    status: str
    """`ok` only if every estimate that it starts from is, and the model has lately followed the readings."""
    degraded: dict[str, str]
    """The statuses of the observers that are not ok."""
    inputs_seen: float
    """The bands allow for inputs that change as they did in the last so many seconds."""
    run: int = 0


class Subscriber:
    """Receives the estimates of all observers, or of those named.

    `with` or `async with` waits up to `timeout` seconds for the network; nothing published after that
    is missed. Iterate with `for` or `async for`, or call `receive`. `keys` is this machine's key
    folder, for a bus that has keys; by default, the one that TIERSENSE_KEYS names. `on_alarm` is
    called, while you receive, with the map of each alarm that any observer raises or clears, once
    and in order, also if the link or the bus was away meanwhile.
    `on_forecast` is called likewise with each `Forecast` of the chosen observers.

        with Subscriber(observers=["shaft"]) as estimates:
            for estimate in estimates:
                print(estimate.t, estimate.mean["rotor"], estimate.std["rotor"])
    """

    def __init__(
        self,
        bus: str = DEFAULT_BUS,
        observers: Iterable[str] | None = None,
        *,
        timeout: float = 10.0,
        keys: str | Path | None = None,
        on_alarm: Callable[[dict[str, Any]], None] | None = None,
        on_forecast: Callable[[Forecast], None] | None = None,
    ) -> None:
        self.missed = 0
        """Estimates that never arrived, because this program read too slowly or the bus was away."""
        self._names = [observers] if isinstance(observers, str) else list(observers or ())
        topics = [wire.topic(wire.ESTIMATES, name) for name in self._names] or [wire.ESTIMATES]
        if on_alarm:
            topics += [wire.ALARMS, FIRST_REQUEST]
        if on_forecast:
            topics += [wire.topic(wire.FORECASTS, name) for name in self._names] or [wire.FORECASTS]
        self._listener = Listener(bus, [*topics, _CHANGES, wire.NETWORK], keys=keys)
        self._alarms = AlarmFeed(self._listener.socket)
        self._timeout, self._on_alarm, self._on_forecast = timeout, on_alarm, on_forecast
        self._forecast_keys: dict[str, tuple[int, float]] = {}
        self._connected = False
        self._arrived: deque[Estimate] = deque()
        self._sequences: dict[str, int] = {}

    def receive(self, timeout: float | None = None) -> Estimate | None:
        """The next estimate, or None after `timeout` seconds."""
        self._connect()
        deadline = None if timeout is None else time.monotonic() + timeout
        while not self._arrived:
            if not self._read(deadline):
                return None
        return self._arrived.popleft()

    def close(self) -> None:
        """Disconnect. `with` does this at its end."""
        self._listener.close()

    def _connect(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._connected:
            if not self._read(deadline):
                raise self._listener.handshake.no_network()

    def _read(self, deadline: float | None) -> bool:
        self._alarms.review()
        left = math.inf if deadline is None else deadline - time.monotonic()
        if (message := self._listener.receive(min(left, RETRY))) is None:
            return left > RETRY
        topic, body = message
        if topic == wire.NETWORK:
            self._check_observers(body)
        elif topic == _CHANGES:
            self._follow_change(body)
        elif self._on_alarm and topic.startswith((wire.ALARMS, wire.MISSED)):
            for alarm in self._alarms.take(topic, body):
                self._on_alarm(alarm)
        elif topic.startswith(wire.FORECASTS):
            self._take_forecast(wire.name_in(topic), body)
        else:
            self._take(wire.name_in(topic), body)
        return True

    def _check_observers(self, network: dict[str, Any]) -> None:
        if not self._connected:
            for name in self._names:
                if name not in network["observers"]:
                    raise ValueError(f"There is no observer '{name}'. {suggest(name, network['observers'])}")
            if self._on_forecast and not network.get("forecast"):
                raise ValueError(
                    "This network makes no forecasts. Give its launch file a `forecast` section."
                )
            self._connected = True
            # The description is large and is sent again for each newcomer.
            self._listener.socket.unsubscribe(wire.NETWORK)

    def _follow_change(self, network: dict[str, Any]) -> None:
        self._sequences.clear()  # a period may have changed
        if gone := [name for name in self._names if name not in network["observers"]]:
            self._names = [name for name in self._names if name not in gone]
            raise ValueError(
                f"The network was reloaded, and no longer has the observer {listing(map(repr, gone))}."
            )

    def _take(self, observer: str, body: dict[str, Any]) -> None:
        sequence = body["seq"]
        self.missed += max(0, sequence - self._sequences.get(observer, sequence) - 1)
        self._sequences[observer] = sequence
        self._arrived.append(
            Estimate(
                observer=observer,
                t=body["t"],
                mean=body["mean"],
                std=body["std"],
                status=body["status"],
                run=body["run"],
            )
        )

    def _take_forecast(self, observer: str, body: dict[str, Any]) -> None:
        # The latest one is sent again for each newcomer.
        if self._on_forecast and self._forecast_keys.get(observer) != (key := (body["run"], body["t"])):
            self._forecast_keys[observer] = key
            known = (one.name for one in fields(Forecast) if one.name != "observer")
            self._on_forecast(Forecast(observer=observer, **{name: body[name] for name in known}))

    def __iter__(self) -> Iterator[Estimate]:
        while True:
            if estimate := self.receive():
                yield estimate

    async def __aiter__(self) -> AsyncIterator[Estimate]:
        if not self._connected:
            await asyncio.to_thread(self._connect)
        while True:
            # No receive is awaited, so a cancelled wait cannot lose a message.
            if estimate := self.receive(0):
                yield estimate
                await asyncio.sleep(0)
            else:
                await self._wakeup()

    async def _wakeup(self) -> None:
        """Wait for the socket. pyzmq's poller, when cancelled, would remove the next wait's reader."""
        loop, wakeup, socket = asyncio.get_running_loop(), asyncio.Event(), self._listener.socket
        loop.add_reader(descriptor := socket.fileno(), wakeup.set)
        timer = loop.call_later(RETRY, wakeup.set)  # a refusal of our key does not show on this socket
        try:
            await wakeup.wait()
        finally:
            timer.cancel()
            loop.remove_reader(descriptor)

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *error: object) -> None:
        self.close()
