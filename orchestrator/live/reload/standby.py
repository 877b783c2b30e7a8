"""The start of a process of a new plan. It loads its code while the old plan runs, and waits for its turn."""

from __future__ import annotations

import importlib
import threading
import time
import traceback
from dataclasses import dataclass
from typing import Any

from ....nodes.core.host import Host
from ....nodes.supervisor_channel import HEARTBEAT_EVERY, SupervisorChannel
from ....nodes.worker import WorkerOrders

_LOOK_EVERY = 0.005  # seconds


@dataclass
class StandbyOrders:
    module: str
    orders: Any
    restarts: int = 0


def main(orders: StandbyOrders, supervisor: SupervisorChannel) -> None:
    began, own = time.monotonic(), orders.orders
    try:
        entry = importlib.import_module(orders.module).main
        if isinstance(own, WorkerOrders):
            # A launcher keeps the modules that it has imported, so only a new process sees all of an edit.
            Host(own.common, [*own.batches, *own.spares])
    except (Exception, SystemExit) as error:
        return supervisor.send(unable=traceback.format_exception_only(error)[-1].strip()[:500])
    loading = time.monotonic() - began
    supervisor.send(loaded=True)
    while not any(kind == "start" for kind, _ in supervisor.orders()):
        if supervisor.disconnected:
            return None
        supervisor.heartbeat()
        time.sleep(_LOOK_EVERY)
    # Building large models again must not pass for a hang.
    threading.Thread(target=_keep_alive, args=(supervisor, 2 * loading), daemon=True).start()
    return entry(own, supervisor)


def _keep_alive(supervisor: SupervisorChannel, seconds: float) -> None:
    for _ in range(int(seconds / HEARTBEAT_EVERY)):
        time.sleep(HEARTBEAT_EVERY)
        supervisor.heartbeat()
