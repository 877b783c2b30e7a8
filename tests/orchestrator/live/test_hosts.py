"""The rig on three machines, which are network namespaces joined by a bridge in the first."""

import json
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from fixtures import plants
from fixtures.namespaces import ip, namespaces
from fixtures.running import Running, free_bus
from support import COMMAND, ROOT, tiersense, until
from tiersense.nodes import BusError, SensorPublisher, Subscriber
from tiersense.nodes.bus.roles import Rights
from tiersense.nodes.bus.security import change_keys, make_keys
from tiersense.orchestrator.monitor import snapshot

WATCHER = """
import json, sys
from tiersense.orchestrator.monitor import snapshot
for _ in sys.stdin:
    print(json.dumps(snapshot(sys.argv[1], keys=sys.argv[2], timeout=20)), flush=True)
"""
BUS = "tcp://10.77.0.1:9871"
HOSTS = {"system": "desk", "loops14": "east", "loops23": "west"}


@pytest.fixture
def spaces():
    with namespaces(*HOSTS.values()) as names:
        yield names


@pytest.fixture
def spread(tmp_path):
    text = plants.example("rig").text
    for observer, host in HOSTS.items():
        indent = " " * (4 if observer == "system" else 8)
        text = text.replace(f"{observer}:\n", f"{observer}:\n{indent}host: {host}\n")
    (tmp_path / "rig.yaml").write_text(text)
    return tmp_path / "rig.yaml"


@pytest.mark.hosts
def test_the_tree_forms_in_any_order_admits_only_its_keys_and_heals_after_a_partition(
    spaces, spread, tmp_path
):
    keys, log = tmp_path / "keys", tmp_path / "log.csv"
    tiersense("keys", keys, "east", "west", "revoked")
    (keys / "bus" / "allowed" / "revoked.key").unlink()
    tiersense("simulate", spread, "-o", log)

    def on(host):
        return ["ip", "netns", "exec", spaces[host]]

    def run(host, *arguments):
        return subprocess.run(
            [*on(host), *COMMAND, *map(str, arguments), "--bus", BUS],
            capture_output=True,
            text=True,
            timeout=60,
        )

    def launch(host):
        folder = keys / ("bus" if host == "desk" else host)
        return stack.enter_context(
            Running(spread, "--host", host, "--keys", folder, bus=BUS, prefix=on(host), wait=False)
        )

    def observers():
        print(file=watcher.stdin, flush=True)
        return json.loads(watcher.stdout.readline())["observers"]

    def statuses():
        return {name: one["status"] for name, one in observers().items()}

    with ExitStack() as stack:
        west = launch("west")
        until(lambda: "waiting for the bus" in west.output)
        desk = launch("desk")
        desk.wait_until_ready()
        east = launch("east")
        for network in (west, east):
            network.wait_until_ready()
        assert len(west.children()) == len(east.children()) == 3

        for command in (["monitor", "--once"], ["publish", log]):
            assert "wants keys" in run("east", *command).stderr
            assert "not on the bus's list" in run("east", *command, "--keys", keys / "revoked").stderr

        watch = [*on("east"), sys.executable, "-c", WATCHER, BUS, keys / "east"]
        watcher = stack.enter_context(
            subprocess.Popen(watch, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )
        feed = [*on("east"), *COMMAND, "publish", log, "--speed", "30", "--bus", BUS, "--keys", keys / "east"]
        publisher = stack.enter_context(subprocess.Popen(feed))
        stack.callback(publisher.kill)
        until(lambda: set(statuses().values()) == {"ok"})

        ip("-n", spaces["desk"], "link", "set", "west", "nomaster")
        until(
            lambda: statuses().items() >= {"loop2": "down", "loop4": "isolated", "system": "partial"}.items()
        )
        during = observers()
        until(lambda: observers()["loop1"]["t"] > during["loop1"]["t"])

        ip("-n", spaces["desk"], "link", "set", "west", "master", "lan")
        until(lambda: set(statuses().values()) == {"ok"}, 60)
        after = observers()
        assert after["loop2"]["t"] > during["loop1"]["t"]
        assert (after["loop2"]["host"], after["loop2"]["restarts"]) == ("west", 0)
        assert "loop2" in run("east", "monitor", "--once", "--keys", keys / "east").stdout
        assert "on west is out of reach" in desk.output


@pytest.mark.hosts
def test_going_beyond_loopback_needs_keys_or_an_explicit_choice(spaces, spread):
    inside = ["ip", "netns", "exec", spaces["desk"]]
    refused = subprocess.run(
        [*inside, *COMMAND, "launch", spread, "--bus", BUS], capture_output=True, text=True, timeout=60
    )
    assert refused.returncode == 2
    assert "tiersense keys" in refused.stderr
    with Running("two-state", "--insecure", "--processes", 1, bus=BUS, prefix=inside) as network:
        assert BUS in network.output


def test_a_host_with_another_plan_or_an_unknown_name_is_refused(spread, tmp_path):
    bus, other = free_bus(), tmp_path / "other.yaml"
    other.write_text(spread.read_text().replace("capacitance: 9000", "capacitance: 9001"))
    assert (
        "Did you mean 'west'?" in tiersense("launch", spread, "--host", "wst", "--bus", bus, status=2).stderr
    )
    with Running(spread, "--host", "desk", bus=bus):
        assert "different plan" in tiersense("launch", other, "--host", "west", "--bus", bus, status=1).stderr


def test_each_client_is_told_the_role_that_it_lacks_and_no_host_can_evict_another(spread, tmp_path):
    keys, bus = shutil.copytree(ROOT / "tests/samples/key-folder-1", tmp_path / "keys"), free_bus()
    rights = {"west": Rights(("observe",), ("west",)), "east": Rights(("observe",), ("east",))}
    rights |= {"sensor": Rights(("publish",)), "screen": Rights(("read",)), "admin": Rights(("reload",))}
    make_keys(keys, list(rights), rights.get)

    def launch(host, key, **options):
        return Running(spread, "--host", host, "--processes", 1, "--keys", keys / key, bus=bus, **options)

    def status():
        return snapshot(bus, 20, keys=keys / "pi")  # a released key

    with launch("desk", "bus") as desk, launch("west", "west") as west:
        pid = status()["observers"]["loop2"]["pid"]
        with launch("west", "east", wait=False) as other:
            assert other.process.wait(30) == 1
            assert "the key 'east' has the role 'observe' only for 'east'" in other.output
        with launch("east", "sensor", wait=False) as other:
            until(lambda: "lacks the role 'observe'" in other.output)
        for name in ("sensor", "east"):
            with pytest.raises(BusError, match="lacks the role 'read'"), Subscriber(bus, keys=keys / name):
                pass
        for name in ("screen", "admin"):
            with (
                pytest.raises(BusError, match="lacks the role 'publish'"),
                SensorPublisher("a", bus, keys=keys / name),
            ):
                pass
        reasons = {"wrong-host", "no-observe-role", "no-read-role", "no-publish-role"}
        until(lambda: status()["dropped"].keys() == reasons)
        assert status()["observers"]["loop2"]["pid"] == pid is not None

        (log := tmp_path / "log.csv").write_text("time,load1\n0,250\n2,260\n")
        tiersense("publish", log, "--bus", bus, "--speed", 0, "--keys", keys / "sensor")
        until(lambda: status()["channels"]["load1"]["received"] == 2)

        with Subscriber(bus, keys=keys / "screen") as screen:
            change_keys(keys, {"screen": Rights(("publish",)), "west": None})
            with pytest.raises(BusError, match="lacks the role 'read'"):
                while screen.receive(30):
                    pass
        until(lambda: status()["observers"]["loop2"]["status"] == "down")
        until(lambda: "not on the bus's list" in west.output)
        until(lambda: "the key 'west' is no longer listed" in desk.output)
