"""A live network fed by a simulation of its own plant."""

from __future__ import annotations

import math
import random
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

from ...nodes import BusError, Estimate, Subscriber
from ...nodes.bus.sockets import DEFAULT_BUS, PortInUse
from ...nodes.intake.settings import Timing
from ..planning import Plan
from ..studies.simulation import SimulatedTick, simulate
from .feeder import Feeder
from .launcher import Launcher, LaunchOptions
from .plant import obeying

# Seconds without an estimate before giving up. It is long, since a busy machine is no failure.
_SILENCE = 60.0


class Demo:
    """Without `bus`, it takes the usual address if `prefer_usual` and that is free, or else some other."""

    def __init__(self, plan: Plan, bus: str | None, *, prefer_usual: bool) -> None:
        # Simulated time is not the wall's, whatever the file says of the real plant.
        self._plan = replace(
            plan, network=replace(plan.network, timing=Timing(wait=plan.network.timing.wait))
        )
        # Below the range from which the system gives out ports for connections.
        others = [f"tcp://127.0.0.1:{port}" for port in random.sample(range(20000, 30000), 20)]
        usual = [DEFAULT_BUS] if prefer_usual else []
        self._choices = [bus] if bus else usual + others
        self.bus = self._choices[0]
        self.steps = simulate(plan.design.launch, plan.network.period, duration=math.inf)
        self._running = ExitStack()
        self._ended = threading.Event()
        self._error: BaseException | None = None

    def start(self) -> None:
        for self.bus in self._choices:  # noqa: B020
            launcher = self._running.enter_context(
                Launcher(self._plan, LaunchOptions(self.bus), lambda text: None)
            )
            if launcher.wait_for(launcher.ready):
                self._ended = launcher.stopped
                return
            try:
                self._running.close()
            except PortInUse:
                if self.bus == self._choices[-1]:
                    raise

    def ended(self) -> bool:
        return self._ended.is_set()

    def feed(self, speed: float) -> None:
        """Publish the simulation for as long as the demo lasts."""
        launch = self._plan.design.launch
        if launch.commands:
            self._publish(obeying(launch, self.bus, speed, duration=math.inf), math.inf)
        else:
            self._publish(self.steps, speed)

    def run_steps(self, steps: Sequence[SimulatedTick], speed: float) -> Iterator[Estimate]:
        """Publish these steps, and yield the estimates of the launch file's own states as they come."""
        periods = {node.name: node.period for node in self._plan.design.primaries}
        with Subscriber(self.bus, list(periods)) as estimates:
            self._publish(steps, speed)
            while periods:
                if not (estimate := estimates.receive(_SILENCE + self._plan.network.period / speed)):
                    raise BusError("The demo's network stopped publishing.")
                yield estimate
                if estimate.t + 0.999 * periods[estimate.observer] > steps[-1].t:
                    del periods[estimate.observer]

    def _publish(self, steps: Iterable[SimulatedTick], speed: float) -> None:
        """Publish the steps from another thread."""
        done, launch = threading.Event(), self._plan.design.launch

        def send() -> None:
            try:
                with Feeder("simulator", self.bus, elsewhere=launch.scenario.publishers) as feeder:
                    for _ in feeder.send(((step.t, step.channels) for step in steps), speed):
                        if done.is_set() or self.ended():
                            return
            except Exception as error:
                self._error = error
                self._ended.set()

        thread = threading.Thread(target=send, daemon=True)
        self._running.callback(thread.join, 2.0)
        self._running.callback(done.set)
        thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._running.close()
        if self._error:
            raise self._error
