"""A simulated plant in real time, which obeys the commands that a controller publishes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path

from ...nodes.bus import wire
from ...nodes.bus.listener import Listener
from ..launchfile import LaunchFile
from ..studies.simulation import SimulatedTick, simulate
from .feeder import described


def obeying(
    launch: LaunchFile,
    bus: str,
    speed: float,
    *,
    keys: str | Path | None = None,
    duration: float | None = None,
    seed: int | None = None,
    noise: bool = True,
) -> Iterator[SimulatedTick]:
    """Each step when it is due. A command acts from the first tick after it has come."""
    commands: dict[str, float] = {}
    topics = [wire.SAMPLES, wire.NETWORK] if launch.commands else [wire.NETWORK]
    with Listener(bus, topics, keys=keys) as listener:
        described(listener)
        start = time.monotonic()

        def await_commands(elapsed: float) -> dict[str, float]:
            while message := listener.receive(max(start + elapsed / speed - time.monotonic(), 0.0)):
                for name, value in message[1].get("values", {}).items():
                    if name in launch.commands and isinstance(value, int | float) and math.isfinite(value):
                        commands[name] = value
            return commands

        yield from simulate(
            launch, launch.period, duration=duration, seed=seed, noise=noise, commands=await_commands
        )
