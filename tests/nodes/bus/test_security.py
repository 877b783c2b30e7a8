"""Only a listed key can publish or read, and everyone else is told why not."""

import os
import pickle
import shutil
import time

import pytest
import zmq
from zmq.auth import load_certificate

from support import refusal
from tiersense.nodes import BusError, SensorPublisher, Subscriber
from tiersense.nodes.bus.security import CurveKeys, make_keys, serving
from tiersense.orchestrator.monitor import snapshot
from tiersense.orchestrator.monitor.feed import Feed


def publish(bus, keys, timeout=10):
    with SensorPublisher("bench", bus.inlet, keys=keys, timeout=timeout) as bench:
        bench.publish({"T": 1.5})
    assert bus.sample()[1]["values"] == {"T": 1.5}


def read(bus, keys, timeout=10):
    with Subscriber(bus.outlet, keys=keys, timeout=timeout) as estimates:
        bus.estimate("loop1", 0)
        assert estimates.receive(10).mean == {"x": 21.5}


def look(bus, keys, timeout=10):
    assert snapshot(bus.outlet, timeout, keys=keys)["name"] == "rig"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", ["pi", "laptop"])
    return tmp_path / "keys"


@pytest.fixture(params=[publish, read, look])
def use(request):
    return request.param


def test_a_client_folder_is_all_that_a_machine_needs(start, keys, use, tmp_path):
    bus = start(keys)
    use(bus, shutil.move(keys / "pi", tmp_path / "elsewhere"))
    assert bus.authorizer.refused == 0


def test_the_bus_machine_connects_with_the_parent_folder(start, keys, use):
    use(start(keys), keys)


def test_a_key_deleted_from_the_list_is_refused_from_then_on_and_counted(start, keys, use):
    bus = start(keys)
    use(bus, keys / "pi")
    (keys / "bus/allowed/pi.key").unlink()
    with pytest.raises(BusError, match="not on the bus's list"):
        use(bus, keys / "pi")
    assert bus.authorizer.refused >= 1
    use(bus, keys / "laptop")


def test_a_client_without_keys_is_told_that_the_bus_wants_them(start, keys, use):
    bus = start(keys)
    assert "wants keys" in refusal(lambda timeout: use(bus, None, timeout))


def test_a_client_with_keys_is_told_that_the_bus_has_none(bus, keys, use):
    with pytest.raises(BusError, match="uses no keys"):
        use(bus, keys / "pi")


def test_a_listed_client_with_the_wrong_server_key_is_told_so(start, keys, use, tmp_path):
    (other,) = make_keys(tmp_path / "other", [])
    shutil.copy(other / "server.key", keys / "pi")
    bus = start(keys)
    assert "for another bus" in refusal(lambda timeout: use(bus, keys / "pi", timeout))


def test_a_bare_socket_without_keys_delivers_nothing(start, keys):
    bus = start(keys)
    with zmq.Context() as context, context.socket(zmq.XPUB) as bare:
        bare.linger = 0
        failed = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        with bare.get_monitor_socket(failed) as events:
            bare.connect(bus.inlet)
            assert events.poll(10_000)
            bare.disable_monitor()
        bare.send_multipart([b"samples/bare/", b"\x80"])
        publish(bus, keys)
    assert bus.samples.empty()


def test_a_client_added_while_the_bus_runs_gets_in_despite_a_damaged_entry(start, keys):
    bus = start(keys)
    for name in ("a", "pi", "z"):
        (keys / f"bus/allowed/{name}.key").write_bytes(b"public-key\xff")
    make_keys(keys, ["late"])
    publish(bus, keys / "late")


def test_the_monitor_says_why_it_is_refused_and_gets_in_once_listed(start, keys, monkeypatch):
    monkeypatch.setattr("tiersense.nodes.bus.handshake.RETRY", 0.05)
    entry = keys / "bus/allowed/pi.key"
    aside = entry.rename(keys / "aside")
    deadline = time.monotonic() + 10
    with Feed(start(keys).outlet, keys=keys / "pi") as feed:
        while "not on the bus's list" not in feed.refusal:
            feed.poll()
            assert time.monotonic() < deadline
        aside.rename(entry)
        while feed.network.name != "rig":
            feed.poll()
            assert time.monotonic() < deadline
        assert feed.refusal == ""


def test_keys_come_from_the_argument_then_the_environment_then_nowhere(keys, monkeypatch):
    assert CurveKeys.load(None) is None
    monkeypatch.setenv("TIERSENSE_KEYS", str(keys / "pi"))
    assert CurveKeys.load(None).folder == keys / "pi"
    assert CurveKeys.load(keys).folder == keys / "bus"


def test_keys_survive_pickling_and_print_no_secret(keys):
    loaded = CurveKeys.load(keys)
    assert pickle.loads(pickle.dumps(loaded)) == loaded
    assert loaded.server_secret == load_certificate(keys / "bus/server.key_secret")[1]
    assert loaded.secret.decode() not in repr(loaded)
    assert loaded.server_secret.decode() not in repr(loaded)


def test_only_the_bus_folder_can_serve(keys):
    assert CurveKeys.load(keys).server_secret
    with pytest.raises(BusError, match="a client's keys"), serving(None, CurveKeys.load(keys / "pi"), []):
        pass


def test_no_socket_is_served_before_or_after_the_authenticator(keys):
    with zmq.Context() as context, context.socket(zmq.SUB) as early, context.socket(zmq.SUB) as socket:
        early.bind("tcp://127.0.0.1:*")
        with (
            pytest.raises(ValueError, match="already bound"),
            serving(context, CurveKeys.load(keys), [early]),
        ):
            pass
        with serving(context, CurveKeys.load(keys), [socket]):
            socket.bind("tcp://127.0.0.1:*")
        assert socket.closed


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")
def test_secrets_are_private_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        make_keys(tmp_path, ["pi"])
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key_secret")] == [0o600] * 3
    assert (tmp_path / "bus/allowed").stat().st_mode & 0o777 == 0o700


def test_a_second_run_adds_clients_and_changes_no_key(keys):
    before = contents(keys)
    assert make_keys(keys, ["pi", "new"]) == [keys / "bus", keys / "pi", keys / "new"]
    assert before.items() < contents(keys).items()


@pytest.mark.parametrize(
    ("lost", "problem"),
    [
        ("bus/allowed/pi.key", "was revoked"),
        ("pi/client.key_secret", "has a key elsewhere"),
        ("bus/server.key_secret", "not that bus's secret"),
    ],
)
def test_a_second_run_neither_undoes_a_revocation_nor_makes_keys_that_disagree(keys, lost, problem):
    (keys / lost).unlink()
    before = contents(keys)
    with pytest.raises(BusError, match=problem):
        make_keys(keys, ["new", "pi"])
    assert contents(keys) == before


@pytest.mark.parametrize("name", ["", "..", "../out", "a/b", "a\n", "Bus"])
def test_a_name_that_is_no_folder_of_its_own_is_refused(tmp_path, name):
    with pytest.raises(BusError, match="name"):
        make_keys(tmp_path / "keys", [name])
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("file", ["client.key_secret", "server.key"])
@pytest.mark.parametrize(
    "text",
    [
        None,
        b"",
        b"public-key",
        b"public-key = abcde",
        b"public-key = " + b"#" * 40,
        b"public-key = " + b"\xff" * 40,
    ],
)
def test_a_missing_or_damaged_file_is_named(keys, file, text):
    path = keys / "pi" / file
    path.unlink()
    if text is not None:
        path.write_bytes(text)
    with pytest.raises(BusError, match=f"{file} is {'missing' if text is None else 'damaged'}"):
        CurveKeys.load(keys / "pi")


def test_a_missing_folder_is_an_error_and_not_a_bus_without_keys(tmp_path):
    with pytest.raises(BusError, match="no key folder"):
        CurveKeys.load(tmp_path / "typo")
