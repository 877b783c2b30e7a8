import getpass
import json
import math
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import msgpack
import pytest
import zmq

from support import refusal, until
from tiersense.graphs.errors import InputError
from tiersense.nodes.bus.security import CurveKeys, make_keys, serving
from tiersense.nodes.bus.sockets import BusError
from tiersense.orchestrator.mqtt import Bridge, Broker, Topics, bridge, sources
from tiersense.orchestrator.mqtt.topics import BadMessage

paho = pytest.importorskip("paho.mqtt.client", reason="the extra `mqtt` is not installed")

PATIENCE = 20
COMMAND = "import typer; from tiersense.orchestrator.cli.live.mqtt import bridge; typer.run(bridge)"


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    return found or pytest.skip(f"{name} is not installed")


class Mosquitto:
    def __init__(self, folder):
        self.config, self.process = folder / "mosquitto.conf", None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, settings="allow_anonymous true"):
        self.config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        command = [program("mosquitto"), "-c", str(self.config)]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        until(self.listens)

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Hub:
    """Both ports of a bus. It sends its status often, and acknowledges and keeps the samples that it gets."""

    def __init__(self):
        self.samples, self.outbox, self.port = queue.Queue(), queue.Queue(), 0
        self.taken = set()

    def start(self):
        self.context, self.stopping = zmq.Context(), threading.Event()
        while True:
            inlet, outlet = self.context.socket(zmq.SUB), self.context.socket(zmq.PUB)
            inlet.subscribe(b"samples/")
            inlet.subscribe(b"acks/")
            inlet.bind(f"tcp://127.0.0.1:{self.port or '*'}")
            port = int(inlet.last_endpoint.rsplit(b":", 1)[1])
            try:
                outlet.bind(f"tcp://127.0.0.1:{port + 1}")
                break
            except zmq.ZMQError:
                inlet.close()
                outlet.close()
        self.port, self.bus = port, f"tcp://127.0.0.1:{port}"
        self.thread = threading.Thread(target=self.serve, args=(inlet, outlet))
        self.thread.start()

    def serve(self, inlet, outlet):
        while not self.stopping.is_set():
            outlet.send_multipart([b"status/", msgpack.packb({})])
            while not self.outbox.empty():
                outlet.send_multipart(self.outbox.get())
            while inlet.poll(10):
                topic, payload = inlet.recv_multipart()
                body, source = msgpack.unpackb(payload), topic.removeprefix(b"samples/")
                if "values" in body and (source, body["boot"], body["seq"]) not in self.taken:
                    self.taken.add((source, body["boot"], body["seq"]))
                    self.samples.put((topic.decode(), body))
                outlet.send_multipart(
                    [b"acks/%s%d/" % (source, body["boot"]), msgpack.packb({"seq": body["seq"]})]
                )

    def stop(self):
        self.stopping.set()
        self.thread.join()
        self.context.destroy(linger=0)

    def estimate(self, observer, **body):
        self.outbox.put([f"estimates/{observer}/".encode(), msgpack.packb(body)])

    def alarm(self, observer, **body):
        self.outbox.put([f"alarms/{observer}/".encode(), msgpack.packb(body | {"observer": observer})])

    def next(self):
        topic, body = self.samples.get(timeout=PATIENCE)
        return topic, body["t"], body["values"]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(tmp_path):
    mosquitto = Mosquitto(tmp_path)
    yield mosquitto
    mosquitto.stop()


@pytest.fixture
def hub():
    hub = Hub()
    hub.start()
    yield hub
    hub.stop()


@pytest.fixture
def device(mosquitto):
    """Connect a client. Gives a function that publishes, and one that takes the next estimate or alarm."""
    clients = []

    def connect():
        client, heard = paho.Client(paho.CallbackAPIVersion.VERSION2), queue.Queue()
        clients.append(client)
        client.on_subscribe = lambda *_: heard.put(None)
        client.on_message = lambda _c, _d, message: heard.put((message.topic, json.loads(message.payload)))
        client.connect("127.0.0.1", mosquitto.port)
        client.subscribe([("+/estimates/#", 0), ("+/alarms/#", 0)])
        client.loop_start()
        heard.get(timeout=PATIENCE)

        def send(topic, payload, retain=False):
            client.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE)

        return send, lambda: heard.get(timeout=PATIENCE)

    yield connect
    for client in clients:
        client.disconnect()


@pytest.fixture
def running(mosquitto, hub, stack):
    def start(broker=None, **options):
        said = []
        broker = broker or Broker.parse(mosquitto.url)
        link = stack.enter_context(Bridge(broker, Topics(), bus=hub.bus, report=said.append, **options))
        thread = threading.Thread(target=link.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(link.stop)
        return link, lambda text: until(lambda: any(text in line for line in said))

    return start


MAPS = ["tele/plug:ENERGY.Power=P", "tele/plug:ENERGY.Amps.1=I", "aa:bb/t=T", "status/switch:0:=on"]


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        ("tiersense/samples/a", b'{"t": 2, "values": {"T": 1, "t": 3}}', ("a", 2, {"T": 1, "t": 3})),
        ("tiersense/samples/a/", b'{"t": 0, "T": "1.5", "U": null, "V": true}', ("a", 0, {"T": 1.5, "V": 1})),
        ("tiersense/samples/a", b'{"\\ud800": "\\u001b", "U": [1]}', ("a", None, {"?": "?", "U": "[...]"})),
        ("tiersense/samples/a/T", b" 21.5\n\0", ("a", None, {"T": 21.5})),
        ("tiersense/samples/a/T", b"9" * 5000, ("a", None, {"T": math.inf})),
        ("tiersense/samples/a/T", b"offline", ("a", None, {"T": "offline"})),
        ("tele/plug", b'{"ENERGY": {"Power": 40, "Amps": [1, 2]}}', ("mqtt", None, {"P": 40, "I": 2})),
        ("tele/plug", b'{"ENERGY": {"Power": 40}}', ("mqtt", None, {"P": 40})),
        ("aa:bb/t", b"+3", ("mqtt", None, {"T": 3})),
        ("status/switch:0", b"false", ("mqtt", None, {"on": 0})),
    ],
    ids=lambda value: str(value)[:24],
)
def test_each_form_of_message_becomes_a_sample(topic, payload, expected):
    assert Topics(maps=MAPS).read(topic, payload) == expected


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("tiersense/samples", b"1", "no source"),
        ("tiersense/samples/a", b"21.5", "not a JSON object"),
        ("tiersense/samples/a", b'{"values": 1}', "not a JSON object"),
        ("tiersense/samples/a", b"[" * 100_000, "not valid JSON"),
        ("tiersense/samples/a", b'{"t": "noon", "T": 1}', "t is not a number"),
        ("tiersense/samples/a", b'{"t": NaN, "T": 1}', "t is not a number"),
        ("tiersense/samples/a/T", b"\xff", "UTF-8"),
        ("tiersense/samples/a/T", b"", "empty"),
        ("tele/plug", b'{"ENERGY": 3}', "without a reading"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_message_without_a_reading_has_a_reason(topic, payload, reason):
    with pytest.raises(BadMessage, match=reason):
        Topics(maps=MAPS).read(topic, payload)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Topics(maps=["tiersense/estimates/top:mean.T=T"]), "estimates back"),
        (lambda: Topics(maps=["#=T"]), "no single topic"),
        (lambda: Topics(maps=["tele/plug"]), "TOPIC=CHANNEL"),
        (lambda: Topics(maps=["a:x=T", "a:y=T"]), "twice"),
        (lambda: Topics("plant/+"), "--prefix"),
        (lambda: Broker.parse("http://127.0.0.1:1"), "mqtt://HOST"),
        (lambda: Broker.parse("mqtt://127.0.0.1:port"), "mqtt://HOST"),
        (lambda: Broker.parse("mqtt://me:secret@127.0.0.1"), "TIERSENSE_MQTT_PASSWORD"),
    ],
)
def test_a_bad_option_is_explained(make, message):
    with pytest.raises(InputError, match=message) as caught:
        make()
    assert "secret" not in str(caught.value)


def test_a_missing_extra_is_explained(running, monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(InputError, match="pip install"):
        running()


def test_a_side_that_is_absent_at_the_start_is_an_error(running, hub):
    with socket.socket() as holder, pytest.raises(InputError, match="cannot reach a broker"):
        holder.bind(("127.0.0.1", 0))  # held, so that nobody else can listen there
        running(Broker(*holder.getsockname()))
    hub.stop()
    with pytest.raises(BusError, match="No network answers"):
        running(timeout=0.05)


def test_a_bus_that_wants_keys_is_not_taken_for_an_absent_one(mosquitto, tmp_path, monkeypatch):
    monkeypatch.delenv("TIERSENSE_KEYS", raising=False)
    keys = CurveKeys.load(make_keys(tmp_path / "keys", [])[0])
    with zmq.Context() as context, context.socket(zmq.PUB) as outlet, serving(context, keys, [outlet]):
        bus = f"tcp://127.0.0.1:{outlet.bind_to_random_port('tcp://127.0.0.1') - 1}"

        def connect(timeout):
            with Bridge(Broker.parse(mosquitto.url), Topics(), bus=bus, report=print, timeout=timeout):
                pass

        assert "wants keys" in refusal(connect)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_command_carries_both_ways_and_ends_with_a_summary(mosquitto, hub, device, stack, ending):
    mosquitto.start()
    send, estimate = device()
    options = ["--broker", mosquitto.url, "--bus", hub.bus, "--prefix", "rig", "--map", "plug:W=heater"]
    process = subprocess.Popen([sys.executable, "-c", COMMAND, *options], stdout=subprocess.PIPE, text=True)
    stack.callback(process.kill)
    assert process.stdout.readline().startswith("ready")
    send("rig/samples/bench", "{")
    send("rig/samples/bench", '{"t": 4, "T": 20.5}')
    assert hub.next() == ("samples/bench/", 4, {"T": 20.5})
    send("plug", '{"W": 500}')
    assert hub.next()[::2] == ("samples/mqtt/", {"heater": 500})
    hub.estimate("loop#1", t=4.0, mean={"T": 20.4}, seq=0)
    assert estimate() == ("rig/estimates/loop_1", {"t": 4, "mean": {"T": 20.4}, "seq": 0})
    hub.alarm("loop#1", state="raised", suspects=["T"], size=None)
    assert estimate() == (
        "rig/alarms/loop_1",
        {"state": "raised", "suspects": ["T"], "size": None, "observer": "loop#1"},
    )
    process.send_signal(ending)
    assert process.communicate(timeout=PATIENCE)[0].splitlines() == [
        "samples to the bus: 2; estimates to the broker: 1; alarms to the broker: 1",
        "  dropped payloads that are not valid JSON: 1",
    ]
    assert process.returncode == 0


def test_stale_and_oversize_messages_are_reported_and_not_passed_on(mosquitto, hub, device, running):
    mosquitto.start()
    send, _ = device()
    send("tiersense/samples/a/T", "1", retain=True)
    _, reported = running()
    send("tiersense/samples/a/T", "2" + " " * 300_000)
    send("tiersense/samples/a/T", "3", retain=True)
    assert hub.next()[2] == {"T": 3}
    reported("retained")
    reported("over 256 KiB: 1 so far (latest: tiersense/samples/a/T)")
    running(retained=True)
    assert hub.next()[2] == {"T": 3}


def test_sources_past_the_limit_share_a_name(mosquitto, hub, device, running, monkeypatch):
    monkeypatch.setattr(sources, "MOST_SOURCES", 2)
    mosquitto.start()
    (send, _), (_, reported) = device(), running()
    for source, name in zip("abca", ["a", "b", "mqtt", "a"], strict=True):
        send(f"tiersense/samples/{source}/T", "1")
        assert hub.next()[0] == f"samples/{name}/"
    reported("too many sources")


def test_both_ways_resume_after_the_broker_restarts(mosquitto, hub, device, running):
    mosquitto.start()
    _, reported = running()
    mosquitto.stop()
    reported("lost the broker")
    hub.estimate("top", seq=0)
    reported("dropped estimates")
    mosquitto.start()
    reported("is back")
    send, estimate = device()
    send("tiersense/samples/a/T", "1")
    hub.estimate("top", seq=3)
    assert hub.next()[2] == {"T": 1}
    assert estimate()[1] == {"seq": 3}
    reported("estimates missed on the bus: 2")


def test_alarms_wait_for_the_broker_in_order_up_to_a_limit(mosquitto, hub, device, running, monkeypatch):
    monkeypatch.setattr(bridge, "WAITING_ALARMS", 2)
    mosquitto.start()
    _, reported = running()
    mosquitto.stop()
    reported("lost the broker")
    for state in ("raised", "cleared", "raised"):
        hub.alarm("top", state=state)
    reported("dropped alarms that found the bridge's queue full: 1")
    # The bridge is held back until somebody listens, as the broker keeps nothing for a latecomer.
    with monkeypatch.context() as held:
        held.setattr(bridge.Connection, "publish", lambda *_: False)
        mosquitto.start()
        _, alarm = device()
    assert [alarm()[1]["state"] for _ in range(2)] == ["raised", "cleared"]


def test_readings_wait_for_the_bus_with_their_own_time(mosquitto, hub, device, running, monkeypatch):
    monkeypatch.setattr(bridge, "INBOX_BYTES", 100)
    mosquitto.start()
    (send, _), (_, reported) = device(), running()
    hub.stop()
    # Only now, or a pause of the running hub could pass for its end.
    monkeypatch.setattr(bridge, "SILENCE", 0.3)
    reported("lost the network")
    for value in range(20):
        send("tiersense/samples/a/T", str(value))
    reported("queue full")
    restarted = time.time()
    hub.start()
    for value in range(4):
        _, t, values = hub.next()
        assert values == {"T": value}
        assert t < restarted


def test_tls_checks_the_certificate_and_the_broker_the_password(mosquitto, running, tmp_path):
    key, certificate, passwords = tmp_path / "key.pem", tmp_path / "ca.pem", tmp_path / "passwords"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "me", "right"], check=True)
    mosquitto.start(f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}")
    url = mosquitto.url.replace("mqtt", "mqtts")
    with pytest.raises(InputError, match=r"certificate verify failed.*\s.*--ca-file"):
        running(Broker.parse(url, "me", "right"))
    with pytest.raises(InputError, match="refused the connection"):
        running(Broker.parse(url, "me", "wrong", certificate))
    running(Broker.parse(url, "me", "right", certificate))
