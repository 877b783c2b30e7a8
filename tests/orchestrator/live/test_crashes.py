"""Real processes are killed, stopped and starved of their checkpoints."""

import shutil
import signal
from functools import partial

import numpy as np
import pytest

from bench import LEAVES, rig_errors, rig_run, rms
from fixtures.running import Running
from support import ROOT, tiersense, until
from tiersense.nodes import SensorPublisher, checkpoint
from tiersense.orchestrator.planning import design, lay_out
from tiersense.orchestrator.studies.replay import Replay

SAMPLES = ROOT / "tests" / "samples"


def feed(network, steps):
    with SensorPublisher("rig", network.bus) as publisher:
        for step in steps:
            publisher.publish(step.channels, step.t)


def as_maps(collector):
    return {name: [vars(one) for one in estimates] for name, estimates in collector.estimates.items()}


def undisturbed_rmse(start, end):
    launch, steps = rig_run()
    ticks = list(
        Replay(lay_out(design(launch), in_process=True)).run((step.t, step.channels) for step in steps[:end])
    )
    return rms([tick.mean - step.truth for tick, step in zip(ticks[start:], steps[start:end], strict=True)])


def test_any_killed_process_comes_back_and_the_estimates_recover():
    _, steps = rig_run()
    with Running("rig") as network:
        collector = network.collect()
        feed(network, steps[:60])
        collector.reach(steps[59].t, LEAVES)
        for number, name in enumerate(["loop4", "loops23", "system", "the bus"]):
            start = 60 + 60 * number
            victim = network.children()[name]
            victim.kill()
            until(lambda: f"(pid {victim.pid}) died" in network.output)  # noqa: B023
            feed(network, steps[start : start + 10])
            if name != "the bus":
                collector.reach(steps[start + 9].t, LEAVES)
            until(partial(network.has_replaced, name, victim))
            feed(network, steps[start + 10 : start + 60])
            collector.reach(steps[start + 59].t, LEAVES)
            assert f"{name} (pid {victim.pid}) died" in network.output
        feed(network, steps[300:361])
        collector.reach(steps[360].t, [*LEAVES, "system"])
        status = network.status()

    for leaf in LEAVES:
        # A subscriber that is slow to find the new bus may miss its first ticks, but it knows.
        times = [one.t for one in collector.estimates[leaf]]
        assert times == [step.t for step in steps[:361] if step.t in times or not 480 <= step.t < 500]
        assert 361 - len(times) <= collector.subscriber.missed
    for name in ("loop4", "loops23", "system"):
        assert "restarted" in {one.status for one in collector.estimates[name]}
        assert status["observers"][name]["restarts"] == 1
    assert "restarted" not in {one.status for one in collector.estimates["loop1"]}
    assert {one["status"] for one in status["observers"].values()} == {"ok"}
    assert rms(rig_errors(as_maps(collector), 60, 360)[0]) < 1.2 * undisturbed_rmse(60, 360)


def test_a_hung_leaf_is_covered_then_killed_and_restarted():
    _, steps = rig_run()
    with Running("rig") as network:
        collector = network.collect()
        feed(network, steps[:20])
        collector.reach(steps[19].t, LEAVES)
        victim = network.children()["loop2"]
        victim.suspend()
        # The launcher is paused meanwhile, or its restart would race with the parent's cover.
        network.process.send_signal(signal.SIGSTOP)
        try:
            feed(network, steps[20:40])
            collector.reach(steps[39].t, LEAVES)
        finally:
            network.process.send_signal(signal.SIGCONT)
        until(lambda: network.has_replaced("loop2", victim))
        assert "no sign of life" in network.output
    assert {one.status for one in collector.estimates["loop2"][20:40]} == {"covered"}


def test_restarts_back_off_and_stop_at_the_limit():
    with Running("two-state", "--max-restarts", 2) as network:
        name = next(name for name, one in network.status()["observers"].items() if one["level"] == 2)
        for _ in range(2):
            victim = network.children()[name]
            victim.kill()
            until(partial(network.has_replaced, name, victim))
        network.children()[name].kill()
        until(lambda: network.status()["observers"][name]["status"] == "failed")
        assert "restarting in 0.1 s" in network.output
        assert "giving up after 2 restarts" in network.output
        assert name not in network.children()


def test_after_a_power_cut_the_network_resumes_from_its_state_folder(tmp_path):
    _, steps = rig_run()
    with Running("rig", "--state", tmp_path) as network:
        collector = network.collect()
        feed(network, steps[:98])
        collector.reach(steps[97].t, LEAVES)
        until(lambda: len(list(tmp_path.glob("*.checkpoint"))) == 8)
        # Checkpoints are written in the background. The first change may be a write that was under way,
        # but the second is of a recent tick.
        files = [path for name in ("bus", *LEAVES) for path in tmp_path.glob(f"*{name}.checkpoint")]
        assert len(files) == 5
        for step in steps[98:100]:
            before = {path: path.read_bytes() for path in files}
            feed(network, [step])
            until(lambda: all(path.read_bytes() != old for path, old in before.items()))  # noqa: B023
        assert (
            "another launcher"
            in tiersense("launch", "rig", "--state", tmp_path, "--bus", network.bus, status=2).stderr
        )
        network.stop(signal.SIGKILL)
    (torn,) = tmp_path.glob("*loops23*")
    torn.write_bytes(torn.read_bytes()[:200])

    with Running("rig", "--state", tmp_path) as network:
        after = network.collect()
        feed(network, steps[140:260])
        after.reach(steps[259].t, LEAVES)
        assert "torn or damaged, and was set aside" in network.output
    first = after.estimates["loop1"][0]
    assert (first.status, first.run) == ("restarted", 0)
    assert max(first.std.values()) < 1  # an observer that had started afresh would have 3
    assert "predicting" in {one.status for one in after.estimates["loop1"] if first.t < one.t < steps[140].t}
    assert rms(rig_errors(as_maps(after), 200, 260)[0]) < 1.2 * undisturbed_rmse(200, 260)


def test_checkpoints_of_format_1_open(tmp_path):
    """The sample was stopped after t = 9, with a known state: see its launch file."""
    state = shutil.copytree(SAMPLES / "checkpoints-1", tmp_path / "state")
    with Running(state / "launch.yaml", "--state", state) as network:
        estimates = network.collect().estimates["cold"]
        with SensorPublisher("bench", network.bus) as publisher:
            publisher.publish({"heater": 10}, 10)
        until(lambda: estimates)
        assert "set aside" not in network.output
    assert (estimates[0].t, estimates[0].status) == (10, "restarted")
    assert estimates[0].mean["b"] == pytest.approx(30, abs=0.5)
    assert np.isfinite(estimates[0].std["b"])


def test_a_stale_input_stays_stale_when_the_bus_restarts_and_when_the_state_resumes(tmp_path):
    (tmp_path / "pot.yaml").write_text(
        "plant:\n"
        "  vertices: {pot: {capacitance: 100, initial: 20, initial_std: 1, disturbance: 1}}\n"
        "  sources: [{into: pot, power: heater}]\n"
        "sensors: {T: {measures: pot, std: 0.1}}\n"
        "observers: {only: {period: 1, vertices: [pot]}}\n"
    )
    saved = tmp_path / "state" / "bus.checkpoint"

    def status_after(network, times):
        with SensorPublisher("bench", network.bus) as publisher:
            for t in times:
                publisher.publish({"T": 20, "heater": 0} if t < 15 else {"T": 20}, t)
        until(lambda: checkpoint.read(saved).state["key"][1] == times[-1])
        until(lambda: network.status()["observers"]["only"]["t"] == times[-1])
        return network.status()["observers"]["only"]["status"]

    with Running(tmp_path / "pot.yaml", "--state", saved.parent) as network:
        assert status_after(network, range(30)) == "stale-input"
        told = "the input 'heater' is stale at t = 25, with no sample since t = 14"
        until(lambda: told in [event["text"] for event in network.status()["events"]])
        victim = network.children()["the bus"]
        victim.kill()
        until(partial(network.has_replaced, "the bus", victim))
        assert status_after(network, range(30, 33)) == "stale-input"
    with Running(tmp_path / "pot.yaml", "--state", saved.parent) as network:
        assert status_after(network, range(33, 40)) == "stale-input"
