"""A whole network in one thread: the real switchboard, hosts and encoding, with queues for sockets."""

import random
from collections import defaultdict, deque
from functools import cache

import numpy as np

from fixtures import plants
from tiersense.nodes.bus import link, wire
from tiersense.nodes.core.host import Host
from tiersense.nodes.core.messages import NEVER, Hello, Roster
from tiersense.nodes.core.spec import HUB
from tiersense.nodes.hub.publisher import EstimatePublisher
from tiersense.nodes.hub.router import Router
from tiersense.nodes.intake.synchronizer import Synchronizer
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import hosted
from tiersense.orchestrator.studies.simulation import simulate

LEAVES = ["loop1", "loop2", "loop3", "loop4"]


@cache
def rig_run(ticks=400):
    launch = plants.example("rig")
    return launch, list(simulate(launch, 2.0, duration=2.0 * ticks, seed=3))


def rig_errors(published, start, end):
    """The error and the std of every vertex at each tick in [start, end), from maps with t, mean and std."""
    launch, steps = rig_run()
    index = {name: number for number, name in enumerate(launch.plant.vertices)}
    pairs = [
        (mean - steps[round(one["t"] / 2)].truth[index[state]], one["std"][state])
        for leaf in LEAVES
        for one in published[leaf]
        if start <= one["t"] / 2 < end
        for state, mean in one["mean"].items()
    ]
    return np.array(pairs).T


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


class Bench:
    """Messages on one link keep their order, as over TCP; which link moves next is random."""

    def __init__(self, launch, scheme=None, processes=None, seed=0):
        self.plan = plan = lay_out(design(launch, scheme), processes)
        network = plan.network
        self.synchronizer = Synchronizer(network.channels, network.needed, network.period, network.lateness)
        self.router = Router(network, "epoch", self._send)
        self.publisher = EstimatePublisher(network, plan.hosts, self.synchronizer, self.router)
        self.published = defaultdict(list)
        self.hosts, self.links = {}, defaultdict(deque)
        self.random, self.now, self.loss = random.Random(seed), 0.0, 0.0
        self._boots = 0
        for process in range(len(plan.hosts)):
            self.start(process)
        self.settle()
        self.router.open()
        self.settle()

    def process_of(self, observer):
        return next(route.process for route in self.plan.network.routes if observer in route.members)

    def checkpoint(self, process):
        return link.pack([(address, one.snapshot()) for address, one in self._residents(process).items()])

    def has_estimated(self, process):
        return all(one.done > NEVER for one in self._residents(process).values())

    def start(self, process, checkpoint=None):
        self._boots += 1
        host = self.hosts[process, self._boots] = Host(
            self.plan.common, self.plan.residents(process), self.plan.spares(process)
        )
        for address, snapshot in link.unpack(checkpoint) if checkpoint else ():
            host.residents[address].restore(snapshot)
        self._hello((process, self._boots))

    def kill(self, process):
        peer = next(peer for peer in self.hosts if peer[0] == process)
        del self.hosts[peer]
        self.links.pop((peer, "up"), None)
        self.links.pop((peer, "down"), None)

    def feed(self, steps, settle=True):
        for step in steps:
            for frame in self.synchronizer.feed(step.t, step.channels):
                self.router.broadcast(frame, self.now)
            self.settle(None if settle else self.random.randrange(60))

    def settle(self, most=None):
        """Move messages until none is left, or only `most` of them."""
        self.router.flush()
        while most != 0 and (busy := [key for key, queue in self.links.items() if queue]):
            most = most and most - 1
            peer, way = key = self.random.choice(busy)
            envelope = self.links[key].popleft()
            if self.random.random() >= self.loss:
                (self._to_hub if way == "up" else self._to_host)(peer, envelope)
            self.router.flush()

    def pass_time(self, seconds):
        self.now += seconds
        for peer in self.hosts:
            self._hello(peer)
        self.settle()
        self.router.review(self.now)
        self.settle()

    def _residents(self, process):
        return next(host for (number, _), host in self.hosts.items() if number == process).residents

    def _send(self, peer, envelope):
        peer = tuple(peer)
        if peer in self.hosts:
            self.links[peer, "down"].append(envelope)
        return peer in self.hosts

    def _to_hub(self, peer, envelope):
        for estimates in self.router.receive(bytes(peer), envelope, self.now):
            for topic, payload in self.publisher.post(estimates, self.now):
                self.published[topic.decode().split("/")[1]].append(wire.unpack(payload))

    def _to_host(self, peer, envelope):
        for addresses, payload, _ in link.unseal(envelope):
            message = link.decode(payload)
            self._post(peer, self.hosts[peer].deliver(addresses, message))
            if isinstance(message, Roster):
                self._hello(peer)
        for posts in self.hosts[peer].advance():
            self._post(peer, posts)

    def _hello(self, peer):
        hello = Hello(
            self.plan.network.fingerprint, "epoch", peer[0], 1, 0, False, self.hosts[peer].positions()
        )
        self._post(peer, [(HUB, hello)])

    def _post(self, peer, posts):
        if posts:
            self.links[peer, "up"].append(link.seal([link.parcel((address,), one) for address, one in posts]))


def restarting_at(tick):
    """An engine for `Replay` whose observers go through a checkpoint just before that tick."""

    def engine(plan, frames):
        host = Host(plan.common, plan.batches)
        for frame in frames:
            if frame.tick == tick:
                saved = link.unpack(link.pack([runner.snapshot() for runner in host.residents.values()]))
                host = Host(plan.common, plan.batches)
                for runner, snapshot in zip(host.residents.values(), saved, strict=True):
                    runner.restore(snapshot)
                host.deliver([], Roster([], []))  # which makes each resend its last boundary
            yield from hosted(host, [frame])

    return engine
