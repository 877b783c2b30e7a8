"""Carries out a reload, for the launcher of the bus.

Nothing of the old plan is touched until every host has loaded the new one. No tick closes from the pause
until every new process has joined, so up to then the old plan can go on from exactly where it was.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from ....graphs.errors import InputError, listing
from ....nodes import checkpoint
from ....nodes.bus.sockets import BusError
from ....nodes.core.messages import NEVER, Key
from ....nodes.intake.grid import Grid
from ...planning import Plan
from ...planning.transfer import Source, Transfer, record_of
from ..processes import News
from ..share import Share
from ..state.folder import State
from ..state.resume import parts_of, state_of
from .bus import BusControl
from .changeover import Changeover, identity
from .hosts import OtherHosts
from .steps import Steps, in_thread, refusal_of, until

OnPlan = Callable[[Plan, int, "float | None"], None]
_REMIND_EVERY = 1.0  # Seconds between two messages that say that the work goes on.
_KEPT_ANSWERS = 20
_OF_THE_PLAN = "key", "held", "inputs"
"""What the bus's checkpoint has in terms of its plan."""


class Coordinator:
    def __init__(self, changeover: Changeover, on_plan: list[OnPlan]) -> None:
        self.changeover, self._running, self._on_plan = changeover, changeover.running, on_plan
        assert self._running.hub
        orders = self._running.hub.orders
        self._bus, self._identity = BusControl(self._running), identity(self._running.share)
        self._hosts: OtherHosts | None = None
        if changeover.host is not None:
            self._hosts = OtherHosts(
                orders.coordinator, orders.link.reachable, orders.keys, lambda: self._identity
            )
        self._steps: Steps[None] | None = None
        self._answers: dict[str, dict[str, Any]] = {}
        self._current, self._remind_at = "", 0.0
        self._can_fail = False
        self._bus_state: State = {}
        """The old plan's part of the bus's checkpoint."""

    @property
    def busy(self) -> bool:
        return self._steps is not None

    def turn(self, news: News) -> None:
        """`news` are the bus's."""
        self._bus.take(news)
        if self._hosts:
            self._hosts.turn()
        if "reload" in news:
            self._take_request(news["reload"]["id"], news["reload"]["sha256"])
        if not self._steps:
            return
        try:
            if error := self._failure():
                self._steps.throw(error)
            else:
                next(self._steps)
        except StopIteration:
            self._steps = None
        if self._steps and time.monotonic() >= self._remind_at:
            self._remind_at = time.monotonic() + _REMIND_EVERY
            self._answer(self._current, "working")

    def close(self) -> None:
        if self._hosts:
            self._hosts.close()

    def _take_request(self, name: str, sha256: str) -> None:
        """A request is repeated until it is answered."""
        if name in self._answers:
            return self._running.to_hub("answer", self._answers[name])
        if self._steps and name == self._current:
            return None
        try:
            self.changeover.read(sha256)
            if self._steps or not self._running.ready.is_set():
                raise BusError("the network is starting, or another reload is under way; try again later")
        except (InputError, BusError) as error:
            return self._answer(name, "refused", **refusal_of(error))
        self._steps, self._current, self._remind_at = self._attempt(name, sha256), name, 0.0
        return None

    def _failure(self) -> Exception | None:
        """One that ends the attempt, whatever it is waiting for."""
        pending, is_paused = self.changeover.pending, self._running.hub and self._running.hub.orders.paused
        cause = (pending and pending.failure) or (is_paused and self._bus.failure)
        return BusError(cause) if cause and self._can_fail else None

    def _attempt(self, name: str, sha256: str) -> Steps[None]:
        running, old = self._running, self._running.share
        self._can_fail, self._bus_state = True, {}
        if self._hosts:
            self._hosts.attempt = name
        try:
            last, notes = yield from self._change(old, sha256)
        except Exception as error:
            self._can_fail, refusal = False, refusal_of(error)
            yield from self._go_back(old)
            running.tell(
                f"a reload was refused, and the old file runs on: {refusal['error'].splitlines()[0]}"
            )
            return self._conclude(name, "refused", tried=True, **refusal)
        self.changeover.commit()
        self._identity, plan = identity(running.share), running.share.plan
        after = None if last == NEVER else Grid(old.plan.common.period).seconds(last[1])
        for call in self._on_plan:
            call(plan, max(last[0], 0), after)
        if self._hosts:
            self._hosts.end()
        self._bus.resume()
        when = "" if after is None else f" after t = {after:.12g}"
        for line in (f"reloaded {plan.design.launch.path}{when}", *notes):
            running.tell(line)
        return self._conclude(name, "done", name=plan.design.launch.name, t=after, notes=notes)

    def _change(self, old: Share, sha256: str) -> Steps[tuple[Key, list[str]]]:
        """All but the commit. Returns the old plan's last tick, and what is to be said of the change."""
        own, hosts = self.changeover, self._hosts.present() if self._hosts else []
        self._begin("prepare", dict.fromkeys(hosts, sha256))
        fingerprint = yield from own.prepare(sha256)
        assert own.pending
        new, new_record = own.pending.share, own.pending.record
        self._check_hosts(old.plan, new.plan, fingerprint, (yield from self._results()))
        old_record = yield from in_thread(lambda: record_of(old.plan))

        last = yield from self._bus.pause()
        self._begin("stop", dict.fromkeys(hosts))
        stored = own.stop()
        stored += [state for states in (yield from self._results()).values() for state in states]
        epoch = checkpoint.read(self._running.folder.bus).state["epoch"]
        parts = parts_of(stored, epoch)

        def carry() -> tuple[Transfer, dict[int, State]]:
            transfer = Transfer([Source(old_record, parts)], new.plan, new_record, running=True)
            processes = range(len(new.plan.hosts))
            return transfer, {process: state_of(transfer, new.plan, process, epoch) for process in processes}

        transfer, states = yield from in_thread(carry)
        shares = {
            host: [one for one in states.items() if new.plan.hosts[one[0]] == host]
            for host in {*hosts, *new.plan.hosts}
        }
        self._begin("install", {host: shares.pop(host) for host in hosts})
        own.install(states)
        yield from self._results()

        def convert(state: State) -> State:
            self._bus_state = {key: state.get(key) for key in _OF_THE_PLAN}
            return state | transfer.intake(state)

        yield from self._bus.switch(new, convert)
        self._begin("start", dict.fromkeys(hosts))
        yield from own.start()
        yield from self._results()
        notes = transfer.report() if last != NEVER or parts else []
        if self._hosts:
            self._hosts.unclaimed = {host: some for host, some in shares.items() if host != own.host}
            notes += [
                f"launch the host '{host}' now: its state is kept here" for host in self._hosts.unclaimed
            ]
        return last, [*notes, *_left_behind(parts, last)]

    def _go_back(self, old: Share) -> Steps[None]:
        running, pending = self._running, self.changeover.pending
        assert running.hub
        if pending:
            running.supervisor.remove(pending.jobs)
        if not self._bus.serves(old):
            yield from self._bus.switch(old, lambda state: state | self._bus_state)
        if self._hosts:
            self._hosts.end()
        self.changeover.abort()
        yield from until(lambda: not running.awaited)
        if running.hub.orders.paused:
            self._bus.resume()

    def _begin(self, step: str, values: dict[str, Any]) -> None:
        if self._hosts:
            self._hosts.begin(step, values)

    def _results(self) -> Steps[dict[str, Any]]:
        return (yield from self._hosts.results()) if self._hosts else {}

    def _check_hosts(self, old: Plan, new: Plan, fingerprint: str, fingerprints: dict[str, str]) -> None:
        if not self._hosts:
            return
        if absent := sorted(set(old.hosts) & set(new.hosts) - {self.changeover.host, *fingerprints}):
            raise BusError(
                f"the host {listing(map(repr, absent))} is out of reach, and would come back with the old "
                "file. Start its launcher, or give its observers another `host`."
            )
        if other := [host for host, theirs in fingerprints.items() if theirs != fingerprint]:
            raise BusError(
                f"the host {listing(map(repr, other))} makes another plan of this file. It needs the same "
                "code, options and release. `check --write` fixes the planner's choices."
            )

    def _conclude(self, request: str, state: str, /, **more: Any) -> None:
        self._answers[request] = {"id": request, "state": state, **more}
        self._answers = dict(list(self._answers.items())[-_KEPT_ANSWERS:])
        self._running.to_hub("answer", self._answers[request])

    def _answer(self, request: str, state: str, **more: Any) -> None:
        self._running.to_hub("answer", {"id": request, "state": state, **more})


def _left_behind(parts: list, last: Key) -> Iterator[str]:
    """The leaves whose process was away."""
    behind = [
        name
        for layout, snapshot in parts
        if (snapshot["run"], snapshot["tick"] + layout["stride"]) <= last
        for one in layout["filters"]
        for name in one["observers"]
    ]
    if behind:
        yield f"had not reached the last tick, and go on from an older one: {listing(behind, 5)}"
