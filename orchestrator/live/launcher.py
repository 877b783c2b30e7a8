"""Starts one host's share of a network, and supervises it from a thread until it is closed."""

from __future__ import annotations

import re
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...graphs.errors import InputError, listing, suggest
from ...nodes import worker
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sockets import DEFAULT_BUS, Address, BusError, PortInUse
from ...nodes.forecast.corrections import block_length
from ...nodes.hub import process as hub
from ...nodes.hub.orders import HubOrders
from ..planning import Plan
from ..planning.transfer import layout_of
from .cluster.placement import RayPlacement
from .state.folder import BUS, StateFolder
from .state.resume import carry_over
from .supervisor import MOST_RESTARTS, Job, Supervisor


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


class Launcher:
    """Entering starts the processes. `listening` is set once the bus has its ports, and `ready` once nothing
    that is sent will be missed.

    `report` is told of events, from another thread. After a failure that ends the network, `stopped` is
    set and leaving raises it.
    """

    def __init__(self, plan: Plan, options: LaunchOptions, report: Callable[[str], None]) -> None:
        self.listening, self.ready, self.stopped = (threading.Event() for _ in range(3))
        self.address = Address.parse(options.bus)
        self._plan, self._options, self._report = plan, options, report
        self._keys = CurveKeys.load(options.keys)
        self._check(options)
        self.processes = [number for number, host in enumerate(plan.hosts) if options.host in (None, host)]
        self.runs_bus = options.host in (None, plan.design.nodes[0].branch.host)
        self._cluster = None
        if options.ray is not None:
            self._cluster = RayPlacement(options.ray, self.address, self._keys, len(self.processes), report)
            self._keys = self._cluster.bus_keys
        self._supervisor = Supervisor(plan.network.patience, options.most_restarts, self._cluster)
        self._hub: Job | None = None
        self._forecaster: Job | None = None
        self._forecaster_orders = None
        if self.runs_bus and plan.network.forecast:
            from .forecaster import ForecasterOrders  # it loads much of SciPy

            self._forecaster_orders = ForecasterOrders.of(plan)
        self._awaited: set[Job] = set()
        self._error: BaseException | None = None
        self._undelivered: list[tuple[str, Any]] = []
        self._resources = ExitStack()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        if self._options.state:
            self._folder = self._options.state.resolve()
            self._resources.enter_context(StateFolder(self._options.state, self._options.host).held())
        else:
            self._folder = Path(
                self._resources.enter_context(tempfile.TemporaryDirectory(prefix="tiersense-"))
            )
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stopped.set()
        self._thread.join()
        self._resources.close()
        if self._error:
            raise self._error

    def wait_for(self, event: threading.Event, signals: Sequence[int] = ()) -> bool:
        """Wait for one of the events. False if the network stopped first, or `signals` got an entry."""
        while not event.wait(0.02):
            if self.stopped.is_set() or signals:
                return False
        return True

    def tell(self, text: str) -> None:
        """Report an event, and show it in the monitor."""
        self._report(text)
        self._to_hub("event", text)

    def show(self, **status: Any) -> None:
        """Put keys into the bus's status. A restarted bus has forgotten them, so repeat the call."""
        if self._hub and (child := self._hub.child):
            child.tell(("status", status))

    def _check(self, options: LaunchOptions) -> None:
        named = [host for host in dict.fromkeys(self._plan.hosts) if host]
        if options.host is not None and options.host not in named:
            mend = suggest(options.host, named) if named else "Give observers a `host`, or leave --host out."
            raise self._plan.design.launch.error(f"no observer runs on the host '{options.host}'", mend)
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
        try:
            files = {process: self._checkpoint(process) for process in self.processes}
            if self._options.state:
                folder = StateFolder(self._folder, self._options.host)
                carry_over(folder, self._plan, files, self.runs_bus, self._report)
            if self.runs_bus:
                self._start_hub()
            else:
                self._start_workers(self.address.observers)
            while not self.stopped.is_set():
                for job, news in self._supervisor.watch(0.05):
                    self._on_message(job, news)
        except BaseException as error:
            self._error = error
        finally:
            self._supervisor.close()
            self.stopped.set()

    def _start_hub(self) -> None:
        plan, options = self._plan, self._options
        link = (
            Address("127.0.0.1", 0) if options.host is None and not self._cluster else self.address.observers
        )
        checkpoint, durable = self._folder / BUS, bool(options.state)
        orders = HubOrders(
            plan.network, plan.hosts, self.processes, self.address, link, self._keys, checkpoint, durable
        )
        self._hub = self._supervisor.add("the bus", hub.__name__, orders)
        self._awaited.add(self._hub)

    def _start_workers(self, link: Address) -> None:
        forecast, own = self._plan.network.forecast, self._forecaster_orders
        routes = enumerate(self._plan.network.routes)
        strides = {address: route.stride for address, route in routes if route.primary}
        for process in self.processes:
            name, orders = worker_orders(self._plan, process, link)
            layouts = {batch.address: layout_of(batch, orders.common) for batch in orders.batches}
            orders = replace(
                orders,
                keys=self._keys,
                checkpoint=self._checkpoint(process),
                layouts=layouts,
                durable=bool(self._options.state),
                forecast_every=dict.fromkeys(strides, forecast.every) if forecast else {},
                forecast_block=block_length(forecast.horizon, strides.values()) if forecast else 0,
            )
            self._awaited.add(self._supervisor.add(name, worker.__name__, orders))
        if own:
            own = replace(own, link=link, keys=self._keys)
            self._forecaster = self._supervisor.add(
                "the forecaster", type(own).__module__, own, self._plan.common.solve_limit
            )

    def _checkpoint(self, process: int) -> Path:
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", _process_name(self._plan, process))
        return self._folder / f"{process}-{name[:60]}.checkpoint"

    def _on_message(self, job: Job, news: dict[str, Any]) -> None:
        if job is self._forecaster:  # the network goes on without it
            if "event" in news:
                self.tell(news["event"])
            return
        is_hub = job is self._hub
        if "error" in news:
            # A restarted hub may find its port still held for a moment.
            if not (is_hub and self.ready.is_set()):
                raise (PortInUse if news["port_in_use"] else BusError)(news["error"])
            self._report(news["error"])
        if "link" in news:
            # A restarted hub must be where the observers are looking.
            job.orders.link = replace(job.orders.link, port=news["link"])
            if not self.listening.is_set():
                self.listening.set()
                self._start_workers(job.orders.link.reachable)
            for other in self._supervisor.jobs:
                if other.given_up and other is not self._forecaster:
                    self._to_hub("failed", other.orders.process)
            undelivered, self._undelivered = self._undelivered, []
            for kind, value in undelivered:
                self._to_hub(kind, value)
        if "ready" in news:
            self._awaited.discard(job)
            if not self._awaited:
                self.ready.set()
        if "died" in news and not is_hub:
            self._to_hub("died", (job.orders.process, news["died"]))
        if "event" in news:
            self._report(news["event"])
            if not is_hub or "died" in news:  # the hub knows its own events, except its exit
                self._to_hub("event", news["event"])
        if "failed" in news:
            working = [
                one for one in self._supervisor.jobs if not one.given_up and one is not self._forecaster
            ]
            if is_hub or not self.ready.is_set() or working in ([], [self._hub]):
                raise BusError(f"The network has stopped, because {job.name} keeps dying.")
            self._to_hub("failed", job.orders.process)

    def _to_hub(self, kind: str, value: Any) -> None:
        if self._hub and (child := self._hub.child):
            child.tell((kind, value))
        elif self._hub:
            self._undelivered.append((kind, value))


def worker_orders(plan: Plan, process: int, link: Address) -> tuple[str, worker.WorkerOrders]:
    """A name for a process, and what it is to run."""
    return _process_name(plan, process), worker.WorkerOrders(
        process, plan.common, plan.residents(process), plan.spares(process), plan.network.fingerprint, link
    )


def _process_name(plan: Plan, process: int) -> str:
    return listing((member.name for batch in plan.residents(process) for member in batch.members), most=2)
