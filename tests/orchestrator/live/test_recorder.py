import errno
import json
import math
import os
import queue
import resource
import subprocess
import sys
import threading
from contextlib import suppress

import msgpack
import pytest
import zmq
from mcap.reader import make_reader

from support import until
from tiersense.graphs.errors import InputError
from tiersense.nodes.bus.sockets import BusError
from tiersense.orchestrator.live.recorder import Recorder
from tiersense.orchestrator.logs import LogOptions, open_log, recorded_launch_file
from tiersense.orchestrator.logs.rotation import Rotation

LAUNCH = "name: tank  # 20 °C\n"
CHILD = """
import resource, sys
from tiersense.orchestrator.live.recorder import Recorder

path, bus, room = sys.argv[1:]
if room:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(room), resource.RLIM_INFINITY))
with Recorder(path, bus=bus, launch_text="name: tank", launch_path="p.yaml", report=print):
    print("entered")
    sys.stdin.read()
print("left")
"""


class Hub:
    """The subscribers' port of a bus."""

    def __init__(self):
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.XPUB)
        self.socket.sndhwm = self.socket.linger = 0
        self.bus = f"tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1') - 1}"

    def send(self, topic, **body):
        self.socket.send_multipart([topic.encode(), msgpack.packb(body)])

    def sample(self, seq, **values):
        self.send("samples/bench/", t=float(seq), values=values or {"T": seq / 7}, run=0, seq=seq)

    def greet(self):
        while self.socket.poll(20_000):
            topic = self.socket.recv()
            if topic == b"\1network/":
                self.send("network/", name="tank", latest={})
            elif topic == b"\1status/":
                return self.send("status/", name="tank")


@pytest.fixture
def hub():
    hub = Hub()
    yield hub
    hub.context.destroy()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.mcap"


@pytest.fixture
def recorder(hub, path):
    def make(target=path, **options):
        launch = path.with_name("plant.yaml")
        return Recorder(
            target, bus=hub.bus, launch_text=LAUNCH, launch_path=launch, report=make.said.append, **options
        )

    make.said = []
    return make


@pytest.fixture
def child(hub, path):
    """Start a recorder in a process of its own. Gives the process and a queue of its lines."""
    started = []

    def start(room=""):
        command = [sys.executable, "-u", "-c", CHILD, str(path), hub.bus, str(room)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        started.append(process)
        lines = queue.Queue()
        threading.Thread(target=lambda: [lines.put(line.strip()) for line in process.stdout]).start()
        hub.greet()
        return process, lambda: lines.get(timeout=20)

    yield start
    for process in started:
        process.kill()
        process.wait()


def enter(recorder, hub):
    greeter = threading.Thread(target=hub.greet)
    greeter.start()
    try:
        return recorder.__enter__()
    finally:
        greeter.join()


def leave(recorder, recorded=0):
    """Wait for so many messages first, since leaving waits only briefly for those that are on their way."""
    until(lambda: recorder.recorded >= recorded)
    recorder.__exit__(None, None, None)


def times(path):
    with open_log(path) as log:
        return [row.t for row in log], log.notes


def wait_for_rows(path, count):
    def all_there():
        with suppress(InputError):
            return len(times(path)[0]) == count

    until(all_there)


def test_everything_sent_between_entering_and_leaving_is_recorded(recorder, hub, path, monkeypatch):
    monkeypatch.setattr("tiersense.orchestrator.live.recorder.IN_FLIGHT", 3.0)
    recording = enter(recorder(), hub)
    for seq in range(5000):
        hub.sample(seq)
    leave(recording)
    assert times(path) == (list(range(5000)), [])
    assert (recorder.said, os.listdir(path.parent)) == ([], ["run.mcap"])


def test_other_tools_find_an_index_schemas_and_strict_json(recorder, hub, path):
    recording = enter(recorder(), hub)
    assert recorded_launch_file(path) == LAUNCH
    hub.sample(0, T=1.5, U=math.nan, V="off")
    hub.send("network/", name="tank", latest={"top": {}})
    hub.send("estimates/top/", t=0.0, mean={"T": 1.0}, std={"T": math.inf}, seq=0)
    hub.send("alarms/top/", t=0.0, suspects=["T"])
    leave(recording, 4)
    with open(path, "rb") as file:
        reader = make_reader(file, validate_crcs=True)
        summary = reader.get_summary()
        found = {c.topic: (s, json.loads(m.data)) for s, c, m in reader.iter_messages()}
        assert [(a.name, a.data.decode()) for a in reader.iter_attachments()] == [("plant.yaml", LAUNCH)]
        assert [(m.name, m.metadata) for m in reader.iter_metadata()] == [("tiersense", {"format": "1"})]
    assert summary.chunk_indexes
    assert summary.statistics.message_count == 4
    assert list(found) == ["network/", "samples/bench/", "estimates/top/", "alarms/top/"]
    sample = found["samples/bench/"][1]
    assert (sample["values"], sample["nonfinite"], sample["text"]) == ({"T": 1.5}, {"U": "NaN"}, {"V": "off"})
    schema, estimate = found["estimates/top/"]
    assert estimate["std"] == {"T": "Infinity"}
    assert schema.encoding == "jsonschema"
    assert json.loads(schema.data)["properties"]["mean"]["properties"] == {"T": {"type": "number"}}


def test_gaps_are_counted_and_reported_without_a_flood(recorder, hub):
    recording = enter(recorder(), hub)
    for seq in [*range(0, 202, 2), 0, 1, 2, 1]:  # 100 gaps, a clean restart, and one that lost a sample
        hub.sample(seq)
    for observer, seq in [("a", 7), ("b", 0), ("a", 11), ("b", 1), ("a", 0)]:
        hub.send(f"estimates/{observer}/", seq=seq)
    leave(recording, 111)
    assert recorder.said == [
        "samples missing from the recording: 1 so far",
        "estimates missing from the recording: 3 so far (latest: estimates/a/)",
        "samples missing from the recording: 101 so far",
    ]


def test_a_long_silence_a_new_run_and_a_new_period_are_no_loss(recorder, hub):
    recording = enter(recorder(), hub)
    for period, run, seq in [(2, 0, 5), (2, 0, 50_000), (2, 1, 50_100), (1, 1, 100_202), (1, 1, 100_205)]:
        hub.send("network/", observers={"a": {"period": period}})
        hub.send("estimates/a/", run=run, seq=seq)
    leave(recording, 7)
    assert recorder.said == ["estimates missing from the recording: 2 so far (latest: estimates/a/)"]


def test_a_malformed_message_is_counted_and_recording_goes_on(recorder, hub, path):
    recording = enter(recorder(), hub)
    hub.socket.send_multipart([b"samples/x/", b"\xc1"])
    hub.send("samples/x/")
    hub.sample(0)
    leave(recording, 2)
    assert recorder.said[-1].startswith("malformed messages left out of the recording: 2 so far")
    assert times(path) == ([0], [])


def test_an_answer_to_the_description_alone_proves_nothing(recorder, hub, path):
    def describe():
        while hub.socket.poll(20_000) and hub.socket.recv() != b"\1network/":
            pass
        hub.send("network/", name="tank")

    describer = threading.Thread(target=describe)
    describer.start()
    with pytest.raises(BusError), recorder(timeout=0.3):
        pass
    describer.join()
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("old.mcap", "never replaces"),
        ("dangling", "never replaces"),
        ("plant.yaml", "launch file"),
        ("absent/run.mcap", "folder does not exist"),
        ("old.mcap/run.mcap", "cannot write"),
        (".", "a file of its own"),
    ],
)
def test_a_bad_path_is_refused_before_the_network_starts(recorder, tmp_path, name, message):
    (tmp_path / "old.mcap").touch()
    (tmp_path / "plant.yaml").touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    with pytest.raises(InputError, match=message):
        recorder(tmp_path / name)


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_after_the_check_is_kept(recorder, hub, path, monkeypatch, links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no links here")

    if not links:
        monkeypatch.setattr(os, "link", no_link)
    late = recorder()
    path.write_text("precious")
    with pytest.raises(InputError, match="never replaces"):
        enter(late, hub)
    assert (path.read_text(), os.listdir(path.parent)) == ("precious", ["run.mcap"])


def test_a_killed_recorder_leaves_a_readable_file(child, hub, path):
    process, line = child()
    assert line() == "entered"
    for seq in range(50):
        hub.sample(seq)
    wait_for_rows(path, 50)
    process.kill()
    process.wait()
    found, notes = times(path)
    assert found == list(range(50))
    assert "unfinished" in notes[0]
    assert recorded_launch_file(path) == "name: tank"


def test_a_file_that_may_not_grow_pauses_the_recording_until_it_may(child, hub, path):
    process, line = child(room=4000)
    assert line() == "entered"
    hub.sample(0)
    wait_for_rows(path, 1)
    hub.sample(1, **{f"T{k}": k / 7 for k in range(2000)})
    assert "recording has paused (File too large)" in line()
    assert times(path)[0] == [0]
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert "recording goes on" in line()
    hub.sample(2)
    wait_for_rows(path, 3)
    process.stdin.close()
    assert (line(), process.wait(20)) == ("left", 0)
    assert times(path) == ([0, 1, 2], [])


def test_a_disk_that_is_full_from_the_start_leaves_no_stump(child, path):
    process, line = child(room=20)
    process.stdin.close()
    assert "recording has paused" in line()
    assert (line(), "has stopped" in line(), line(), process.wait(20)) == ("entered", True, "left", 0)
    assert os.listdir(path.parent) == []


def test_a_recording_that_is_deleted_is_made_again(recorder, hub, path):
    recording = enter(recorder(), hub)
    path.unlink()
    until(lambda: len(recorder.said) == 2)
    hub.sample(0)
    leave(recording, 2)
    assert "its file was deleted" in recorder.said[0]
    assert times(path) == ([0], [])


def test_a_disk_that_does_not_answer_shows_in_the_status(recorder, hub, monkeypatch):
    monkeypatch.setattr("tiersense.orchestrator.live.recorder_health.STALLED_AFTER", 1.0)
    recording, answered = enter(recorder(), hub), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: answered.wait(30))
    until(lambda: recording.status()["state"] == "stalled")
    answered.set()
    until(lambda: recording.status()["state"] == "ok")
    leave(recording)


def test_a_network_that_starts_afresh_goes_on_with_the_run_unless_time_went_back(recorder, hub, path):
    for journal, stamps in enumerate([(0, 10, 20), (18, 30), (0, 10), (20,)]):
        recording = enter(recorder(rotation=Rotation(), lateness=5), hub)
        hub.send("network/", journal=str(journal))
        for entry, t in enumerate(stamps):
            hub.send("samples/a/", t=t, values={"T": 1}, run=0, seq=entry, entry=entry)
        until(lambda: recording.journal.entry == len(stamps) - 1)  # noqa: B023
        leave(recording)
    for run, expected in enumerate([[0, 10, 18, 20, 30], [0, 10, 20]]):
        with open_log(path, LogOptions(run=run)) as log:
            assert ([row.t for row in log], log.notes) == (expected, [])
