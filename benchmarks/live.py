"""The live network: latency against a bare echo, and a sustained rate.

python benchmarks/live.py [latency] [rate]
"""

import asyncio
import multiprocessing
import statistics
import sys
import time

import msgpack
import psutil
import zmq
import zmq.asyncio

from fixtures import plants
from fixtures.running import Running, free_bus
from tables import header, row
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.studies.simulation import simulate

LEAVES = ["loop1", "loop2", "loop3", "loop4"]
FOUR_ECHOES = "echo, through four processes side by side as for the leaves"


def rig_steps(count):
    return list(simulate(plants.example("rig"), 2.0, duration=2.0 * count))


def echo_hub(port):
    """The hub's hops and nothing else: samples out to the echoes, and their answers out to subscribers."""

    async def serve():
        context = zmq.asyncio.Context()
        sockets = [context.socket(kind) for kind in (zmq.SUB, zmq.PUB, zmq.PUB, zmq.PULL)]
        for offset, socket in enumerate(sockets):
            socket.bind(f"tcp://127.0.0.1:{port + offset}")
        samples, public, down, up = sockets
        samples.subscribe(b"")

        async def forward(source, target):
            while True:
                await target.send_multipart(await source.recv_multipart())

        await asyncio.gather(forward(samples, down), forward(up, public))

    asyncio.run(serve())


def echo(port, name):
    async def serve():
        context = zmq.asyncio.Context()
        down, up = context.socket(zmq.SUB), context.socket(zmq.PUSH)
        down.subscribe(b"")
        down.connect(f"tcp://127.0.0.1:{port + 2}")
        up.connect(f"tcp://127.0.0.1:{port + 3}")
        while True:
            _, payload = await down.recv_multipart()
            await up.send_multipart([f"estimates/{name}/".encode(), payload])

    asyncio.run(serve())


class Probe:
    def __init__(self, context, port, answers):
        self.out, self.back, self.answers, self.times = (
            context.socket(zmq.PUB),
            context.socket(zmq.SUB),
            answers,
            [],
        )
        self.out.connect(f"tcp://127.0.0.1:{port}")
        self.back.subscribe(b"estimates/loop")
        self.back.connect(f"tcp://127.0.0.1:{port + 1}")

    def time(self, step):
        """Seconds from sending a sample until each leaf's answer."""
        start, times = time.perf_counter(), []
        self.out.send_multipart([b"samples/probe/", msgpack.packb({"t": step.t, "values": step.channels})])
        while len(times) < self.answers and self.back.poll(2000):
            if b"loops" not in self.back.recv_multipart()[0]:
                times.append(time.perf_counter() - start)
        self.times += times


def latency():
    """One sample to each network in turn, 10 ms apart, so that all meet the same machine."""
    spawn, processes, ports = multiprocessing.get_context("spawn"), [], {}
    for count in (4, 1):
        ports[count] = port = int(free_bus().rsplit(":", 1)[1])
        processes += [spawn.Process(target=echo_hub, args=(port,), daemon=True)]
        processes += [spawn.Process(target=echo, args=(port, name), daemon=True) for name in LEAVES[:count]]
    for process in processes:
        process.start()
    with Running("rig") as network, Running("rig", "--processes", 1) as packed:
        context = zmq.Context()
        probes = {
            "tiersense, four leaves": Probe(context, int(network.bus.rsplit(":", 1)[1]), 4),
            "tiersense, with `--processes 1`": Probe(context, int(packed.bus.rsplit(":", 1)[1]), 4),
            FOUR_ECHOES: Probe(context, ports[4], 4),
            "echo, through one process": Probe(context, ports[1], 1),
        }
        time.sleep(3)
        for step in rig_steps(700):
            for probe in probes.values():
                probe.time(step)
                time.sleep(0.01)
        context.destroy(linger=0)
    for process in processes:
        process.kill()
    medians = {name: statistics.median(probe.times[100 * probe.answers :]) for name, probe in probes.items()}
    header("Sample to estimate", "Median, ms", "Over the four echoes")
    for name, median in medians.items():
        row(name, f"{1e3 * median:.2f}", f"{median / medians[FOUR_ECHOES]:.2f}")


def sustain(file, steps, rate, leaves):
    start = time.monotonic()
    with Running(file, timeout=300) as network:
        ready = time.monotonic() - start
        collector, children = network.collect(observers=leaves), list(network.children().values())
        with SensorPublisher("bench", network.bus) as publisher:
            start, used = time.monotonic(), sum(sum(child.cpu_times()[:2]) for child in children)
            for tick, step in enumerate(steps):
                time.sleep(max(0.0, start + tick / rate - time.monotonic()))
                publisher.publish(step.channels, step.t, block=True)
            sent = time.monotonic()
            collector.reach(steps[-1].t, leaves, 300)
        behind, used = time.monotonic() - sent, sum(sum(child.cpu_times()[:2]) for child in children) - used
        memory = [child.memory_info().rss / 2**20 for child in children]
        launcher = psutil.Process(network.process.pid).memory_info().rss / 2**20
        status = network.status()
    lost = sum(len(steps) - len(collector.estimates[name]) for name in leaves)
    dropped = sum(sum(one["dropped"].values()) for one in status["channels"].values())
    degraded = sum(one.status != "ok" for name in leaves for one in collector.estimates[name])
    print(
        f"{len(steps)} ticks at {rate} a second in {len(children) - 1} processes and the bus:",
        f"{lost} estimates lost, {degraded} not ok, {dropped} readings dropped,",
        f"{behind:.2f} s behind at the end, {1e3 * used / len(steps):.1f} ms of CPU a tick.",
        f"Ready in {ready:.1f} s.",
        f"Largest process {max(memory):.0f} MB; the launcher {launcher:.0f} MB.",
    )


def rate(seconds=60):
    sustain("rig", rig_steps(200 * seconds), 200, LEAVES)


if __name__ == "__main__":
    for study in (latency, rate):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
            print()
