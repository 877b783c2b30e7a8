"""The hub's loop, which serves the three ports for one plan."""

from __future__ import annotations

import math
import time

import zmq

from ..bus import wire
from ..bus.sockets import readable
from ..core.messages import NEVER
from ..supervisor_channel import SupervisorChannel
from .forecasts import ForecastRelay
from .orders import HubOrders
from .ports import Ports
from .publisher import EstimatePublisher
from .reloads import REQUESTS, ReloadRelay
from .router_socket import BATCH, RouterSocket
from .samples import SampleIntake

# Seconds. A status lists every channel, so it is too costly to build at each tick. Housekeeping sends the
# heartbeat, so it must come more often than that is due.
_STATUS_EVERY, _HOUSEKEEPING_EVERY = 0.5, 0.1
# At 100 bytes a channel, a status of many goes less often. A monitor takes 2.5 s of silence for a lost bus.
_CHANNELS_A_SECOND, _STATUS_AT_LEAST_EVERY = 40_000, 1.5
# Seconds that running processes get to find a new hub. With less, stand-ins would start needlessly.
_GRACE = 2.0
# Seconds that subscribers get before queued estimates go out: several of their 50 ms retries.
_RECONNECT = 0.3


class Hub:
    """`before` is the one that has served the last plan on these ports."""

    def __init__(
        self,
        orders: HubOrders,
        supervisor: SupervisorChannel,
        ports: Ports,
        reloads: ReloadRelay,
        before: Hub | None = None,
    ) -> None:
        network = orders.network
        self._orders, self._supervisor, self._ports = orders, supervisor, ports
        self._intake = SampleIntake(orders, ports)
        self._synchronizer = self._intake.synchronizer
        self._router_socket = RouterSocket(ports.link, network, self._intake.epoch)
        self._router = self._router_socket.router
        if guard := ports.link_guard:
            self._router_socket.admits = guard.admits
            self._router.refusal = lambda process: guard.refusal(orders.hosts[process])
        self._publisher = EstimatePublisher(
            network, orders.hosts, self._synchronizer, self._router, self._intake.alarms, self._intake.epoch
        )
        # A stand-in that is catching up may send old ticks before the router opens.
        self._publisher.published = [self._intake.last_tick] * len(network.routes)
        self._forecasts = None
        if network.forecast:
            self._forecasts = relay = self._publisher.relay_forecasts(self._router_socket.send)
            self._router.on_state, self._router_socket.on_forecaster = relay.take_state, relay.take_answer
        self._reloads, self._router_socket.on_launcher = reloads, reloads.relay
        self._router.paused = self._unannounced = reloads.paused
        if before:
            self._publisher.events = before._publisher.events
            self._publisher.of_launcher = before._publisher.of_launcher
        self._select()
        self._identities: dict[int, bytes] = {}
        self._started = time.monotonic()
        self._status_at = self._housekeeping_at = 0.0
        if orders.restarts:
            self._tell("the bus was restarted")

    def serve(self) -> None:
        orders, router_socket, router = self._orders, self._router_socket, self._router
        ports, intake = self._ports, self._intake
        pause = min(20.0, max(1.0, 250 * orders.network.period))  # milliseconds: a quarter of a tick
        everything = [(socket, int(zmq.POLLIN)) for socket in (ports.samples, ports.public, ports.link)]
        busy, due, close_at = False, math.inf, 0.0
        while not (self._supervisor.disconnected or self._reloads.retiring):
            listening = router.is_open and not (intake.full and router.congested)
            timeout = 0 if busy else max(0, math.ceil(min(pause, 1000 * (due - time.monotonic()))))
            ready = dict(zmq.zmq_poll(everything if listening else everything[1:], timeout))
            now = time.monotonic()
            if ports.link in ready:
                arrived = list(router_socket.receive(now))
                # Observers that are behind wait for the relay, and can work while the hub publishes.
                if router.lag > 1:
                    router.flush(now)
                for estimates in arrived:
                    for topic, payload in self._publisher.post(estimates, now):
                        ports.publish(topic, payload)
            if ports.samples in ready:
                for frames in ports.read_samples():
                    if frames[0] == REQUESTS:
                        self._reloads.take_request(frames)
                    else:
                        intake.admit(frames, now)
            if router.is_open and (ports.samples in ready or busy or now >= close_at):
                busy = self._close_ticks(now)
                close_at = now if router.congested else now + pause / 2000
            due = router.flush(now)
            if self._forecasts:
                self._serve_forecasts(self._forecasts)
            intake.flush(now)
            if ports.public in ready:
                self._handle_subscriptions(now)
            if router.changes or now >= self._housekeeping_at:
                self._housekeeping(now)
        self._intake.save(wait=True)

    def _close_ticks(self, now: float) -> bool:
        """Returns whether there may be more."""
        for _ in range(BATCH):
            if self._router.congested or not (frame := self._intake.close(now)):
                return False
            self._router.broadcast(frame, now)
            if self._forecasts:
                self._forecasts.record.note(frame)
        return True

    def _serve_forecasts(self, relay: ForecastRelay) -> None:
        """Call it when the estimates and the frames have gone out."""
        for message in relay.outbox:
            self._ports.publish(*message)
        relay.outbox.clear()
        relay.offer()

    def _handle_subscriptions(self, now: float) -> None:
        wanted: list[bytes] = []
        for subscribed, prefix in self._ports.read_subscriptions():
            wanted.append(prefix if subscribed else b"-")
            if subscribed:
                self._intake.subscribed(prefix)
        self._select()
        if self._forecasts:
            self._forecasts.outbox += [
                one for one in self._forecasts.latest if one[0].startswith(tuple(wanted))
            ]
        if any(map(wire.NETWORK.startswith, wanted)):
            self._ports.publish(wire.NETWORK, self._publisher.description())
        if any(map(wire.STATUS.startswith, wanted)):
            self._ports.publish(wire.STATUS, self._publisher.status(now))

    def _select(self) -> None:
        """Work is done only for the topics that somebody subscribes to."""
        self._publisher.select(self._ports.wanted)
        self._intake.repeat(self._ports.wanted(wire.SAMPLES))

    def _housekeeping(self, now: float) -> None:
        synchronizer, router = self._synchronizer, self._router
        self._housekeeping_at = now + _HOUSEKEEPING_EVERY
        synchronizer.unix_offset = time.time() - time.monotonic()
        self._supervisor.heartbeat()
        self._publisher.record_statistics()
        for kind, value in self._reloads.orders():
            if kind == "event":
                self._show(value)
            elif kind == "status":
                self._publisher.of_launcher.update(value)
            elif kind == "failed":
                self._publisher.failed.add(value)
            elif kind == "died":
                process, pid = value
                if (hello := router.peers[process].hello) and hello.pid == pid:
                    router.drop(process)
        self._follow_reload()
        if not readable(self._ports.link):
            router.review(now)
        changes, router.changes = router.changes, []
        for process in dict.fromkeys(changes):
            self._note_change(process)
        if not router.is_open:
            self._consider_opening(now)
        router.flush(now)
        refused = self._ports.review(now) | {
            "not-an-observer": self._router_socket.foreign_messages,
            "bad-reload-request": self._reloads.refused,
        }
        for reason, count in refused.items():
            if count:
                synchronizer.counters.messages[reason] = count
        synchronizer.counters.events.extend(self._ports.events())
        for text in synchronizer.counters.events.take():
            self._show(text)
            self._supervisor.send(event=text)
        self._intake.save()
        if now >= self._status_at and self._ports.wanted(wire.STATUS):
            needed = len(self._orders.network.channels) / _CHANNELS_A_SECOND
            self._status_at = now + min(max(needed, _STATUS_EVERY), _STATUS_AT_LEAST_EVERY)
            self._ports.publish(wire.STATUS, self._publisher.status(now))

    def _follow_reload(self) -> None:
        router, buffer = self._router, self._synchronizer.buffer
        router.paused = self._reloads.paused
        last = (buffer.run, buffer.closed) if buffer else NEVER
        self._reloads.review(last if router.paused and router.is_open and router.settled else None)
        if self._unannounced and not router.paused:
            self._unannounced, description = False, self._publisher.description()
            for topic in (wire.NETWORK, wire.CHANGES):
                self._ports.publish(topic, description)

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
        self._publisher.published = [self._intake.resume(router, now)] * len(self._publisher.published)
        router.open()
        self._supervisor.send(ready=True)

    def _show(self, text: str) -> None:
        self._publisher.events.append({"at": time.time(), "text": text})

    def _tell(self, text: str) -> None:
        self._synchronizer.counters.events.append(text)
