"""One host's steps from a plan to the next: `prepare`, `stop`, `install` and `start`.

It ends with `commit`, or with `abort`, which brings the old plan back from after any step.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ....graphs.errors import InputError
from ....nodes import checkpoint
from ....nodes.bus.sockets import BusError
from ...planning.transfer import PlantRecord, record_of
from ..cluster.placement import RayPlacement
from ..processes import News, Processes
from ..share import JobSpec, Share
from ..state.folder import State
from ..supervisor import Job
from . import standby
from .source import LaunchSource, digest
from .steps import Steps, in_thread, until

_JOIN = 120.0  # Seconds. The supervisor ends a process that hangs, so this only bounds one that is not heard.


@dataclass
class Pending:
    """A new plan that is not yet committed."""

    share: Share
    record: PlantRecord
    specs: list[JobSpec]
    jobs: list[Job] = field(default_factory=list)
    loaded: set[Job] = field(default_factory=set)
    failure: str = ""
    has_stopped: bool = False
    """Whether the old plan's processes have."""
    installed: tuple[list[Path], list[Path]] | None = None
    """The old checkpoints, and the new ones that have replaced them."""
    has_started: bool = False
    has_joined: bool = False
    """From then on, a process that dies is simply restarted."""


def identity(share: Share) -> tuple[str, str]:
    """Two launchers run the same file in the same way if this is equal."""
    return digest(share.plan.design.launch.text), share.plan.network.fingerprint


class Changeover:
    def __init__(
        self, running: Processes, source: LaunchSource | None, host: str | None, cluster: RayPlacement | None
    ) -> None:
        self.running, self.host, self._source, self._cluster = running, host, source, cluster
        self.pending: Pending | None = None

    def read(self, sha256: str) -> str:
        if not self._source:
            raise InputError(
                "this network was not launched from a launch file that it could read again",
                "Start it with `tiersense launch FILE.yaml`.",
            )
        return self._source.read(sha256)

    def takes(self, job: Job, news: News) -> bool:
        """Whether the message is from a process of the new plan, and needs nothing else."""
        if not (pending := self.pending) or job not in pending.jobs or pending.has_joined:
            return False
        if "loaded" in news:
            pending.loaded.add(job)
        if cause := news.get("unable") or news.get("error"):
            pending.failure = pending.failure or f"{job.name} could not start: {cause}"
        elif "died" in news:
            pending.failure = pending.failure or f"the new plan did not start: {news['event'].split(';')[0]}"
        return bool(pending.failure) or not pending.has_started

    def check(self) -> None:
        """Raises if a process of the new plan has failed."""
        if self.pending and self.pending.failure:
            raise BusError(self.pending.failure)

    def prepare(self, sha256: str) -> Steps[str]:
        """While the old plan runs. Returns the new one's fingerprint."""
        running, text = self.running, self.read(sha256)
        self.pending = pending = yield from in_thread(lambda: self._planned(text))
        fingerprint = pending.share.plan.network.fingerprint
        if fingerprint != running.share.plan.network.fingerprint:  # it also shows that the disk has room
            running.folder.keep_record(fingerprint, pending.record)
        if not self._cluster:
            pending.jobs = [
                running.supervisor.add(
                    name, standby.__name__, standby.StandbyOrders(module, orders), patience
                )
                for name, module, orders, patience in pending.specs
            ]
        yield from until(lambda: pending.loaded.issuperset(pending.jobs))
        return fingerprint

    def stop(self) -> list[State]:
        """Returns the old plan's last checkpoints."""
        assert self.pending
        running, states = self.running, []
        self.pending.has_stopped = True
        running.stop_jobs()
        for path in running.share.files(running.folder).values():
            with suppress(OSError, ValueError):
                stored = checkpoint.read(path)
                if stored.fingerprint == running.share.plan.network.fingerprint:
                    states.append(stored.state)
        return states

    def install(self, states: Mapping[int, State]) -> None:
        """`states` are the new plan's checkpoints, by process."""
        assert self.pending
        folder, share = self.running.folder, self.pending.share
        files = share.files(folder)
        spent = [path for path in self.running.share.files(folder).values() if path.exists()]
        folder.replace(spent, share.plan.network.fingerprint, {files[one]: states[one] for one in files})
        self.pending.installed = spent, list(files.values())

    def start(self) -> Steps[None]:
        """Once the bus serves the new plan."""
        assert self.pending
        pending = self.pending
        self._start(pending)
        yield from until(
            lambda: self.running.awaited.isdisjoint(pending.jobs), _JOIN, "the new observers did not join"
        )
        pending.has_joined = True

    def commit(self) -> None:
        assert self.pending
        pending, running = self.pending, self.running
        self._start(pending)
        running.share, self.pending = pending.share, None
        fingerprint = pending.share.plan.network.fingerprint
        with suppress(InputError):  # one for this fingerprint is there, and only its `initial` can differ
            running.folder.keep_record(fingerprint, pending.record)
        running.folder.tidy(fingerprint)

    def abort(self) -> None:
        """Once the bus serves the old plan."""
        running, pending, self.pending = self.running, self.pending, None
        if not pending:
            return
        running.supervisor.remove(pending.jobs)
        if pending.has_stopped:
            running.stop_jobs()
            if pending.installed:
                running.folder.put_back(*pending.installed)
            running.start_jobs(running.link)
        running.folder.tidy(running.share.plan.network.fingerprint)

    def _planned(self, text: str) -> Pending:
        assert self._source
        running, plan = self.running, self._source.plan(text)
        share = Share(plan, self.host)
        if share.runs_bus != running.share.runs_bus:
            raise plan.design.launch.error(
                "a reload cannot move the bus, which runs on the top observer's host",
                "Keep that observer's `host`, or stop the network and launch it anew.",
                plan.design.nodes[0].branch.line,
            )
        if self._cluster:
            self._cluster.check_room(len(share.processes))
        return Pending(share, record_of(plan), share.jobs(running.link, running.keys, running.folder))

    def _start(self, pending: Pending) -> None:
        if pending.has_started:
            return
        if self._cluster:
            pending.jobs = [self.running.supervisor.add(*one) for one in pending.specs]
        for job, spec in zip(pending.jobs, pending.specs, strict=True):
            if job.module == standby.__name__ and job.child:
                job.child.tell(("start", None))
            job.module, job.orders = spec.module, spec.orders  # for its restarts
        pending.has_started = True
        self.running.adopt(pending.jobs)
