"""The running processes of one launcher, and what it does about their messages."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ...nodes import worker
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sockets import Address, BusError, PortInUse
from ...nodes.hub import process as hub
from ...nodes.hub.orders import HubOrders
from .share import Share
from .state.folder import StateFolder
from .supervisor import Job, Supervisor

News = dict[str, Any]


class Processes:
    """Use it from one thread, but for `tell` and `to_hub`. `share` is the one that runs now."""

    folder: StateFolder
    """It is set before any process starts."""

    def __init__(
        self,
        share: Share,
        supervisor: Supervisor,
        keys: CurveKeys | None,
        report: Callable[[str], None],
        events: tuple[threading.Event, threading.Event],
    ) -> None:
        self.share, self.supervisor, self.keys, self.report = share, supervisor, keys, report
        self.listening, self.ready = events
        self.hub: Job | None = None
        self.link = Address("", 0)
        """Where the observers find the bus."""
        self.jobs: list[Job] = []
        """Those of `share`, without the bus."""
        self.awaited: set[Job] = set()
        """Those that have yet to join."""
        self._undelivered: list[tuple[str, Any]] = []

    def start_hub(self, orders: HubOrders) -> None:
        """The other jobs follow once it has its ports."""
        self.hub = self.supervisor.add("the bus", hub.__name__, orders)
        self.awaited.add(self.hub)

    def start_jobs(self, link: Address) -> None:
        self.link = link
        self.adopt(self.supervisor.add(*one) for one in self.share.jobs(link, self.keys, self.folder))

    def adopt(self, jobs: Iterable[Job]) -> None:
        self.jobs = list(jobs)
        self.awaited.update(filter(_is_worker, self.jobs))

    def stop_jobs(self) -> None:
        """Their last checkpoints are written when it returns."""
        self.supervisor.remove(self.jobs)
        self.awaited.difference_update(self.jobs)
        self.jobs = []

    def tell(self, text: str) -> None:
        """Report an event, and show it in the monitor."""
        self.report(text)
        self.to_hub("event", text, keep=True)

    def to_hub(self, kind: str, value: Any, *, keep: bool = False) -> None:
        """With `keep`, a bus that is being restarted gets it afterwards."""
        if self.hub and (child := self.hub.child):
            child.tell((kind, value))
        elif self.hub and keep:
            self._undelivered.append((kind, value))

    def on_message(self, job: Job, news: News) -> None:
        """Raises BusError if the network cannot go on."""
        if job is self.hub:
            self._from_hub(job, news)
        elif _is_worker(job):
            self._from_worker(job, news)
        elif "event" in news:  # the network goes on without the forecaster
            self.tell(news["event"])
        if "ready" in news:
            self.awaited.discard(job)
            if not self.awaited:
                self.ready.set()

    def _from_hub(self, job: Job, news: News) -> None:
        if "error" in news:
            if not self.ready.is_set():
                raise _error(news)
            self.report(news["error"])  # a restarted hub may find its port still held for a moment
        if "link" in news:
            # A restarted hub must be where the observers are looking.
            job.orders.link = replace(job.orders.link, port=news["link"])
            if not self.listening.is_set():
                self.listening.set()
                self.start_jobs(job.orders.link.reachable)
            for other in filter(_is_worker, self.jobs):
                if other.given_up:
                    self.to_hub("failed", other.orders.process)
            undelivered, self._undelivered = self._undelivered, []
            for kind, value in undelivered:
                self.to_hub(kind, value, keep=True)
        if "event" in news:
            (self.tell if "died" in news else self.report)(news["event"])  # it knows its other events
        if "failed" in news:
            raise _keeps_dying(job)

    def _from_worker(self, job: Job, news: News) -> None:
        if "error" in news:
            raise _error(news)
        if "died" in news:
            self.to_hub("died", (job.orders.process, news["died"]), keep=True)
        if "event" in news:
            self.tell(news["event"])
        if "failed" in news:
            self.awaited.discard(job)
            if not self.ready.is_set() or all(one.given_up for one in filter(_is_worker, self.jobs)):
                raise _keeps_dying(job)
            self.to_hub("failed", job.orders.process, keep=True)


def _is_worker(job: Job) -> bool:
    return job.module == worker.__name__


def _error(news: News) -> BusError:
    return (PortInUse if news["port_in_use"] else BusError)(news["error"])


def _keeps_dying(job: Job) -> BusError:
    return BusError(f"The network has stopped, because {job.name} keeps dying.")
