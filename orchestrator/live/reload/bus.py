"""The launcher's orders to its bus during a reload. The other end is `nodes.hub.reloads`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ....nodes import checkpoint
from ....nodes.core.messages import Key
from ..processes import News, Processes
from ..share import Share
from ..state.folder import State
from .steps import Steps, until

_SETTLE = 60.0  # Seconds for the observers to finish their ticks. A process that hangs is ended long before.
_BUILD = 60.0  # Seconds for which a hub may be silent while it changes its plan, as at its start.


class BusControl:
    """The job's orders always say what a restarted bus must do, and its checkpoint is always of that plan."""

    def __init__(self, running: Processes) -> None:
        assert running.hub
        self.failure = ""
        """Why the bus has not done as it was told since the last `pause`."""
        self._running, self._job = running, running.hub
        self._settled: Key | None = None
        self._is_retiring = self._is_retired = self._is_serving = False

    def take(self, news: News) -> None:
        if "settled" in news:
            self._settled = tuple(news["settled"])
        if "retired" in news or "died" in news:
            self._is_retiring = self._is_retired = "retired" in news
        self._is_serving |= "serving" in news or "link" in news
        if "died" in news:
            self.failure = "the bus died meanwhile"
        elif "unable" in news:
            self.failure = f"the bus could not serve the new plan: {news['unable']}"

    def pause(self) -> Steps[Key]:
        """Returns the last closed tick, once it is estimated. Samples are still admitted."""
        self.failure, self._settled, self._job.orders.paused = "", None, True
        self._running.to_hub("pause", True)
        yield from until(lambda: self._settled, _SETTLE, "the observers did not finish their ticks")
        assert self._settled
        return self._settled

    def resume(self) -> None:
        self.failure, self._job.orders.paused = "", False
        self._job.patience = self._running.share.plan.network.patience
        self._running.to_hub("pause", False)

    def switch(self, share: Share, convert: Callable[[State], State]) -> Steps[None]:
        """Has it serve another plan, still paused. `convert` makes that plan's checkpoint from the last."""
        running, job, network = self._running, self._job, share.plan.network
        job.patience = max(job.patience, _BUILD)
        if not self._is_retiring:
            self._is_retiring = True
            running.to_hub("retire", None)
        yield from until(lambda: self._is_retired or not job.child)
        try:
            state = convert(checkpoint.read(running.folder.bus).state)
            running.folder.write(running.folder.bus, network.fingerprint, state)
            job.orders = replace(job.orders, network=network, hosts=share.plan.hosts, local=share.processes)
        finally:  # after a failure, it goes on with the plan that it had
            job.orders.restarts = 0
            self._is_retiring = self._is_retired = self._is_serving = False
            running.to_hub("serve", job.orders)
        yield from until(lambda: self._is_serving)

    def serves(self, share: Share) -> bool:
        return self._job.orders.network is share.plan.network and not self._is_retiring
