"""The real commands, processes and sockets, while all goes well."""

import json
import signal
import subprocess

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from bench import LEAVES, rig_run
from fixtures.running import Running, free_bus, is_free
from support import COMMAND, shared, table, tiersense, until
from tiersense.nodes import SensorPublisher


def port_of(bus):
    return int(bus.rsplit(":", 1)[1])


def test_a_live_run_equals_the_replay_and_so_does_its_recording(tmp_path):
    log, recording = tmp_path / "log.csv", tmp_path / "run.mcap"
    tiersense("simulate", "rig", "-o", log, "--duration", 240)
    tiersense("replay", "rig", log, "-o", tmp_path / "expected.csv")
    expected = table(tmp_path / "expected.csv")
    with Running("rig", "--record", recording, fresh=True) as network:
        collector = network.collect()
        tiersense("publish", log, "--bus", network.bus, "--speed", 50)
        collector.reach(238, LEAVES)
        status = json.loads(tiersense("monitor", "--bus", network.bus, "--once", "--json").stdout)
        processes = network.children()
        assert network.stop() == 0

    for leaf in LEAVES:
        estimates = collector.estimates[leaf]
        assert [one.t for one in estimates] == expected["time"].tolist()
        for state in estimates[0].mean:
            np.testing.assert_allclose(
                [one.mean[state] for one in estimates], expected[state], atol=1e-9, rtol=0
            )
            np.testing.assert_allclose(
                [one.std[state] for one in estimates], expected[f"{state}.std"], atol=1e-9, rtol=0
            )
    assert [one.t for one in collector.estimates["system"]] == [0, 60, 120, 180]
    assert {name: one["pid"] for name, one in status["observers"].items()} == {
        name: process.pid for name, process in processes.items() if name != "the bus"
    }
    assert {one["status"] for one in status["observers"].values()} == {"ok"}
    assert all(one["received"] == 120 and not one["dropped"] for one in status["channels"].values())

    tiersense("replay", recording, "-o", tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "expected.csv").read_text()


def test_the_measured_motor_is_estimated_live_as_well_as_by_one_filter():
    log = shared("data/motor/id_6.csv")
    rows = len(log.read_text().splitlines()) - 1
    with Running(shared("data/motor/motor.yaml"), "--processes", 1) as network:
        tiersense("publish", log, "--dt", 1, "--bus", network.bus, "--speed", 0)
        until(lambda: all(one["count"] == rows for one in network.status()["validation"].values()), 60)
        scores = network.status()["validation"]
        screen = tiersense("monitor", "--bus", network.bus, "--once").stdout
    assert len(scores) == 8
    assert np.sqrt(np.mean([one["rmse"] ** 2 for one in scores.values()])) < 1.05 * 1.553
    assert "rotor" in screen


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_launchers_end_leaves_no_process_and_no_bound_port(how):
    with Running("two-state", fresh=how == signal.SIGKILL) as network:
        children = list(network.children().values())
        assert len(children) == 4
        if how == signal.SIGKILL:
            children[-1].suspend()
        assert network.stop(how) == (-how if how == signal.SIGKILL else 0)

        def gone(child):
            try:
                return child.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        until(lambda: all(map(gone, children)))
        assert "Traceback" not in network.output
    until(lambda: is_free(port_of(network.bus)) and is_free(port_of(network.bus) + 1))


def test_a_port_in_use_is_a_clear_error():
    bus = free_bus()
    with zmq.Context() as context, context.socket(zmq.PUB) as squatter:
        squatter.bind(f"tcp://127.0.0.1:{port_of(bus) + 1}")
        done = tiersense("launch", "two-state", "--bus", bus, status=1)
    assert f"Port {port_of(bus) + 1} on 127.0.0.1 is in use" in done.stderr
    assert "ready" not in done.stdout


def test_bare_sockets_take_part_and_rubbish_is_counted_but_harms_nothing():
    _, steps = rig_run()
    with Running("rig", "--processes", 2) as network, zmq.Context() as context:
        with context.socket(zmq.XPUB) as out, context.socket(zmq.SUB) as back:
            back.subscribe(b"estimates/loop1/")
            back.subscribe(b"status/")
            back.connect(f"tcp://127.0.0.1:{port_of(network.bus) + 1}")
            back.rcvtimeo = out.rcvtimeo = 20_000
            back.recv_multipart()
            out.connect(network.bus)
            out.recv()
            for tick, step in enumerate(steps[:40]):
                values = step.channels | {
                    20: {"T_tank1": float("nan"), "load1": "high", "\x1b[2Jnobody": 1},
                    25: {"T_tank2": 5000.0},
                }.get(tick, {})
                out.send_multipart([b"samples/bare/", msgpack.packb({"t": step.t, "values": values})])
                if tick == 10:
                    out.send_multipart([b"samples/bare/", b"\xc1"])
                    out.send_multipart([b"samples/bare/", bytes(3_000_000)])
                    out.send_multipart([b"estimates/loop1/", msgpack.packb({"t": 1e9, "mean": {}})])
            estimates = []
            while len(estimates) < 40:
                topic, payload = back.recv_multipart()
                estimates += [msgpack.unpackb(payload)] * (topic != b"status/")
        until(lambda: network.status()["observers"]["loop2"]["t"] == steps[39].t)
        status = network.status()

    assert [one["t"] for one in estimates] == [step.t for step in steps[:40]]
    assert estimates[-1]["mean"]["tank1"] == pytest.approx(steps[39].truth[0], abs=0.3)
    assert status["dropped"] == {"not-msgpack": 1, "oversize": 1, "wrong-topic": 1}
    assert {name: one["dropped"] for name, one in status["channels"].items() if one["dropped"]} == {
        "T_tank1": {"not-finite": 1},
        "load1": {"not-a-number": 1},
        "T_tank2": {"spike": 1},
        "?[2Jnobody": {"unknown-channel": 1},
    }


def test_a_subscriber_that_never_reads_slows_nobody():
    with Running("two-state", "--processes", 1) as network, zmq.Context() as context:
        channels = {name: 1.0 for name, one in network.status()["channels"].items() if one["role"] == "input"}
        collector = network.collect(
            observers=[
                leaf := next(name for name, one in network.status()["observers"].items() if one["level"] == 1)
            ]
        )
        with context.socket(zmq.SUB) as asleep, SensorPublisher("fast", network.bus, timeout=60) as publisher:
            asleep.rcvhwm, asleep.rcvbuf, asleep.linger = 1, 1024, 0
            asleep.subscribe(b"")
            asleep.connect(f"tcp://127.0.0.1:{port_of(network.bus) + 1}")
            assert asleep.poll(20_000)
            for t in range(4000):
                publisher.publish(channels, t, block=True)
            collector.reach(3999, [leaf], 60)
    assert len(collector.estimates[leaf]) == 4000


def test_the_wall_clock_ticks_through_silence_on_lines_from_standard_input(tmp_path):
    (tmp_path / "wall.yaml").write_text("""
clock: wall
plant: {vertices: {tank: {capacitance: 10, initial: 20, disturbance: 5}}}
sensors: {T: {measures: tank, std: 0.1}}
observers: {only: {period: 0.05, vertices: [tank]}}
""")
    with Running(tmp_path / "wall.yaml") as network:
        estimates = network.collect().estimates["only"]
        command = [*COMMAND, "publish", "-", "--bus", network.bus]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as publisher:
            print('{"T": 25}', file=publisher.stdin, flush=True)
            until(lambda: estimates and abs(estimates[-1].mean["tank"] - 25) < 0.1)
        heard = len(estimates)
        until(lambda: len(estimates) > heard + 10)
    assert estimates[-1].status == "predicting"
    assert estimates[-1].std["tank"] > estimates[heard].std["tank"]
    np.testing.assert_allclose(np.diff([one.t for one in estimates]), 0.05, atol=1e-5)


def test_publish_does_not_sleep_through_a_leap_in_the_stamps(tmp_path):
    (tmp_path / "log.csv").write_text("time,u1,u2\n1700000000,0,0\n0,0,0\n")
    with Running("two-state", "--processes", 1) as network:
        told = tiersense("publish", tmp_path / "log.csv", "--bus", network.bus).stderr
    assert "leap from 0 to 1700000000" in told


def test_commands_say_so_when_no_network_is_there(tmp_path):
    bus = free_bus()
    (tmp_path / "log.csv").write_text("time,T\n0,1\n")
    commands = [["monitor", "--once"], ["publish", tmp_path / "log.csv"]]
    runs = [
        subprocess.Popen([*COMMAND, *command, "--bus", bus], stderr=subprocess.PIPE, text=True)
        for command in commands
    ]
    for run in runs:
        assert f"No network answers at {bus}" in run.communicate(timeout=30)[1]
        assert run.returncode == 1


def test_the_demo_runs_to_a_summary_without_a_terminal():
    summary = tiersense("demo").stdout.splitlines()[-1]
    assert summary.startswith("rig: 39 states from 9 sensors")
    assert float(summary.split("RMSE is ")[1].split(",")[0]) < 0.05
