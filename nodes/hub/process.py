"""The hub's process: the bus's three sockets, and the loop that serves them."""

from __future__ import annotations

import math
import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import zmq

from ..bus import wire
from ..bus.security import CurveKeys, KeyAuthorizer, serving
from ..bus.sockets import Address, bind, open_socket, readable
from ..checkpoint import Checkpoint
from ..core.messages import NEVER
from ..intake.live import LiveSynchronizer
from ..supervisor_channel import SupervisorChannel
from .decoder import CUT_OFF, SampleDecoder
from .forecasts import ForecastRelay
from .network import Network
from .publisher import EstimatePublisher
from .router_socket import BATCH, RouterSocket

# Seconds. A status lists every channel, so it is too costly to build at each tick. Housekeeping sends the
# heartbeat, so it must come more often than that is due.
_STATUS_EVERY, _HOUSEKEEPING_EVERY = 0.5, 0.1
# Seconds that running processes get to find a new hub. With less, stand-ins would start needlessly.
_GRACE = 2.0
# Seconds that subscribers get before queued estimates go out: several of their 50 ms retries.
_RECONNECT = 0.3
# A congested hub stops reading samples when this many values wait for their tick. It is far below the tick
# buffer's limit, so that fast publishers are slowed down before anything is dropped.
_BACKPRESSURE = 200_000
_NOW, _MORE, _HAS_MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE), zmq.RCVMORE


@dataclass
class HubOrders:
    network: Network
    hosts: list[str]
    local: list[int]
    """The processes that the same launcher starts."""
    bus: Address
    link: Address
    keys: CurveKeys | None
    checkpoint: Path
    durable: bool
    restarts: int = 0


class Hub:
    def __init__(self, orders: HubOrders, supervisor: SupervisorChannel, context: zmq.Context) -> None:
        network = orders.network
        self._orders, self._supervisor = orders, supervisor
        self._checkpoint = Checkpoint(orders.checkpoint, network.fingerprint, orders.durable, self._tell)
        self._synchronizer = LiveSynchronizer(
            network.channels, network.needed, network.period, network.lateness, network.timing
        )
        self._saved = self._checkpoint.load() or {
            "epoch": secrets.token_hex(8),
            "key": NEVER,
            "held": None,
            "at": 0.0,
        }
        self._checkpoint.save(self._saved, wait=True)
        self._router_socket = RouterSocket(context, network, self._saved["epoch"])
        self._router = self._router_socket.router
        self._publisher = EstimatePublisher(network, orders.hosts, self._synchronizer, self._router)
        self._forecasts = None
        if network.forecast:
            self._forecasts = relay = self._publisher.relay_forecasts(self._router_socket.send)
            self._router.on_state, self._router_socket.on_forecaster = relay.take_state, relay.take_answer
        self._decoder = SampleDecoder(self._synchronizer)
        self._samples = open_socket(context, zmq.SUB, queue=2000)
        self._samples.maxmsgsize = CUT_OFF
        self._samples.subscribe(b"")  # so that a wrong topic is counted, and not just unseen
        self._public = open_socket(context, zmq.XPUB, queue=20_000)
        self._public.xpub_verbose = 1
        self._public.maxmsgsize = 10_000
        self.sockets = [self._samples, self._public, self._router_socket.socket]
        self._pack = msgpack.Packer().pack
        self._recorders: set[bytes] = set()
        self._echoed = 0
        self._identities: dict[int, bytes] = {}
        self._started = time.monotonic()
        self._status_at = self._housekeeping_at = 0.0
        if orders.restarts:
            self._tell("the bus was restarted")

    def serve(self, authorizer: KeyAuthorizer) -> None:
        orders, router_socket, router = self._orders, self._router_socket, self._router
        bind(self._samples, orders.bus)
        bind(self._public, orders.bus.subscribers)
        self._supervisor.send(link=bind(router_socket.socket, orders.link))
        pause = min(20.0, max(1.0, 250 * orders.network.period))  # milliseconds: a quarter of a tick
        everything = [(socket, int(zmq.POLLIN)) for socket in self.sockets]
        busy, due, close_at = False, math.inf, 0.0
        while not self._supervisor.disconnected:
            buffer = self._synchronizer.buffer
            listening = router.is_open and not (
                buffer and buffer.waiting > _BACKPRESSURE and router.congested
            )
            timeout = 0 if busy else max(0, math.ceil(min(pause, 1000 * (due - time.monotonic()))))
            ready = dict(zmq.zmq_poll(everything if listening else everything[1:], timeout))
            now = time.monotonic()
            if router_socket.socket in ready:
                arrived = list(router_socket.receive(now))
                # Observers that are behind wait for the relay, and can work while the hub publishes.
                if router.lag > 1:
                    router.flush(now)
                for estimates in arrived:
                    for topic, body in self._publisher.post(estimates, now):
                        self._publish(topic, body)
            if self._samples in ready:
                self._read_samples(now)
            if router.is_open and (self._samples in ready or busy or now >= close_at):
                busy = self._close_ticks(now)
                close_at = now if router.congested else now + pause / 2000
            due = router.flush(now)
            if self._forecasts:
                self._serve_forecasts(self._forecasts)
            if self._synchronizer.echo:
                self._echo(self._synchronizer.echo)
            if self._public in ready:
                self._handle_subscriptions(now)
            if router.changes or now >= self._housekeeping_at:
                self._housekeeping(now, authorizer.refused)
        self._save(wait=True)

    def _read_samples(self, now: float) -> None:
        socket = self._samples
        for _ in range(BATCH):
            frames = [socket.recv(_NOW)]
            while socket.get(_HAS_MORE):
                frames.append(socket.recv(_NOW))
            self._decoder.admit(frames, now)
            if not readable(socket):
                return

    def _close_ticks(self, now: float) -> bool:
        """Returns whether there may be more."""
        for _ in range(BATCH):
            if self._router.congested or not (frame := self._synchronizer.close(now)):
                return False
            self._router.broadcast(frame, now)
            if self._forecasts:
                self._forecasts.record.note(frame)
        return True

    def _publish(self, topic: bytes, body: dict[str, Any]) -> None:
        payload = self._pack(body)
        self._public.send(topic, _MORE)
        self._public.send(payload)

    def _serve_forecasts(self, relay: ForecastRelay) -> None:
        """Call it when the estimates and the frames have gone out."""
        for message in relay.outbox:
            self._public.send_multipart(message)
        relay.outbox.clear()
        relay.offer()

    def _echo(self, settled: list[tuple[str, dict[str, Any]]]) -> None:
        for source, body in settled:
            body["values"], body["seq"] = wire.plain_values(body["values"]), self._echoed
            self._echoed += 1
            self._publish(wire.topic(wire.SAMPLES, source), body)
        settled.clear()

    def _handle_subscriptions(self, now: float) -> None:
        wanted: list[bytes] = []
        while len(wanted) < BATCH and readable(self._public):
            notice = self._public.recv()
            subscribed, prefix = notice[:1] == b"\1", notice[1:]
            wanted.append(prefix if subscribed else b"-")
            if wire.SAMPLES.startswith(prefix[: len(wire.SAMPLES)]):
                if subscribed:
                    self._recorders.add(prefix)
                else:
                    self._recorders.discard(prefix)
        self._synchronizer.echo = [] if self._recorders else None
        if self._forecasts:
            self._forecasts.outbox += [
                one for one in self._forecasts.latest if one[0].startswith(tuple(wanted))
            ]
        if any(map(wire.NETWORK.startswith, wanted)):
            self._publish(wire.NETWORK, self._publisher.description())
        if any(map(wire.STATUS.startswith, wanted)):
            self._publish(wire.STATUS, self._publisher.status(now))

    def _housekeeping(self, now: float, refused: int) -> None:
        synchronizer, router = self._synchronizer, self._router
        self._housekeeping_at = now + _HOUSEKEEPING_EVERY
        synchronizer.unix_offset = time.time() - time.monotonic()
        self._supervisor.heartbeat()
        self._publisher.record_statistics()
        for kind, value in self._supervisor.orders():
            if kind == "event":
                self._show(value)
            elif kind == "failed":
                self._publisher.failed.add(value)
            elif kind == "died":
                process, pid = value
                if (hello := router.peers[process].hello) and hello.pid == pid:
                    router.drop(process)
        if not readable(self._router_socket.socket):
            router.review(now)
        changes, router.changes = router.changes, []
        for process in dict.fromkeys(changes):
            self._note_change(process)
        if not router.is_open:
            self._consider_opening(now)
        router.flush(now)
        foreign = self._router_socket.foreign_messages
        for reason, count in (("unlisted-key", refused), ("not-an-observer", foreign)):
            if count:
                synchronizer.counters.messages[reason] = count
        for text in synchronizer.counters.events.take():
            self._show(text)
            self._supervisor.send(event=text)
        self._save()
        if now >= self._status_at:
            self._status_at = now + _STATUS_EVERY
            self._publish(wire.STATUS, self._publisher.status(now))

    def _note_change(self, process: int) -> None:
        peer, host = self._router.peers[process], self._orders.hosts[process]
        if peer.present and peer.hello and self._identities.get(process) != peer.identity:
            self._identities[process] = peer.identity
            # To a restarted hub, every process is new.
            if peer.hello.resumed and (self._router.is_open or not self._orders.restarts):
                self._publisher.mark_restart(process)
        if process not in self._orders.local:
            names = ", ".join(
                next(iter(route.members)) for route in self._orders.network.routes if route.process == process
            )
            self._tell(f"{names} on {host} {'has joined' if peer.present else 'is out of reach'}")

    def _consider_opening(self, now: float) -> None:
        orders, router = self._orders, self._router
        absent = {number for number, peer in enumerate(router.peers) if not peer.present}
        absent -= self._publisher.failed
        if orders.restarts and now - self._started < _RECONNECT:
            return
        waited = now - self._started > _GRACE
        if absent and not (waited and (orders.restarts or absent.isdisjoint(orders.local))):
            return
        key = max(self._saved["key"], router.furthest)
        if key != NEVER:
            saved, synchronizer = self._saved, self._synchronizer
            synchronizer.resume(
                key, saved["held"], now, max(0.0, time.time() - saved["at"]), saved.get("inputs")
            )
            if orders.restarts and (
                held := synchronizer.sources.restore_counts(saved.get("sources", ()), now)
            ):
                self._tell(f"up to {held} samples were lost inside the bus")
            self._publisher.published = [key] * len(self._publisher.published)
        router.open()
        self._supervisor.send(ready=True)

    def _save(self, wait: bool = False) -> None:
        buffer = self._synchronizer.buffer
        if buffer and ((buffer.run, buffer.closed) != self._saved["key"] or wait):
            saved = self._saved | {"key": (buffer.run, buffer.closed), "held": buffer.held, "at": time.time()}
            saved["sources"] = self._synchronizer.sources.counts(buffer.waiting_by_source())
            saved["inputs"] = buffer.timeouts.history(buffer.closed, same_run=True)
            if self._checkpoint.save(saved, wait=wait):
                self._saved = saved

    def _show(self, text: str) -> None:
        self._publisher.events.append({"at": time.time(), "text": text})

    def _tell(self, text: str) -> None:
        self._synchronizer.counters.events.append(text)


def main(orders: HubOrders, supervisor: SupervisorChannel) -> None:
    with zmq.Context() as context:
        hub = Hub(orders, supervisor, context)
        try:
            with serving(context, orders.keys, hub.sockets) as authorizer:
                hub.serve(authorizer)
        finally:
            for socket in hub.sockets:
                socket.close()
