"""A live network fed by a simulation of its own plant."""

from __future__ import annotations

import math
import random
import re
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ...graphs.arrays import Floats
from ...nodes import BusError, Subscriber
from ...nodes.bus.sockets import DEFAULT_BUS, PortInUse
from ...nodes.intake.scores import BAND
from ...nodes.intake.settings import Timing
from ..planning import Plan
from ..studies.compare import SETTLING
from ..studies.simulation import Step, simulate
from .feeder import Feeder
from .launcher import Launcher, LaunchOptions
from .plant import obeying

_SILENCE = 60.0


class Verdict(NamedTuple):
    rmse: float
    inside: float


class Demo:
    """Without `bus`, it takes the usual address if `prefer_usual` and that is free, or else some other."""

    def __init__(self, plan: Plan, bus: str | None, *, prefer_usual: bool) -> None:
        # Simulated time is not the wall's, whatever the file says of the real plant.
        self._plan = replace(
            plan, network=replace(plan.network, timing=Timing(wait=plan.network.timing.wait))
        )
        # Below the range from which the system gives out ports for connections.
        others = [f"tcp://127.0.0.1:{port}" for port in random.sample(range(20000, 30000), 20)]
        self._choices = [bus] if bus else [DEFAULT_BUS] * prefer_usual + others
        self.bus = self._choices[0]
        self._steps = simulate(plan.design.launch, plan.network.period, duration=math.inf)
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

    def feed(self, speed: float, steps: Iterable[Step] | None = None) -> None:
        """Publish the simulation, from a thread."""
        done, launch = threading.Event(), self._plan.design.launch
        if steps is None and launch.commands:
            steps, speed = obeying(launch, self.bus, speed, duration=math.inf), math.inf

        def send() -> None:
            try:
                with Feeder("simulator", self.bus, elsewhere=launch.scenario.publishers) as feeder:
                    for _ in feeder.send(((step.t, step.channels) for step in steps or self._steps), speed):
                        if done.is_set() or self.ended():
                            return
            except Exception as error:
                self._error = error
                self._ended.set()

        thread = threading.Thread(target=send, daemon=True)
        self._running.callback(thread.join, 2.0)
        self._running.callback(done.set)
        thread.start()

    def trial(self, ticks: int, speed: float, progress: Callable[[float], None]) -> dict[str, Verdict]:
        """Run some ticks, and score what a subscriber receives against the truth, for each kind of state."""
        steps = [next(self._steps) for _ in range(ticks + 1)]
        truth: dict[float, Floats] = {step.t: step.truth for step in steps[int(ticks * SETTLING) :]}
        units, end = self._plan.design.launch.names, steps[-1].t
        angles = self._plan.design.launch.angles
        index = {name: column for column, name in enumerate(units)}
        if len(set(units.values())) > 1 or self._plan.design.launch.models:
            units = {
                name: f"in {unit}" if unit else f"of {re.sub(r'[0-9]+', '', name)}"
                for name, unit in units.items()
            }
        leaves = {leaf.name: leaf.period for leaf in self._plan.design.primaries}
        errors: dict[str, list[tuple[float, bool]]] = defaultdict(list)
        with Subscriber(self.bus, list(leaves)) as estimates:
            self.feed(speed, steps)
            while leaves:
                if not (estimate := estimates.receive(_SILENCE + self._plan.network.period / speed)):
                    raise BusError("The demo's network stopped publishing.")
                for name, mean in estimate.mean.items() if estimate.t in truth else ():
                    if not math.isnan(error := mean - truth[estimate.t][index[name]]):
                        error = math.remainder(error, math.tau) if angles[index[name]] else error
                        errors[units[name]].append((error**2, abs(error) <= BAND * estimate.std[name] + 1e-9))
                if estimate.t + 0.999 * leaves[estimate.observer] > end:
                    del leaves[estimate.observer]
                progress(estimate.t / end)
        means = {unit: np.mean(pairs, axis=0) for unit, pairs in errors.items()}
        return {unit: Verdict(math.sqrt(square), inside) for unit, (square, inside) in means.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._running.close()
        if self._error:
            raise self._error
