"""`tiersense reload`, with real processes and a publisher that goes on sending."""

import csv
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from random import Random

import numpy as np
import psutil
import pytest

import forked
from fixtures import changes, plants
from fixtures.running import Running, free_bus
from support import tiersense, until
from tiersense.nodes import SensorPublisher
from tiersense.nodes.bus import wire
from tiersense.nodes.bus.listener import Listener
from tiersense.orchestrator.launchfile import loads
from tiersense.orchestrator.studies.simulation import simulate

ROD = changes.document(plants.chain(12)) | {
    "observers": {
        "top": {
            "period": 4,
            "children": {
                "left": {"period": 2, "vertices": [f"c{cell}" for cell in range(6)], "overlap": 2},
                "right": {"period": 4, "vertices": [f"c{cell}" for cell in range(6, 12)], "overlap": 2},
            },
        }
    }
}
ROWS = [(one.t, one.channels) for one in simulate(loads(json.dumps(ROD)), 2.0, duration=20_000, seed=1)]


def write(path, file):
    path.write_text(json.dumps(file, indent=1))
    return path


def spread(file):
    top = file["observers"]["top"]
    top["host"], top["children"]["right"]["host"] = "desk", "east"


def move_the_cut(file):
    leaves = file["observers"]["top"]["children"]
    leaves["left"]["vertices"].append(leaves["right"]["vertices"].pop(0))


def edit(file):
    changes.capacitance(1.3)(file)
    move_the_cut(file)
    file["sensors"]["spare"] = {"measures": "c0", "std": 0.1, "fuse": False}


@contextmanager
def publishing(bus, sent, pause=0.01, **options):
    """Sends further rows all the while, and adds them to `sent`. The last one is at a tick of both leaves."""
    done = threading.Event()

    def send():
        while not (done.wait(pause) and len(sent) % 2):
            t, values = ROWS[len(sent)]
            publisher.publish(values, t)
            sent.append((t, values))

    with SensorPublisher("bench", bus, **options) as publisher:
        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def reload(file, network, *flags, status=0):
    return tiersense("reload", file, "--bus", network.bus, *flags, status=status)


def time_of(done):
    return float(done.stdout.rpartition("t = ")[2])


def assert_equal(collector, expected, within=1e-7):
    """Every estimate of the leaves has come once, with the numbers of a run in one process."""
    got = [
        ((one.t, state), [one.mean[state], one.std[state]])
        for leaf in ("left", "right")
        for one in collector.estimates[leaf]
        for state in one.mean
    ]
    assert sorted(key for key, _ in got) == sorted(expected)
    np.testing.assert_allclose([pair for _, pair in got], [expected[key][:2] for key, _ in got], atol=within)


def carried_over(old, new, sent, after):
    first = changes.Run(changes.planned(old)).feed([row for row in sent if row[0] <= after])
    second = first.reloaded(changes.planned(new)).feed([row for row in sent if row[0] > after])
    return first.estimates | second.estimates


def test_an_edit_is_applied_with_no_sample_lost_and_lasts_over_restarts(tmp_path):
    file, recording, sent = write(tmp_path / "rod.yaml", ROD), tmp_path / "run.mcap", []
    new = changes.changed(ROD, edit) | {"forecast": {"horizon": 40}}
    with Running(file, "--record", recording) as network, Listener(network.bus, [wire.CHANGES]) as listener:
        collector, before = network.collect(), network.children()
        with publishing(network.bus, sent):
            collector.reach(20, ["left", "right"])
            file.write_text(file.read_text().replace('"capacitance"', '"capacity"', 1))
            refusal = reload(file, network, status=2).stderr
            assert f"{file}:" in refusal and "Did you mean 'capacitance'?" in refusal
            assert "differs" in reload(write(tmp_path / "other.yaml", new), network, status=2).stderr
            assert network.children() == before

            done = reload(write(file, new), network)
            assert "restored by name: 12 of 12 states, 2 of 2 inputs" in done.stderr
            assert network.children()["the bus"] == before["the bus"]
            collector.reach(time_of(done) + 20, ["left", "right"])
        collector.reach(sent[-1][0], ["left", "right"])
        expected = carried_over(ROD, new, sent, time_of(done))
        assert_equal(collector, expected)
        assert "spare" in listener.receive(20)[1]["channels"]
        assert until(lambda: network.status()["forecast"]["t"]) > time_of(done)

        for name in ("the bus", "left"):
            victim = network.children()[name]
            victim.kill()
            until(lambda name=name, victim=victim: network.has_replaced(name, victim))
        with publishing(network.bus, later := list(sent)):
            until(lambda: collector.estimates["left"][-1].t > sent[-1][0] + 20)
        assert "c6" in collector.estimates["left"][-1].mean and len(later) > len(sent)
        assert "spare" in network.status()["channels"] and "set aside" not in network.output

    tiersense("replay", recording, "-o", tmp_path / "again.csv")
    rows = csv.DictReader((tmp_path / "again.csv").read_text().splitlines())
    replayed = {float(row["time"]): float(row["c3"]) for row in rows}
    assert [replayed[t] for t, _ in sent] == pytest.approx([expected[t, "c3"][0] for t, _ in sent], abs=1e-7)


ESTIMATOR = """
import os, sys
import helper
from tiersense.nodes.estimators.kalman import ExtendedKalmanFilter

made = []

class Own(ExtendedKalmanFilter):
    def __init__(self, model, dies=False):
        super().__init__(model)
        made.append(self)
        # A process makes it once on standby, and again when the old plan has stopped.
        if dies and len(made) == 2 and sys.argv[-1] == "left":
            os._exit(3)
"""


def test_the_old_plan_goes_on_if_the_new_one_cannot_start(tmp_path):
    def own(**options):
        estimator = {"type": "own.py:Own", **options}
        return lambda file: file["observers"]["top"]["children"]["left"].update(estimator=estimator)

    (tmp_path / "own.py").write_text(ESTIMATOR)
    (tmp_path / "helper.py").write_text("")
    old, sent = changes.changed(ROD, own()), []
    file = write(tmp_path / "rod.yaml", old)
    with Running(file, "--state", tmp_path / "state") as network:
        collector, before = network.collect(), network.children()
        with publishing(network.bus, sent):
            collector.reach(20, ["left", "right"])
            (tmp_path / "helper.py").write_text("def broken(")
            assert "could not start: SyntaxError" in reload(file, network, status=1).stderr
            assert network.children() == before

            (tmp_path / "helper.py").write_text("")
            new = changes.changed(
                changes.changed(changes.changed(ROD, edit), changes.slower(1.5)), own(dies=True)
            )
            assert "ended with status 3" in reload(write(file, new), network, status=1).stderr
            assert network.children()["the bus"] == before["the bus"]
        collector.reach(sent[-1][0], ["left", "right"])
        assert "spare" not in network.status()["channels"]
    plan = changes.planned(old, tmp_path / "rod.yaml")
    # As after a restart of the bus, the first step holds boundary values that are a tick old.
    assert_equal(collector, changes.Run(plan).feed(sent).estimates, within=0.02)


def test_all_hosts_change_together_and_only_for_a_key_with_the_right(tmp_path):
    def launch(host):
        flags = "--host", host, "--keys", keys / host.replace("desk", "bus"), "--state", tmp_path / host
        return Running(files[host], *flags, bus=bus, wait=False)

    old, keys, bus, sent = changes.changed(ROD, spread), tmp_path / "keys", free_bus(), []
    new, files = changes.changed(old, edit), {host: tmp_path / f"{host}.yaml" for host in ("desk", "east")}
    tiersense("keys", keys, "east", "west", "laptop")
    with ExitStack() as stack:
        desk, east = (write(files[host], old) and stack.enter_context(launch(host)) for host in files)
        for one in (desk, east):
            one.wait_until_ready()
        collector = desk.collect(keys=keys / "laptop")
        with publishing(bus, sent, keys=keys / "laptop"):
            collector.reach(20, ["left", "right"])
            write(files["desk"], new)
            assert (
                "lacks the role 'reload'"
                in reload(files["desk"], desk, "--keys", keys / "laptop", status=1).stderr
            )
            refusal = reload(files["desk"], desk, "--keys", keys / "bus", status=2).stderr
            assert "on the host 'east'" in refusal and "differs" in refusal
            write(files["east"], new)
            done = reload(files["desk"], desk, "--keys", keys / "bus")
        collector.reach(sent[-1][0], ["left", "right"])
        assert_equal(collector, carried_over(old, new, sent, time_of(done)))

        # As systemd would: the host's file and its checkpoints are both of the new plan.
        assert east.stop() == 0
        again = stack.enter_context(launch("east"))
        again.wait_until_ready()
        assert "restored by name" not in again.output and "set aside" not in again.output

        new["observers"]["top"]["children"]["right"]["host"], files["west"] = "west", tmp_path / "west.yaml"
        for file in files.values():
            write(file, new)
        assert "launch the host 'west'" in reload(files["desk"], desk, "--keys", keys / "bus").stderr
        stack.enter_context(launch("west")).wait_until_ready()
        with publishing(bus, later := list(sent), keys=keys / "laptop"):
            collector.reach(sent[-1][0] + 4, ["right"])
    last, first = (
        next(one for one in collector.estimates["right"] if one.t == later[at][0])
        for at in (len(sent) - 1, len(sent) + 1)
    )
    assert first.std["c11"] < 1.1 * last.std["c11"] < 1  # at a start it is 3


@pytest.mark.hosts
@pytest.mark.parametrize("seed", range(3))
def test_a_process_that_is_killed_during_a_reload_leaves_one_plan_running(seed, tmp_path):
    """Whichever way each reload ends, both hosts run what `reload` has said, and no estimate is wrong."""

    versions = [changes.changed(ROD, spread)]
    versions.append(changes.changed(versions[0], move_the_cut))
    file, bus, random, sent, running = tmp_path / "rod.yaml", free_bus(), Random(seed), [], 0
    write(file, versions[0])
    with ExitStack() as stack:
        hosts = [Running(file, "--host", host, bus=bus, wait=False) for host in ("desk", "east")]
        for one in hosts:
            stack.enter_context(one).wait_until_ready()
        collector, pool = hosts[0].collect(), stack.enter_context(ThreadPoolExecutor(1))
        with publishing(bus, sent, pause=0.03):
            for _ in range(8):
                write(file, versions[1 - running])
                done = pool.submit(forked.run, ["reload", str(file), "--bus", bus])
                time.sleep(random.uniform(0.1, 1.2))
                with suppress(psutil.Error, IndexError):
                    random.choice(list(random.choice(hosts).children().values())).kill()
                outcome = done.result()
                assert outcome.returncode == 0 or "runs on as it was" in outcome.stderr, outcome.stderr
                running ^= outcome.returncode == 0
                until(lambda: all(one["pid"] for one in hosts[0].status()["observers"].values()))
                collector.reach(sent[-1][0] + 8, ["left", "right"])
                assert ("c6" in collector.estimates["left"][-1].mean) == running
                assert [one.process.poll() for one in hosts] == [None, None]
        hosts_said = [one.output for one in hosts]
    expected = changes.Run(changes.planned(ROD | {"scheme": "centralized"})).feed(sent).estimates
    for one in (*collector.estimates["left"], *collector.estimates["right"]):
        for state, mean in one.mean.items() if one.status == "ok" else ():
            assert abs(mean - expected[one.t, state][0]) < 3 * one.std[state], (one, hosts_said)
