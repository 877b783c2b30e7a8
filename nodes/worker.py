"""An observers' process: drives a `Host` from a socket, under asyncio."""

from __future__ import annotations

import asyncio
import os
import secrets
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from .bus import link
from .bus.handshake import Handshake
from .bus.link import Parcel
from .bus.security import CurveKeys
from .bus.sockets import Address, BusError, open_socket, readable
from .checkpoint import Checkpoint
from .core.messages import NEVER, Estimates, Hello, Key, Post, Roster, Welcome
from .core.spec import HUB, Common, ObserverBatch
from .forecast.state import ForecastHost
from .supervisor_channel import SupervisorChannel

HELLO_EVERY = 0.25  # seconds; a few must fit into the silence after which a process is taken for dead
_HELLO_RETRY = 0.02  # seconds, while a hello cannot be sent; the full interval would delay every start
_ENVELOPES_PER_TURN = 100  # without a limit, a long burst would keep the loop from seeing a request to stop
_RECEIVE_WAIT = 8  # milliseconds; it bridges the gaps in a burst, and is short beside `HELLO_EVERY`
_NOW = int(zmq.NOBLOCK)


@dataclass
class WorkerOrders:
    process: int
    common: Common
    batches: list[ObserverBatch]
    spares: list[ObserverBatch]
    fingerprint: str
    link: Address
    keys: CurveKeys | None = None
    checkpoint: Path | None = None
    layouts: dict[int, Any] = field(default_factory=dict)
    """By batch: the names of the entries of its snapshot, which go into checkpoints with it."""
    durable: bool = False
    restarts: int = 0
    forecast_every: dict[int, int] = field(default_factory=dict)
    """By batch that forecasts start from: the ticks between them."""
    forecast_block: int = 0
    """The ticks over which corrections are summed for them."""


class Worker:
    def __init__(self, orders: WorkerOrders, supervisor: SupervisorChannel, context: zmq.Context) -> None:
        self._orders, self._supervisor = orders, supervisor
        self._host = self._new_host()
        self._epoch, self._resumed, self._joined = "", orders.restarts > 0, False
        self._checkpoint = orders.checkpoint and Checkpoint(
            orders.checkpoint, orders.fingerprint, orders.durable, lambda text: supervisor.send(event=text)
        )
        if saved := self._checkpoint and self._checkpoint.load():
            self._epoch, self._resumed = saved["epoch"], True
            for address, _, snapshot in saved["batches"]:
                self._host.residents[address].restore(snapshot)
        self._saved = self._progress()
        self.socket = open_socket(context, zmq.DEALER, queue=5000)
        self.socket.routing_id = b"p" + secrets.token_bytes(8)
        self.socket.rcvtimeo = _RECEIVE_WAIT
        self.socket.immediate = 1  # what cannot be sent is resent later, and must not arrive stale
        self._handshake = Handshake(self.socket, orders.link, orders.link, orders.keys)
        self._refusal = ""
        self._hello_at = 0.0
        self._solving_since = 0.0
        self._socket_free = threading.Lock()
        self._socket_free.acquire()
        if any(batch.estimator or batch.members[0].diagnosis for batch in orders.batches + orders.spares):
            threading.Thread(target=self._keep_alive, daemon=True).start()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        failure: asyncio.Future[None] = loop.create_future()

        def wake() -> None:
            try:
                # The descriptor signals only a change, so what is left over needs a call of its own.
                if not failure.done() and readable(self.socket) and self._pump():
                    loop.call_soon(wake)
            except Exception as error:
                failure.set_exception(error)

        loop.add_reader(self.socket.fileno(), wake)
        while not self._supervisor.disconnected and not failure.done():
            self._housekeeping()
            wake()
            await asyncio.wait([failure], timeout=max(self._hello_at - time.monotonic(), 0.0))
        loop.remove_reader(self.socket.fileno())
        if failure.done():
            failure.result()
        self._save(wait=True)
        self._handshake.close()

    def _pump(self) -> bool:
        """Take a batch of envelopes and estimate all that can be. Returns whether more are waiting."""
        for _ in range(_ENVELOPES_PER_TURN):
            try:
                # In a burst the next envelope is moments away, and waiting here is cheaper than in the loop.
                envelope = self.socket.recv()
            except zmq.Again:
                return readable(self.socket)
            self._receive(envelope)
            for posts in self._advance():
                self._send([link.parcel((address,), message) for address, message in posts])
                if self._orders.forecast_every:
                    self._send_states(posts)
                if time.monotonic() >= self._hello_at:
                    self._housekeeping()
        return True

    def _new_host(self) -> ForecastHost:
        orders = self._orders
        return ForecastHost(orders.common, orders.batches, orders.spares, orders.forecast_block)

    def _send_states(self, posts: list[Post]) -> None:
        """For forecasts. They go after the estimates, which thus do not wait for them."""
        for _, message in posts:
            if not isinstance(message, Estimates):
                continue
            every = self._orders.forecast_every.get(message.origin)
            if every and message.tick % every == 0 and (state := self._host.state_of(message.origin)):
                self._send([((link.FORECASTS,), link.pack((*state[:3], link.pack(state))), None)])

    def _advance(self) -> Iterator[list[Post]]:
        ticks = self._host.advance()
        while True:
            self._solving_since = time.monotonic()
            self._socket_free.release()
            try:
                posts = next(ticks, None)
            finally:
                self._socket_free.acquire()
            if posts is None:
                return
            yield posts

    def _keep_alive(self) -> None:
        """Send heartbeats while an estimator is busy with one step, for up to `solve_limit` seconds."""
        while True:
            time.sleep(HELLO_EVERY)
            if self._socket_free.acquire(blocking=False):
                if time.monotonic() - self._solving_since < self._orders.common.solve_limit:
                    self._hello()
                    self._supervisor.heartbeat()
                self._socket_free.release()

    def _receive(self, envelope: bytes) -> None:
        parcels: list[Parcel] = []
        for addresses, payload, origin in link.unseal(envelope):
            if origin is not None and (hops := self._host.onward(addresses[0], origin)):
                parcels += [((hop,), payload, origin) for hop in hops]
                continue
            message = link.decode(payload)
            if isinstance(message, Welcome):
                self._welcome(message)
                continue
            parcels += [
                link.parcel((address,), passed, payload if passed is message else None)
                for address, passed in self._host.deliver(addresses, message)
            ]
            if isinstance(message, Roster):
                self._hello()  # a stand-in may have started
                if not self._joined:
                    self._joined = True
                    self._supervisor.send(ready=True)
        self._send(parcels)

    def _welcome(self, welcome: Welcome) -> None:
        if welcome.refusal:
            raise BusError(
                f"The bus refused this host: {welcome.refusal}. Start each host once, with its own keys, and "
                "the same launch file, options and release. `check --write` fixes the planner's choices."
            )
        if self._epoch not in ("", welcome.epoch):
            self._supervisor.send(event="the bus has started afresh, so the observers here do too")
            self._host = self._new_host()
        self._epoch = welcome.epoch
        self._hello()

    def _send(self, parcels: list[Parcel]) -> bool:
        try:
            if parcels:
                self.socket.send(link.seal(parcels), _NOW)
        except zmq.Again:
            return False
        return True

    def _hello(self) -> None:
        orders, positions = self._orders, self._host.positions()
        hello = Hello(
            orders.fingerprint,
            self._epoch,
            orders.process,
            os.getpid(),
            orders.restarts,
            self._resumed,
            positions,
        )
        self._hello_at = time.monotonic() + (
            HELLO_EVERY if self._send([link.parcel((HUB,), hello)]) else _HELLO_RETRY
        )

    def _housekeeping(self) -> None:
        self._hello()
        self._supervisor.heartbeat()
        refusal = self._handshake.refusal()
        if refusal and refusal != self._refusal and (not self._joined or self._handshake.key_refused):
            self._refusal = refusal
            self._supervisor.send(event=refusal)
        self._save()

    def _progress(self) -> list[Key]:
        return [observer.done for observer in self._host.residents.values()]

    def _save(self, wait: bool = False) -> None:
        # The last one also has the frames that a slow leaf has collected since its tick.
        if self._checkpoint and ((progress := self._progress()) != self._saved or (wait and self._epoch)):
            batches = [
                (address, self._orders.layouts[address], one.snapshot())
                for address, one in self._host.residents.items()
                if one.done != NEVER
            ]
            if self._checkpoint.save({"epoch": self._epoch, "batches": batches}, wait=wait):
                self._saved = progress


def main(orders: WorkerOrders, supervisor: SupervisorChannel) -> None:
    # The selector loop, because Windows' default one cannot watch a descriptor.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(Worker(orders, supervisor, zmq.Context()).run())
