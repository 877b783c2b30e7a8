"""Carries a network's state from some plans to another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ....graphs.arrays import Floats
from ....nodes.core.host import Host
from ....nodes.core.messages import NEVER, Snapshot
from ....nodes.core.spec import ObserverBatch
from ....nodes.intake.synchronizer import Synchronizer
from ..plan import Plan
from .change import Change
from .layout import layout_of
from .record import PlantRecord, Scoped, record_of
from .report import report
from .snapshots import Snapshots
from .stored import Part


class Source(NamedTuple):
    """What is stored of one plan. `record` is None if its plant is unknown, and not the present one."""

    record: PlantRecord | None
    parts: Sequence[Part]


class Transfer:
    """The last of `sources` is the plan that the bus ran. `running` says that they come straight from a
    running network, and so cannot be those of another real plant."""

    def __init__(
        self,
        sources: Iterable[Source],
        plan: Plan,
        record: PlantRecord | None = None,
        *,
        running: bool = False,
    ) -> None:
        self._plan, self._record, sources = plan, record or record_of(plan), list(sources)
        run = max((snapshot["run"] for _, parts in sources for _, snapshot in parts), default=0)
        changes = []
        for old, parts in sources:
            latest = sorted((one for one in parts if one[1]["run"] == run), key=lambda one: one[1]["tick"])
            changes.append(Change(old, latest, self._record, plan, running))
        self._change, self._snapshots = changes[-1], Snapshots(changes, plan)
        self._here: set[Scoped] = set()
        self._held: Floats | None = None

    def snapshot(self, batch: ObserverBatch) -> Snapshot | None:
        """For a batch of the new plan. None if it is to start afresh."""
        for member in batch.members if batch.sampled else ():
            self._here |= {(batch.filters[member.filter].name, name) for name in member.published}
        return self._snapshots.of(batch)

    def intake(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The bus's last closed tick (`key`), `held` values and history of the `inputs`, for the new plan."""
        channels, held = self._change.channels, stored["held"]
        self._held = channels.held(held)
        return {
            "key": channels.key(tuple(stored["key"])),
            "held": None if held is None else self._held,
            "inputs": channels.history(stored.get("inputs"), held),
        }

    def report(self) -> list[str]:
        """Sentences about what `snapshot` and `intake` have been asked for."""
        return list(report(self._plan, self._record, self._change, self._snapshots, self._here, self._held))


def carried(old: Plan, host: Host, synchronizer: Synchronizer, new: Plan) -> tuple[Host, Synchronizer]:
    """A reload within one process. Call it when the last closed tick has been estimated."""
    parts = [
        (layout_of(one.batch, old.common), one.snapshot())
        for one in host.residents.values()
        if one.done != NEVER
    ]
    transfer = Transfer([Source(record_of(old), parts)], new, running=True)
    host, network = Host(new.common, new.batches), new.network
    for runner in host.residents.values():
        if snapshot := transfer.snapshot(runner.batch):
            runner.restore(snapshot)
    following = Synchronizer(network.channels, network.needed, network.period, network.lateness)
    if buffer := synchronizer.buffer:
        history = buffer.timeouts.history(buffer.closed, same_run=True)
        state = transfer.intake({"key": (buffer.run, buffer.closed), "held": buffer.held, "inputs": history})
        following.continue_after(state["key"], state["held"], state["inputs"])
    return host, following
