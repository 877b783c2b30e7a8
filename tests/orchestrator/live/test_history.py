"""A real network's recording, through a reload, a kill and a full disk."""

import json
import shutil
import signal
import subprocess

import numpy as np
import pytest

from fixtures.running import Running
from support import tiersense, until
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.logs import open_log
from tiersense.orchestrator.logs.recorded_results import recorded_results
from tiersense.orchestrator.monitor.feed import Feed

BEFORE = """
name: rod
processes: 1
plant:
  tolerance: 0.1
  defaults: {initial: 20, initial_std: 2, disturbance: 3}
  vertices: {a: {capacitance: 100}, b: {capacitance: 400}}
  sources: [{into: a, power: heater}]
  edges:
    - {type: conduction, from: a, to: b, conductance: 5}
sensors:
  Ta: {measures: a, std: 0.2}
inputs:
  heater: {timeout: 1000}
observers:
  whole: {period: 1, vertices: [a, b]}
"""
AFTER = (
    BEFORE.replace("capacitance: 400}", "capacitance: 300}, c: {capacitance: 50}")
    .replace("sensors:", "    - {type: conduction, from: b, to: c, conductance: 2}\nsensors:")
    .replace("inputs:", "  Tc: {measures: c, std: 0.1}\ninputs:")
    .replace(
        "whole: {period: 1, vertices: [a, b]}",
        "top: {period: 5, children: {near: {period: 1, vertices: [a, b]}, far: {period: 1, vertices: [c]}}}",
    )
)


def publish(network, times, **more):
    """The heater is sent only once."""
    with SensorPublisher("daq", network.bus) as publisher:
        for t in times:
            publisher.publish({"Ta": 20 + t / 9 + 0.2 * np.sin(t), **more} | ({} if t else {"heater": 15}), t)


def reach(network, t):
    until(lambda: all(one["t"] == t for one in network.status()["observers"].values() if one["primary"]))


def stamps(path):
    with open_log(path) as log:
        return [row.t for row in log]


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """The network is reloaded after t = 12 under an open monitor, and killed as soon as it has t = 35."""
    folder = tmp_path_factory.mktemp("history")
    (file := folder / "rod.yaml").write_text(BEFORE)
    flags = "--state", folder / "state", "--record", folder / "run", "--rotate", "1s"
    with Running(file, *flags) as network, Feed(network.bus, silence=60) as feed:

        def monitored(name, t):
            feed.poll()
            state = feed.network.state(name)
            times = list(state.observer.history.series(state.column)[0]) if state else []
            return t in times and times

        publish(network, range(13))
        until(lambda: monitored("b", 12))
        file.write_text(AFTER)
        tiersense("reload", file, "--bus", network.bus)
        until(lambda: feed.poll() or "has changed" in feed.notice)
        publish(network, range(13, 31), Tc=20.1)
        until(lambda: monitored("c", 30))
        seen = list(feed.network.observers), until(lambda: monitored("b", 30))
        until(
            lambda: any(one["t"] == 30 and "c" in one["mean"] for one in recorded_results(folder / "run", 0))
        )
        publish(network, range(31, 36), Tc=20.1)
        network.stop(signal.SIGKILL)
    with Running(file, *flags) as network:
        publish(network, range(36, 41), Tc=20.1)
    return folder / "run", seen


def test_every_acknowledged_sample_is_recorded_once_through_a_reload_and_a_kill(history):
    assert stamps(history[0]) == list(range(41))


def test_an_open_monitor_follows_the_reload_and_keeps_its_trends(history):
    observers, trend = history[1]
    assert observers == ["top", "near", "far"]
    assert {12, 30} <= set(trend)


def test_a_replay_through_the_reload_gives_the_live_estimates(history, tmp_path):
    run, _ = history
    done = tiersense("replay", run, "-o", tmp_path / "out", "--status", "--parameters", tmp_path / "learnt")
    assert "the launch file changes after t = 12," in done.stderr
    replayed, compared = columns(tmp_path / "out"), set()
    assert list(replayed["time"]) == list(range(41))
    assert list(np.isnan(replayed["c"])) == [t <= 12 for t in range(41)]
    for live in recorded_results(run, None):
        for name in live["mean"] if live["t"] <= 30 else ():
            row = replayed[int(live["t"])]
            assert (row[name], row[f"{name}.std"]) == pytest.approx(
                (live["mean"][name], live["std"][name]), 1e-9
            )
            compared.add((name, live["t"]))
    assert len(compared) == 2 * 31 + 18
    assert (tmp_path / "out").read_text().splitlines()[1].endswith(",ok,,")
    assert len(columns(tmp_path / "learnt")) == 41


def test_the_other_commands_take_the_folder(history, tmp_path):
    run, out = history[0], tmp_path / "out"
    tiersense("replay", run, "-o", out, "--smooth")
    assert np.isfinite(columns(out)["c"][13:]).all()
    tiersense("forecast", run, "--horizon", 3, "-o", out)
    assert np.isfinite(columns(out)["c"]).sum() == 3
    assert "drew c" in tiersense("plot", run, "--states", "c", "-o", tmp_path / "c.svg").stderr
    assert "the first throughout" in tiersense("compare", run, "--schemes", "centralized").stderr
    assert "one process" in tiersense("replay", run, "-o", out, "--distributed", status=2).stderr
    later = shutil.copytree(run, tmp_path / "later", ignore=shutil.ignore_patterns("000001-*"))
    tiersense("replay", later, "-o", out)  # it needs the heater's only sample, which was in the first part
    assert columns(out)["time"][-1] == 40


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(
        f"mount -t tmpfs -o size=256k tmpfs '{disk}'", shell=True, capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


def test_a_full_disk_shows_in_the_monitor_and_costs_no_sample(small_disk, tmp_path):
    (file := tmp_path / "rod.yaml").write_text(BEFORE)
    with Running(file, "--record", small_disk / "run", "--keep", "1d") as network:
        publish(network, range(10))
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(300_000))
        publish(network, range(10, 200))
        until(lambda: network.status().get("recording", {}).get("state") == "paused")
        publish(network, range(200, 220))
        reach(network, 219)
        shown = " ".join(tiersense("monitor", "--once", "--bus", network.bus).stdout.split())
        assert "Recording has paused" in shown
        report = json.loads(tiersense("monitor", "--json", "--bus", network.bus).stdout)["recording"]
        assert report["problem"] == "No space left on device"
        (small_disk / "filler").unlink()
        until(lambda: "recording goes on" in network.output)
        publish(network, range(220, 230))
        assert network.output.count("has paused") == 1
    assert stamps(small_disk / "run") == list(range(230))
