"""One host's share of a plan: its processes, their orders and their checkpoints."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...graphs.errors import listing
from ...nodes import worker
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sockets import Address
from ...nodes.forecast.corrections import block_length
from ..planning import Plan
from ..planning.transfer import layout_of
from .state.folder import StateFolder


class JobSpec(NamedTuple):
    """The arguments of `Supervisor.add`."""

    name: str
    module: str
    orders: Any
    patience: float


class Share:
    """Without a `host`, it is the whole plan."""

    def __init__(self, plan: Plan, host: str | None) -> None:
        self.plan = plan
        self.processes = [number for number, name in enumerate(plan.hosts) if host in (None, name)]
        self.runs_bus = host in (None, plan.design.nodes[0].branch.host)
        self._forecaster = None
        if self.runs_bus and plan.network.forecast:
            from .forecaster import ForecasterOrders  # it loads much of SciPy

            self._forecaster = ForecasterOrders.of(plan)

    def files(self, folder: StateFolder) -> dict[int, Path]:
        """The checkpoint of each process."""
        names = (re.sub(r"[^A-Za-z0-9_-]+", "_", _process_name(self.plan, one)) for one in self.processes)
        pairs = zip(self.processes, names, strict=True)
        return {process: folder.path / f"{process}-{name[:60]}.checkpoint" for process, name in pairs}

    def jobs(self, link: Address, keys: CurveKeys | None, folder: StateFolder) -> list[JobSpec]:
        """All but the bus."""
        plan, jobs = self.plan, []
        forecast, patience = plan.network.forecast, plan.network.patience
        strides = {
            address: route.stride for address, route in enumerate(plan.network.routes) if route.primary
        }
        for process, file in self.files(folder).items():
            name, orders = worker_orders(plan, process, link)
            orders = replace(
                orders,
                keys=keys,
                checkpoint=file,
                layouts={batch.address: layout_of(batch, orders.common) for batch in orders.batches},
                durable=folder.durable,
                forecast_every=dict.fromkeys(strides, forecast.every) if forecast else {},
                forecast_block=block_length(forecast.horizon, strides.values()) if forecast else 0,
            )
            jobs.append(JobSpec(name, worker.__name__, orders, patience))
        if own := self._forecaster:
            patience = max(patience, plan.common.solve_limit)
            jobs.append(
                JobSpec("the forecaster", type(own).__module__, replace(own, link=link, keys=keys), patience)
            )
        return jobs


def worker_orders(plan: Plan, process: int, link: Address) -> tuple[str, worker.WorkerOrders]:
    """A name for a process, and what it is to run."""
    return _process_name(plan, process), worker.WorkerOrders(
        process, plan.common, plan.residents(process), plan.spares(process), plan.network.fingerprint, link
    )


def _process_name(plan: Plan, process: int) -> str:
    return listing((member.name for batch in plan.residents(process) for member in batch.members), most=2)
