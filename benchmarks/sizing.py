"""What a live network costs in CPU, memory and traffic, and how much of that falls on the bus.

python benchmarks/sizing.py [RIGS ...]

It needs `ss`, from iproute2. A rig has 39 states and 22 channels.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

from fixtures import plants
from fixtures.running import Running
from tables import header, row
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.studies.simulation import simulate

PROCESSES, WARM_UP, SECONDS = 4, 10, 30


def traffic(port):
    """The bytes so far, both ways, on the connections that the port has accepted."""
    command = ["ss", "-tinH", "state", "established", f"sport = :{port}"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return sum(map(int, re.findall(r"bytes_(?:sent|received):(\d+)", text)))


class Load:
    def __init__(self, network, publisher, leaves):
        self._publisher, self._last = publisher, f"estimates/{leaves[0]}/".encode()
        children = network.children()
        self.processes = [children.pop("the bus"), *children.values()]
        first = int(network.bus.rsplit(":", 1)[1])
        listening = {one.laddr.port for one in self.processes[0].net_connections() if one.status == "LISTEN"}
        self._ports = [first, *(listening - {first, first + 1}), first + 1]

    def run(self, steps, rate, topics):
        """For each tick: the seconds of each process, and the bytes of samples, observers and subscribers."""
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.rcvhwm, socket.rcvtimeo = 0, 120_000
            socket.connect(f"tcp://127.0.0.1:{self._ports[-1]}")
            for topic in (*topics, b"network/"):
                socket.subscribe(topic)
            while socket.recv_multipart()[0] != b"network/":
                pass
            before, start = self._counters(), time.monotonic()
            for tick, step in enumerate(steps):
                while (left := start + tick / rate - time.monotonic()) > 0:
                    if socket.poll(1 + 1000 * left):
                        socket.recv_multipart()
                self._publisher.publish(step.channels, step.t, block=True)
            while True:
                topic, payload = socket.recv_multipart()
                if topic == self._last and msgpack.unpackb(payload)["t"] >= steps[-1].t:
                    return np.split((self._counters() - before) / len(steps), [len(self.processes)])

    def _counters(self):
        return np.array([*(sum(one.cpu_times()[:2]) for one in self.processes), *map(traffic, self._ports)])


def measure(count, file):
    launch, rate = plants.rigs(count), 10 if count < 1000 else 1
    file.write_text(launch.text)
    ticks = SECONDS * rate
    steps = list(simulate(launch, 2.0, duration=2.0 * (WARM_UP + 2 * ticks)))
    start = time.monotonic()
    with (
        Running(file, "--processes", PROCESSES, timeout=900) as network,
        SensorPublisher("bench", network.bus, timeout=120) as publisher,
    ):
        ready = time.monotonic() - start
        leaves = [name for name, one in network.status()["observers"].items() if one["level"] == 1]
        load, some = Load(network, publisher, leaves), [f"estimates/{one}/".encode() for one in leaves[::50]]
        load.run(steps[:WARM_UP], rate, some)
        for first, name, topics in (
            (WARM_UP, "every 50th leaf", some),
            (WARM_UP + ticks, "all, and the status", [b"estimates/", b"status/"]),
        ):
            seconds, sizes = load.run(steps[first : first + ticks], rate, topics)
            everybody = *load.processes, psutil.Process(network.process.pid)
            memory = [one.memory_info().rss / 1e6 for one in everybody]
            row(
                f"{len(launch.names):,}",
                rate,
                name,
                f"{1e3 * seconds[1:].sum():.0f}",
                f"{1e3 * seconds[0]:.1f}",
                f"{100 * seconds[0] / seconds.sum():.0f}",
                f"{100 * seconds[1:].max() / seconds.sum():.0f}",
                ", ".join(f"{size / 1e3:.0f}" for size in sizes),
                f"{sum(memory[1:-1]):.0f}, {memory[0]:.0f}, {memory[-1]:.0f}",
                f"{ready:.0f}",
            )


if __name__ == "__main__":
    header(
        "States",
        "Ticks a second",
        "Subscribed to",
        "Observers, ms",
        "Bus, ms",
        "Bus, %",
        "Busiest other, %",
        "kB: samples, observers, subscribers",
        "MB: observers, bus, launcher",
        "Ready in, s",
    )
    with tempfile.TemporaryDirectory() as folder:
        for count in map(int, sys.argv[1:] or (26, 256, 2560)):
            measure(count, Path(folder) / "rigs.yaml")
