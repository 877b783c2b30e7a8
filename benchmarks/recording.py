"""Whether a recording can go on for months: replay of many parts, and memory while a network is recorded.

python benchmarks/recording.py [parts] [soak]
"""

import asyncio
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from fixtures.running import COMMAND, Running
from tables import header, row
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.launchfile import examples, load
from tiersense.orchestrator.logs.part_folder import PartFolder
from tiersense.orchestrator.logs.recording_writer import RecordingWriter
from tiersense.orchestrator.logs.rotation import Extent, Rotation
from tiersense.orchestrator.monitor.app import MonitorApp
from tiersense.orchestrator.monitor.feed import Feed
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.simulation import simulate

RIG = load(examples()["rig"])
MESSAGES = 1 + sum(RIG.period / branch.period for branch in RIG.observers.walk())
TICKS, PARTS, SOAK_TICKS = 20_000, 5_000, 300_000


def steps(ticks):
    return simulate(RIG, RIG.period, duration=ticks * RIG.period, seed=0)


def record(path, folder):
    with closing(RecordingWriter(path, "rig.yaml", RIG.text, folder)) as writer:
        writer.add("network/", lay_out(design(RIG)).network.description)
        for seq, step in enumerate(steps(TICKS), 1):
            writer.add(
                "samples/rig/", {"t": step.t, "values": step.channels, "run": 0, "seq": seq, "entry": seq}
            )
            if seq % (TICKS // PARTS) == 0 and seq < TICKS:
                writer.flush()
        writer.finish()


def replay(path, output):
    """Its CPU seconds and its peak memory in MB, with the usual limit on open files."""
    process = subprocess.Popen(
        [*COMMAND, "replay", path, "-o", output],
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def parts(scratch):
    record(scratch / "whole", None)
    with closing(PartFolder(scratch / "parts", Rotation(Extent(size=1)))) as folder:
        record(scratch / "parts", folder)
    header("files", "ticks", "CPU, s", "peak memory, MB")
    for name, files in (("whole", 1), ("parts", len(list(folder.path.glob("*.mcap"))))):
        seconds, megabytes = replay(scratch / name, scratch / f"{name}.csv")
        row(f"{files:,}", f"{TICKS:,}", f"{seconds:.1f}", f"{megabytes:.0f}")
    assert (scratch / "whole.csv").read_bytes() == (scratch / "parts.csv").read_bytes()


def watch(bus):
    async def run():
        with Feed(bus) as feed:
            async with MonitorApp(feed).run_test(size=(120, 40)):
                await asyncio.Event().wait()

    asyncio.run(run())


def is_behind(report, ticks):
    """Each tick has a sample and an estimate of each observer that is due. A real plant leaves no backlog."""
    return not report or report["messages"] + report["missing"] < MESSAGES * (ticks - 500)


def soak(scratch):
    flags = "--record", scratch / "run", "--rotate", "1s", "--keep", "20MB", "--processes", 1
    with Running("rig", *flags) as network, SensorPublisher("rig", network.bus) as publisher:
        monitor = multiprocessing.get_context("spawn").Process(target=watch, args=(network.bus,), daemon=True)
        monitor.start()
        header("ticks", "parts written", "on disk, MB", "launcher, MB", "monitor, MB", "missing")
        for count, step in enumerate(steps(SOAK_TICKS), 1):
            publisher.publish(step.channels, step.t, block=True)
            while count % 500 == 0 and is_behind(report := network.status().get("recording"), count):
                time.sleep(0.05)
            if count % (SOAK_TICKS // 5) == 0:
                disk = sum(entry.stat().st_size for entry in os.scandir(scratch / "run"))
                memory = (psutil.Process(one.pid).memory_info().rss for one in (network.process, monitor))
                row(
                    f"{count:,}",
                    report["part"],
                    *(f"{n / 1e6:.1f}" for n in (disk, *memory)),
                    report["missing"],
                )
        monitor.terminate()


if __name__ == "__main__":
    for name in sys.argv[1:] or ["parts", "soak"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"parts": parts, "soak": soak}[name](Path(scratch))
