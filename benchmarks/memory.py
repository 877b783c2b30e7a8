"""Is memory flat over a long run? Usage: python benchmarks/memory.py [TICKS]

Sends the two-state example through the hub's door, desk and publisher and its observers, in one process, with
bad, late and wrongly stamped samples mixed in. Reads the resident size from /proc, so it needs Linux.
"""

from __future__ import annotations

import argparse
import math
import mmap
import random
from collections.abc import Iterator
from pathlib import Path

import msgpack
from threadpoolctl import threadpool_limits

from fixtures import plants
from tiersense.nodes.core.host import Host
from tiersense.nodes.hub.decoder import SampleDecoder
from tiersense.nodes.hub.publisher import EstimatePublisher
from tiersense.nodes.hub.router import Router
from tiersense.nodes.intake.live import LiveSynchronizer
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.simulation import SimulatedTick, simulate

FLAT = 1.05
"""The most by which memory may grow after the first tenth."""


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def messages(step: SimulatedTick, rng: random.Random) -> Iterator[list[bytes]]:
    """The step's row, and one time in twenty something that should not have been sent."""
    yield [b"samples/plant/", msgpack.packb({"t": step.t, "values": step.channels})]
    if rng.random() < 0.05:
        reading = step.channels["T_h1"]
        t, values = rng.choice(
            [
                (step.t - 3.5, {"T_h1": reading}),
                (step.t - 500, {"T_h1": reading}),
                (step.t + 3e7, {"T_h1": reading}),
                (step.t + 0.5, {"T_h1": 900.0}),
                (step.t, {"T_h1": math.nan, "T_h2": "off", f"typo{rng.randrange(500)}": 1}),
                (step.t, step.channels),
            ]
        )
        payload = msgpack.packb({"t": t, "values": values})
        yield [b"samples/faulty/", payload if rng.random() < 0.9 else payload[:-1]]


def main(ticks: int) -> bool:
    launch = plants.example("two-state")
    plan = lay_out(design(launch), in_process=True)
    network, everybody = plan.network, range(len(plan.batches))
    synchronizer = LiveSynchronizer(
        network.channels, network.needed, network.period, network.lateness, network.timing
    )
    decoder, host = SampleDecoder(synchronizer), Host(plan.common, plan.batches)
    publisher = EstimatePublisher(
        network, plan.hosts, synchronizer, Router(network, "epoch", lambda *_: True)
    )
    rng, published, sizes = random.Random(0), 0, []
    for tick, step in enumerate(simulate(launch, network.period, duration=ticks * network.period), 1):
        now = step.t / 50
        for frames in messages(step, rng):
            decoder.admit(frames, now)
        while frame := synchronizer.close(now):
            host.deliver(everybody, frame)
            for posts in host.advance():
                published += sum(1 for _, estimates in posts for _ in publisher.post(estimates, now))
        if tick % 25 == 0:
            publisher.status(now)
        if tick % (ticks // 10) == 0:
            sizes.append(resident_mb())
            print(f"{tick:>9} ticks  {sizes[-1]:6.1f} MB", flush=True)
    drops = {
        reason: int(counts.sum()) for reason, counts in synchronizer.counters.dropped.items() if counts.any()
    }
    print(
        f"{published} estimates in {synchronizer.run + 1} run(s); "
        f"dropped {drops | synchronizer.counters.messages}"
    )
    print(f"resident size at the end: {sizes[-1] / sizes[0]:.3f} times that after the first tenth")
    return sizes[-1] < FLAT * sizes[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ticks", type=int, nargs="?", default=1_000_000)
    with threadpool_limits(1):
        raise SystemExit(not main(max(parser.parse_args().ticks, 10)))
