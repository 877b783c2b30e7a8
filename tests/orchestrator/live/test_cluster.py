"""`launch --ray`, on a real Ray cluster. The head node offers no CPU, and the others two each."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest

from bench import LEAVES
from fixtures import plants
from fixtures.namespaces import inside
from fixtures.ray_cluster import ADDRESSES, HEAD, ray_cluster
from fixtures.running import Running
from support import COMMAND, ROOT, table, tiersense, until
from tiersense.graphs.errors import InputError
from tiersense.nodes import SensorPublisher, checkpoint
from tiersense.nodes.bus.sockets import Address
from tiersense.nodes.hub.router import BACKLOG_FRAMES
from tiersense.orchestrator.live.cluster import connection
from tiersense.orchestrator.monitor import snapshot

BUS = "tcp://10.77.0.1:9871"


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster() as made:
        for node, cpus in {"head": 0, "east": 2, "west": 2}.items():
            made.start(node, cpus)
        yield made


def refusal(cluster, *flags, node="head", bus=BUS, prefix=(), **variables):
    command = [*prefix, *COMMAND, "launch", "rig", "--bus", bus, "--insecure", *map(str, flags)]
    done = subprocess.run(
        [*cluster.on(node, **variables), *command], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return " ".join(done.stderr.split())


def observers_on(cluster, node):
    found = []
    for pid in cluster.pids(node):
        with suppress(psutil.Error):
            if "tiersense.nodes.worker" in psutil.Process(pid).cmdline():
                found.append(pid)
    return found


def saved_ticks(folder):
    """The latest tick in the checkpoint of each observers' process."""
    stored = [checkpoint.read(path).state for path in folder.glob("[0-9]*.checkpoint")]
    return [max(snapshot["tick"] for _, _, snapshot in one["batches"]) for one in stored]


@pytest.mark.hosts
def test_a_cluster_that_cannot_run_the_network_is_refused_with_the_reason(cluster, tmp_path):
    assert "No Ray cluster answers at 10.77.0.2:6379" in refusal(cluster, "--ray", "10.77.0.2:6379")
    few = refusal(cluster, "--ray", HEAD)
    assert "7 processes need a CPU each, but the Ray cluster has 4 free" in few
    assert "--processes 4" in few
    (tmp_path / "token").write_text("not the cluster's")
    assert "token" in refusal(cluster, "--ray", HEAD, RAY_AUTH_TOKEN_PATH=tmp_path / "token")


@pytest.mark.hosts
def test_the_numbers_are_a_replays_after_a_hang_and_a_nodes_death_and_a_reload_keeps_the_state(
    cluster, tmp_path
):
    # The bus has forgotten the first ticks by then, so only a checkpoint can give the right numbers.
    first = BACKLOG_FRAMES + 100
    log, keys, state = tmp_path / "log.csv", cluster.private / "keys", cluster.private / "state"
    tiersense("keys", keys)
    tiersense("simulate", "rig", "-o", log, "--duration", 2 * (first + 80))
    tiersense("replay", "rig", log, "-o", tmp_path / "expected.csv", "--processes", 2)
    rows, expected = table(log), table(tmp_path / "expected.csv")
    (file := cluster.private / "rig.yaml").write_text(plants.example("rig").text)
    flags = ["--ray", HEAD, "--processes", 2, "--keys", keys, "--state", state]

    def feed(start, end, *, wait=True):
        with SensorPublisher("rig", BUS, keys=keys) as publisher:
            for row in range(start, end):
                values = {name: column[row] for name, column in rows.items() if name in channels}
                publisher.publish(values, rows["time"][row], block=True)
        collector.reach(rows["time"][end - 1], LEAVES, 120)
        # Ticks that a process does again lack its neighbours' boundaries, and would differ a little.
        until(lambda: not wait or saved_ticks(state) == [end - 1] * 2)

    def pids():
        return {one["pid"] for one in snapshot(BUS, 20, keys=keys)["observers"].values()}

    def replaced(old):
        return until(lambda: pids().isdisjoint({None, *old}), 120)

    with (
        inside(cluster.spaces["head"]),
        Running(file, *flags, bus=BUS, prefix=cluster.on("head"), timeout=120) as network,
    ):
        channels = snapshot(BUS, 20, keys=keys)["channels"]
        assert pids() == {*observers_on(cluster, "east"), *observers_on(cluster, "west")}
        assert len(pids()) == 2 and not observers_on(cluster, "head")
        collector = network.collect(keys=keys)
        feed(0, first)

        os.kill(hung := min(pids()), signal.SIGSTOP)
        replaced([hung])
        assert f"(pid {hung}) gave no sign of life" in network.output
        feed(first, first + 20)

        dead, alive = sorted(["east", "west"], key=lambda node: -len(observers_on(cluster, node)))
        lost = observers_on(cluster, dead)
        cluster.kill(dead)
        replaced(lost)
        assert pids() == set(observers_on(cluster, alive))
        assert f"was lost with its Ray actor on the node {ADDRESSES[dead]}" in network.output
        feed(first + 20, first + 60, wait=False)

        # The cluster has no CPU to spare now, so the new processes need those of the old.
        old = pids()
        file.write_text(file.read_text().replace("capacitance: 9000", "capacitance: 9001"))
        subprocess.run([*COMMAND, "reload", file, "--bus", BUS, "--keys", keys], check=True, timeout=120)
        replaced(old)
        assert pids() == set(observers_on(cluster, alive))
        feed(first + 60, first + 80, wait=False)
        assert network.stop(signal.SIGTERM) == 0
        assert "Traceback" not in network.output

    assert saved_ticks(state) == [first + 79] * 2
    assert not observers_on(cluster, alive) and not list(cluster.files(alive).glob("tiersense-*"))
    for leaf in LEAVES:
        estimates = collector.estimates[leaf]
        assert [one.t for one in estimates] == expected["time"].tolist()
        for name in estimates[0].mean:
            for part, column in [("mean", name), ("std", f"{name}.std")]:
                got = [getattr(one, part)[name] for one in estimates]
                np.testing.assert_allclose(got[:-20], expected[column][:-20], atol=1e-9, rtol=0)
                np.testing.assert_allclose(got[-20:], expected[column][-20:], atol=0.01, rtol=0)


@pytest.mark.hosts
def test_a_node_with_another_release_is_named(cluster, tmp_path):
    for package in ("graphs", "nodes", "orchestrator"):
        shutil.copytree(ROOT / package, tmp_path / "tiersense" / package)
    with (tmp_path / "tiersense" / "nodes" / "worker.py").open("a") as file:
        file.write("HELLO_EVERY = 0.3\n")
    node = next((node for node in ("east", "west") if not cluster.pids(node)), "east")
    cluster.kill(node)
    cluster.start(node, 2, PYTHONPATH=tmp_path)
    named = re.findall(r"(\S+) has another release", refusal(cluster, "--ray", HEAD, "--processes", 2))
    assert named == [ADDRESSES[node]]


@pytest.mark.hosts
def test_a_machine_that_is_no_node_is_told_how_to_become_one(cluster):
    cluster.kill("west")
    flags = ["--ray", HEAD, "--processes", 1]
    alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]  # Ray looks for a node's process
    said = refusal(cluster, *flags, node="west", bus="10.77.0.3:9871", prefix=alone)
    assert f"ray start --address {HEAD}" in said


@pytest.mark.parametrize(
    ("address", "bus", "problem"),
    [
        *((one, "0.0.0.0", "not the address") for one in ("", "local", "auto", "ray://head:10001", "head:0")),
        (HEAD, "127.0.0.1", "on loopback"),
        (HEAD, "0.0.0.0", r"needs the extra `ray`"),
    ],
)
def test_a_request_that_cannot_work_is_refused_before_ray_is_loaded(address, bus, problem, monkeypatch):
    monkeypatch.setattr(connection, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=problem):
        connection.check_request(address, Address(bus, 9871))
