"""Restarts processes that have exited and kills those that hang, with exponential back-off and a limit."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from .child import Child, ChildProcess, OnMessage, stop

MOST_RESTARTS = 10  # In a row. A fault that survives this many restarts is unlikely to pass by itself.
# Seconds of running after which the count of failures is reset. It must exceed the time in which a process
# that fails at its first tick starts and exits.
HEALTHY = 10.0
LONGEST_DELAY = 2.0  # Seconds: enough to keep a crash loop from taking a core; more would prolong an outage.
_START_UP = 60.0  # Seconds allowed before the first heartbeat, since many processes may be importing at once.


@dataclass(eq=False)
class Job:
    """`orders` has a field `restarts`, which is kept up to date."""

    name: str
    module: str
    orders: Any
    patience: float
    """Seconds of silence after which it is taken to be hung."""
    child: Child | None = None
    start_at: float = 0.0
    deaths: int = 0
    """Exits in a row, without `HEALTHY` seconds of running between them."""
    hung: bool = False

    @property
    def given_up(self) -> bool:
        return self.start_at == math.inf


class Placement(Protocol):
    """Runs some of the jobs on other machines."""

    def start(self, job: Job, on_message: OnMessage) -> Child | None:
        """None for a job that is to run here."""

    def release(self, job: Job) -> None:
        """The job has ended, and will not start again."""

    def close(self) -> None: ...


class Supervisor:
    """Use it from one thread."""

    def __init__(self, patience: float, most_restarts: int, placement: Placement | None = None) -> None:
        self.jobs: list[Job] = []
        self._placement = placement
        self._patience, self._most_restarts = patience, most_restarts
        self._news: SimpleQueue[tuple[Job, dict[str, Any] | None]] = SimpleQueue()
        self._looked = self._awake_since = time.monotonic()

    def add(self, name: str, module: str, orders: Any, patience: float = 0.0) -> Job:
        self.jobs.append(job := Job(name, module, orders, max(patience, self._patience)))
        self._start(job)
        return job

    def watch(self, timeout: float) -> Iterator[tuple[Job, dict[str, Any]]]:
        """The processes' messages. An exit comes as `died` (the pid), `event`, and at last `failed`."""
        try:
            while True:
                job, news = self._news.get(timeout=timeout)
                if job in self.jobs:
                    yield job, self._handle_exit(job) if news is None else news
                timeout = 0
        except Empty:
            pass
        now = time.monotonic()
        if now - self._looked > 1.0:  # this process was suspended, so the silence may be its own
            self._awake_since = now
        self._looked = now
        for job in self.jobs:
            if not (child := job.child):
                if now >= job.start_at:
                    job.orders.restarts += 1
                    self._start(job)
            elif now - max(child.heard or child.started + _START_UP, self._awake_since) > job.patience:
                job.hung = True
                child.kill()

    def remove(self, jobs: Iterable[Job]) -> None:
        """Stop these in good order, and forget them. Their last checkpoints are written when it returns."""
        jobs = list(jobs)
        self.jobs = [job for job in self.jobs if job not in jobs]
        stop(job.child for job in jobs if job.child)
        if self._placement:
            for job in jobs:
                self._placement.release(job)

    def close(self) -> None:
        stop(job.child for job in self.jobs if job.child)
        if self._placement:
            self._placement.close()

    def _start(self, job: Job) -> None:
        def on_message(news: dict[str, Any] | None) -> None:
            self._news.put((job, news))

        job.hung = False
        elsewhere = self._placement.start(job, on_message) if self._placement else None
        job.child = elsewhere or ChildProcess(job.name, job.module, job.orders, on_message)

    def _handle_exit(self, job: Job) -> dict[str, Any]:
        assert job.child
        child, now = job.child, time.monotonic()
        job.deaths = 1 if (child.heard or 0.0) - child.started > HEALTHY else job.deaths + 1
        job.child = None
        how = f"gave no sign of life for {job.patience:.0f} s, and was killed" if job.hung else child.ending
        who = f"{job.name} (pid {child.pid})" if child.pid else job.name
        news = {"died": child.pid, "event": f"{who} {how}"}
        if job.deaths > self._most_restarts:
            job.start_at = math.inf
            if self._placement:
                self._placement.release(job)
            return news | {
                "failed": True,
                "event": f"{news['event']}; giving up after {job.deaths - 1} restarts in a row",
            }
        delay = min(0.1 * (2 ** min(job.deaths - 1, 10) - 1), LONGEST_DELAY)
        job.start_at = now + delay
        return news | {"event": f"{news['event']}; restarting" + (f" in {delay:.1f} s" if delay else "")}
