"""Every topic, key and column that a release gave to other programs is still there. More may be added.

`samples/keys-*/keys.json` lists them as paths, where `*` is any name in a map and `[]` is any item of a list.
"""

import json
from collections import defaultdict
from fnmatch import fnmatchcase

import msgpack
import pytest
import zmq
from mcap.reader import make_reader

from fixtures.running import Running
from support import ROOT, tiersense, until
from tiersense.nodes import SensorPublisher

FOLDERS = sorted((ROOT / "tests" / "samples").glob("keys-*"))


def command_outputs(file, folder):
    """The JSON documents of each command that needs no network, and the header of each CSV."""
    log, truth, estimates, alarms = (folder / name for name in ("log.csv", "t.csv", "e.csv", "alarms.jsonl"))
    tiersense("simulate", file, "-o", log, "--truth", truth)
    tiersense("replay", file, log, "-o", estimates, "--alarms", alarms)
    documents = {
        "replay --alarms": list(map(json.loads, alarms.read_text().splitlines())),
        "check --json": [json.loads(tiersense("check", file, "--json").stdout)],
        "compare --json": [json.loads(tiersense("compare", file, "--duration", 20, "--json").stdout)],
        "place --json": [json.loads(tiersense("place", file, "--from-scratch", "--json").stdout)],
    }
    tables = {"simulate": log, "simulate --truth": truth, "replay": estimates}
    return documents, {name: path.read_text().splitlines()[0].split(",") for name, path in tables.items()}


def network_outputs(file, folder):
    """The messages on the bus and in a recording, by topic, while the log and some bad samples are sent."""
    documents = defaultdict(list)
    with (
        Running(file, "--record", folder / "run.mcap") as network,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
        context.socket(zmq.XPUB) as raw,
    ):
        subscriber.linger = raw.linger = 0

        def has_heard(topic, holds=bool):
            while subscriber.poll(0):
                name, payload = subscriber.recv_multipart()
                documents[f"wire {name.decode()}"].append(msgpack.unpackb(payload))
            return any(map(holds, documents[f"wire {topic}"]))

        host, port = network.bus.rsplit(":", 1)
        subscriber.connect(f"{host}:{int(port) + 1}")
        subscriber.subscribe(b"")
        until(lambda: has_heard("network/"))
        raw.connect(network.bus)
        assert raw.poll(30_000)
        raw.send_multipart([b"samples/bench/", b"\xc1"])
        tiersense("publish", folder / "log.csv", "--bus", network.bus, "--speed", 0, "--source", "bench")
        until(lambda: has_heard("estimates/top/", lambda estimate: estimate["t"] == 200))
        with SensorPublisher("probe", network.bus) as publisher:
            publisher.publish({"T1": float("nan"), "T2": "broken", "unlisted": 1.0}, t=200)
            publisher.publish({"T1": 20.0}, t=1e9)
            publisher.publish({"T1": 20.0}, t=200)
        until(lambda: has_heard("samples/probe/", lambda sample: "stray" in sample))
        subscriber.subscribe(b"network/")
        until(lambda: has_heard("network/", lambda description: description["latest"]))
        (worker,) = (child for name, child in network.children().items() if name != "the bus")
        documents["monitor --json"] = [
            json.loads(tiersense("monitor", "--bus", network.bus, "--json").stdout)
        ]
        until(lambda: has_heard("status/", lambda status: status["alarms"] and status["cleared"]))
        worker.kill()  # for an event
        until(lambda: has_heard("status/", lambda status: status["events"]))
    with (folder / "run.mcap").open("rb") as recording:
        for _, channel, message in make_reader(recording).iter_messages():
            documents[f"recording {channel.topic}"].append(json.loads(message.data))
    return documents


def has_path(value, path):
    if not path:
        return True
    step, *rest = path
    if step == "[]":
        return isinstance(value, list) and any(has_path(item, rest) for item in value)
    return isinstance(value, dict) and any(has_path(value[key], rest) for key in value if step in ("*", key))


@pytest.mark.parametrize("sample", FOLDERS, ids=lambda folder: folder.name)
def test_every_released_topic_key_and_column_is_still_there(sample, tmp_path):
    released = json.loads((sample / "keys.json").read_text())
    documents, headers = command_outputs(sample / "launch.yaml", tmp_path)
    documents |= network_outputs(sample / "launch.yaml", tmp_path)
    missing = []
    for source, paths in released["keys"].items():
        found = [one for name in documents if fnmatchcase(name, source) for one in documents[name]]
        missing += [(source, path) for path in paths if not has_path(found, ["[]", *path.split("/")])]
    assert not missing
    for command, columns in released["columns"].items():
        assert [name for name in headers[command] if name in columns] == columns, command
