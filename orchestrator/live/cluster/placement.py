"""Gives each observers' process an agent in a Ray cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ....nodes import worker
from ....nodes.bus.security import CurveKeys
from ....nodes.bus.sockets import Address
from ..child import OnMessage
from ..supervisor import Job
from . import connection
from .agent import Agent, release
from .remote_child import RemoteChild

_LEAVE_TIMEOUT = 5.0  # Seconds. Ray would wait far longer for a head node that has died.


class RayPlacement:
    """A `Placement`. Making it joins the cluster, or raises why it cannot run so many `processes`.

    `bus_keys` are for the bus. They also admit the key that the nodes get, which can only observe, and which
    ends with this launch. The bus's own secrets never enter Ray.
    """

    def __init__(
        self,
        address: str,
        bus: Address,
        keys: CurveKeys | None,
        processes: int,
        report: Callable[[str], None],
    ) -> None:
        connection.connect(*connection.check_request(address, bus))
        import ray

        self.bus_keys, self._node_keys = keys, keys
        if keys:
            self.bus_keys, self._node_keys = keys.with_guest("ray")
        self._host = ray.util.get_node_ip_address() if bus.host == "0.0.0.0" else bus.host
        self._agents: dict[Job, Any] = {}
        self._report, self._release = report, release()
        self._agent_class = ray.remote(num_cpus=1, max_restarts=-1, scheduling_strategy="SPREAD")(Agent)
        try:
            connection.check_releases(self._release)
            self.check_room(processes)
        except BaseException:
            self.close()
            raise

    def check_room(self, processes: int) -> None:
        """Raises BusError unless the cluster can run so many, in the place of those that it runs for us."""
        connection.check_room(processes, len(self._agents))
        sizes = sorted(connection.cpus().values())
        if sum(sizes[:-1]) < processes:
            self._report(
                f"without its largest node the cluster has {sum(sizes[:-1])} CPUs and needs {processes}, "
                "so not all processes could move if that node died"
            )

    def start(self, job: Job, on_message: OnMessage) -> RemoteChild | None:
        if job.module != worker.__name__:
            return None
        if job not in self._agents:
            self._agents[job] = self._agent_class.remote()
        orders = replace(job.orders, keys=self._node_keys, link=replace(job.orders.link, host=self._host))
        return RemoteChild(
            self._agents[job],
            lambda: self.release(job),
            self._release,
            job.name,
            job.module,
            orders,
            on_message,
        )

    def release(self, job: Job) -> None:
        # Ray ends an actor when its last handle goes, but a call that waits holds one.
        if agent := self._agents.pop(job, None):
            _within(_LEAVE_TIMEOUT, lambda ray: ray.kill(agent))

    def close(self) -> None:
        """Ray ends the actors of a driver that leaves."""
        self._agents.clear()
        _within(_LEAVE_TIMEOUT, lambda ray: ray.shutdown())


def _within(timeout: float, action: Callable[[Any], None]) -> None:
    import ray

    def act() -> None:
        with suppress(ray.exceptions.RayError):
            action(ray)

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    thread.join(timeout)
