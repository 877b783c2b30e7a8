"""Starts one host's share of a network, and supervises it from a thread until it is closed."""

from __future__ import annotations

import secrets
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ...graphs.errors import InputError, suggest
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sockets import DEFAULT_BUS, Address
from ...nodes.hub.orders import HubOrders
from ...nodes.hub.router_socket import LAUNCHER_MARK
from ..planning import Plan
from .cluster.placement import RayPlacement
from .processes import Processes
from .reload.changeover import Changeover
from .reload.coordinator import Coordinator, OnPlan
from .reload.hosts import Follower
from .reload.source import LaunchSource
from .share import Share
from .state.folder import StateFolder
from .state.resume import carry_over
from .supervisor import MOST_RESTARTS, Supervisor

# Seconds between two turns of the loop, when nothing is heard. Estimates wait for the steps of a reload.
_TURN, _TURN_IN_RELOAD = 0.05, 0.005


@dataclass(frozen=True)
class LaunchOptions:
    bus: str = DEFAULT_BUS
    host: str | None = None
    """Run only this host's observers. None runs all."""
    state: Path | None = None
    keys: str | Path | None = None
    insecure: bool = False
    most_restarts: int = MOST_RESTARTS
    ray: str | None = None
    """The address of a Ray cluster that is to run the observers."""
    source: LaunchSource | None = None
    """How the plan is made again. Without it, a reload is refused."""


class Launcher:
    """Entering starts the processes. `listening` is set once the bus has its ports, and `ready` once nothing
    that is sent will be missed.

    `report` is told of events, from another thread. After a failure that ends the network, `stopped` is
    set and leaving raises it.
    """

    def __init__(self, plan: Plan, options: LaunchOptions, report: Callable[[str], None]) -> None:
        self.listening, self.ready, self.stopped = (threading.Event() for _ in range(3))
        self.address = Address.parse(options.bus)
        self.on_plan: list[OnPlan] = []
        """Each is called at a reload, before the first new tick: with the plan, the run, and the time of the
        last tick of the old plan if it had any."""
        self._options, self._report = options, report
        self._keys = CurveKeys.load(options.keys)
        self._check(plan, options)
        share = Share(plan, options.host)
        self.processes, self.runs_bus = share.processes, share.runs_bus
        """As launched."""
        self._cluster = None
        if options.ray is not None:
            self._cluster = RayPlacement(options.ray, self.address, self._keys, len(self.processes), report)
            self._keys = self._cluster.bus_keys
        supervisor = Supervisor(plan.network.patience, options.most_restarts, self._cluster)
        self._running = Processes(share, supervisor, self._keys, report, (self.listening, self.ready))
        self._error: BaseException | None = None
        self._resources = ExitStack()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        state, host = self._options.state, self._options.host
        if state:
            self._resources.enter_context(StateFolder(state, host).held())
        else:
            state = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="tiersense-")))
        self.folder = state.resolve()
        self._running.folder = StateFolder(self.folder, host, durable=bool(self._options.state))
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        self._resources.close()
        if self._error:
            raise self._error

    def stop(self) -> None:
        """End the processes. The state folder stays until `with` ends."""
        self.stopped.set()
        self._thread.join()

    @property
    def plan(self) -> Plan:
        """The one that runs now."""
        return self._running.share.plan

    def wait_for(self, event: threading.Event, signals: Sequence[int] = ()) -> bool:
        """Wait for one of the events. False if the network stopped first, or `signals` got an entry."""
        while not event.wait(0.02):
            if self.stopped.is_set() or signals:
                return False
        return True

    def tell(self, text: str) -> None:
        """Report an event, and show it in the monitor."""
        self._running.tell(text)

    def show(self, **status: Any) -> None:
        """Put keys into the bus's status. A restarted bus has forgotten them, so repeat the call."""
        self._running.to_hub("status", status)

    def _check(self, plan: Plan, options: LaunchOptions) -> None:
        named = [host for host in dict.fromkeys(plan.hosts) if host]
        if options.host is not None and options.host not in named:
            mend = suggest(options.host, named) if named else "Give observers a `host`, or leave --host out."
            raise plan.design.launch.error(f"no observer runs on the host '{options.host}'", mend)
        if options.host is not None and options.ray is not None:
            raise InputError("--ray runs the observers of all hosts", "Leave out --host or --ray.")
        if self._keys and options.insecure:
            raise InputError(
                f"--insecure was given, and also the keys in {self._keys.folder}", "Give only one."
            )
        if not (self.address.is_loopback or self._keys or options.insecure):
            raise InputError(
                f"{self.address} is beyond loopback, where anybody could feed or read the network",
                "Make keys with `tiersense keys FOLDER` and pass --keys, or take the risk with --insecure.",
            )

    def _run(self) -> None:
        running = self._running
        try:
            with closing(self._start()) as reloads:
                while not self.stopped.is_set():
                    for job, news in running.supervisor.watch(_TURN_IN_RELOAD if reloads.busy else _TURN):
                        if not reloads.changeover.takes(job, news):
                            running.on_message(job, news)
                        reloads.turn(news if job is running.hub else {})  # before a dead job is restarted
                    reloads.turn({})
        except BaseException as error:
            self._error = error
        finally:
            running.supervisor.close()
            self.stopped.set()

    def _start(self) -> Coordinator | Follower:
        running, options, plan = self._running, self._options, self.plan
        folder, link = running.folder, self.address.observers
        if options.state:
            carry_over(folder, plan, running.share.files(folder), self.runs_bus, self._report)
        changeover = Changeover(running, options.source, options.host, self._cluster)
        if not self.runs_bus:
            follower = Follower(changeover, link)
            follower.claim()
            running.start_jobs(link)
            return follower
        if options.host is None and not self._cluster:
            link = Address("127.0.0.1", 0)
        orders = HubOrders(
            plan.network,
            plan.hosts,
            self.processes,
            self.address,
            link,
            self._keys,
            folder.bus,
            folder.durable,
        )
        orders.coordinator = LAUNCHER_MARK + b"\0" + secrets.token_bytes(16)
        running.start_hub(orders)
        return Coordinator(changeover, self.on_plan)
