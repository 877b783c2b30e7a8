"""Who may send and receive what on the bus's ports. The clients are bare sockets."""

import contextlib
import itertools

import pytest
import zmq

from fixtures.running import free_bus
from support import until
from tiersense.nodes.bus.roles import Rights
from tiersense.nodes.bus.security import CurveKeys, change_keys, make_keys
from tiersense.nodes.bus.sockets import Address, readable
from tiersense.nodes.hub.ports import Ports

TOPICS = [
    b"acks/pi/1/",
    b"alarms/a/",
    b"estimates/a/",
    b"network/",
    b"reloads/1/",
    b"samples/pi/",
    b"status/",
]


class Bus:
    def __init__(self, stack, keys):
        self.keys, self.address = keys, Address.parse(free_bus())
        self._stack, self._context = stack, stack.enter_context(zmq.Context())
        self.ports = Ports(self._context)
        stack.enter_context(self.ports.listening(self.address, self.address.observers, CurveKeys.load(keys)))
        self.received, self.notices, self.counts, self._clients = [], [], {}, []
        self._clock, self._marks = itertools.count(), itertools.count()

    def turn(self):
        for client in self._clients:
            client.closed or readable(client)  # a SUB subscribes again only when it is used
        if readable(self.ports.samples):
            self.received += [frames[0] for frames in self.ports.read_samples()]
        self.notices += self.ports.read_subscriptions()
        self.counts = {reason: n for reason, n in self.ports.review(next(self._clock)).items() if n}

    def until(self, condition):
        return until(lambda: self.turn() or condition())

    def client(self, kind, name=None, *prefixes):
        socket = self._stack.enter_context(self._context.socket(kind))
        socket.linger, socket.rcvtimeo, socket.reconnect_ivl = 0, 10_000, 10
        self._clients.append(socket)
        if name:
            CurveKeys.load(self.keys / name).as_client(socket)
        for prefix in prefixes:
            socket.subscribe(prefix)
        socket.connect(str(self.address if kind == zmq.XPUB else self.address.subscribers))
        if kind == zmq.XPUB:
            self.until(lambda: socket.poll(0))
        return socket

    def watch(self, socket):
        events = self._stack.enter_context(socket.get_monitor_socket(zmq.EVENT_DISCONNECTED))
        self._stack.callback(socket.disable_monitor)
        return events

    def gets(self, socket, allowed=b"status/"):
        """Which of `TOPICS` reach a subscriber. A last topic, under `allowed`, marks their end."""
        mark = b"%s~%d" % (allowed, next(self._marks))
        socket.subscribe(mark)
        self.until(lambda: (True, mark) in self.notices)
        for topic in [*TOPICS, mark]:
            self.ports.publish(topic, b"")
        return sorted(set(iter(lambda: socket.recv_multipart()[0], mark)))


@pytest.fixture
def start(monkeypatch):
    monkeypatch.delenv("TIERSENSE_KEYS", raising=False)
    with contextlib.ExitStack() as stack:
        yield lambda keys=None: Bus(stack, keys)


@pytest.fixture
def keys(tmp_path):
    """Each is named after its roles."""
    names = ["publish", "read", "reload", "publish read"]
    make_keys(tmp_path, names, lambda name: Rights.of(name.split()))
    return tmp_path


def test_a_subscriber_to_everything_gets_neither_acknowledgements_nor_answers(start):
    bus = start()
    assert bus.gets(bus.client(zmq.SUB, None, b"")) == [t for t in TOPICS if t[:4] not in (b"acks", b"relo")]
    assert bus.gets(bus.client(zmq.SUB, None, b"a", b"reloads")) == [b"alarms/a/"]
    assert bus.gets(bus.client(zmq.SUB, None, b"acks/", b"reloads/1/")) == [b"acks/pi/1/", b"reloads/1/"]


def test_a_topic_is_wanted_until_its_last_subscription_ends(start):
    bus = start()
    assert not bus.ports.wanted(b"estimates/a/")
    one, other = bus.client(zmq.SUB, None, b"", b"estimates/"), bus.client(zmq.SUB, None, b"estimates/a/")
    assert bus.gets(other) == [b"estimates/a/"]
    bus.until(lambda: bus.ports.wanted(b"samples/"))
    one.unsubscribe(b"estimates/")
    assert b"estimates/a/" in bus.gets(one)
    one.close()
    bus.until(lambda: (False, b"samples/") in bus.notices)
    wanted = [bus.ports.wanted(topic) for topic in (b"estimates/", b"estimates/a/", b"estimates/b/")]
    assert wanted == [True, True, False]
    other.unsubscribe(b"estimates/a/")
    bus.until(lambda: not bus.ports.wanted(b"estimates/"))


@pytest.mark.parametrize(
    ("name", "allowed", "gets", "lacks"),
    [
        ("publish", b"acks/", [b"acks/pi/1/"], {"no-read-role": 2, "no-reload-role": 1}),
        ("reload", b"reloads/", [b"reloads/1/"], {"no-read-role": 2, "no-publish-role": 1}),
        ("read", b"status/", TOPICS[1:4] + TOPICS[5:], {"no-publish-role": 1, "no-reload-role": 1}),
        ("bus", b"status/", TOPICS, {}),
    ],
)
def test_a_key_receives_only_the_topics_of_its_roles(start, keys, name, allowed, gets, lacks):
    bus = start(keys)
    client = bus.client(zmq.SUB, name, b"", b"acks/", b"estimates/", b"reloads/")
    bus.until(lambda: bus.counts == lacks)
    assert bus.gets(client, allowed) == gets
    assert bus.counts == lacks


def test_a_key_sends_only_the_topics_of_its_roles(start, keys):
    bus = start(keys)
    for name in ("publish", "reload"):
        client = bus.client(zmq.XPUB, name)
        for topic in (b"samples/", b"reload/"):
            client.send_multipart([topic + name.encode(), b""])
    bus.until(lambda: len(bus.received) + sum(bus.counts.values()) == 4)
    assert sorted(bus.received) == [b"reload/reload", b"samples/publish"]
    assert bus.counts == {"no-publish-role": 1, "no-reload-role": 1}
    assert "the key 'publish' was refused, since it lacks the role 'reload'" in bus.ports.events()


def test_removing_a_role_or_a_key_ends_only_the_connections_that_used_it(start, keys):
    bus = start(keys)
    both = "publish read"
    clients = {
        "reader": bus.client(zmq.SUB, "read", b"estimates/"),
        "loses read": bus.client(zmq.SUB, both, b"estimates/"),
        "keeps publish": bus.client(zmq.XPUB, both),
        "removed": bus.client(zmq.XPUB, "publish"),
    }
    ended = {name: bus.watch(client) for name, client in clients.items()}
    for name in ("keeps publish", "removed"):
        clients[name].send_multipart([b"samples/", b""])
    assert bus.gets(clients["reader"]) == bus.gets(clients["loses read"]) == [b"estimates/a/"]
    bus.until(lambda: len(bus.received) == 2)

    change_keys(keys, {both: Rights(("publish",)), "publish": None})
    bus.until(lambda: {"no-read-role", "unlisted-key"} <= bus.counts.keys())
    assert bus.gets(clients["loses read"], b"acks/") == []
    assert bus.gets(clients["reader"]) == [b"estimates/a/"]
    clients["keeps publish"].send_multipart([b"samples/kept/", b""])
    bus.until(lambda: b"samples/kept/" in bus.received)
    assert [name for name in ended if ended[name].poll(0)] == ["loses read", "removed"]

    change_keys(keys, {both: Rights(("publish", "read"))})
    bus.notices.clear()
    bus.until(lambda: (True, b"estimates/") in bus.notices)
    assert bus.gets(clients["loses read"]) == [b"estimates/a/"]


def test_a_connection_that_was_silent_when_its_key_was_removed_delivers_nothing_and_ends(start, keys):
    bus = start(keys)
    ended = bus.watch(client := bus.client(zmq.XPUB, "publish"))
    change_keys(keys, {"publish": None})
    bus.turn()
    client.send_multipart([b"samples/", b""])
    bus.until(lambda: ended.poll(0))
    assert not bus.received


def test_a_message_that_is_no_subscription_gives_nobody_the_subscription_of_another(start, keys):
    bus = start(keys)
    sensor, reader = bus.client(zmq.XSUB, "publish"), bus.client(zmq.SUB, "read", b"status/")
    sensor.send(b"\1acks/")
    bus.until(lambda: bus.ports.wanted(b"acks/") and bus.ports.wanted(b"status/"))
    ended = bus.watch(reader)
    sensor.send(b"hello")
    assert bus.ports.public.poll(10_000)
    reader.subscribe(b"estimates/")
    # Nothing shows that a second notice waits, but the time lets it: without it the test only proves less.
    ended.poll(100)
    bus.until(lambda: bus.ports.wanted(b"estimates/"))
    assert bus.gets(reader) == [b"estimates/a/", b"status/"]
    assert bus.counts == {"not-a-subscription": 1}
    while sensor.poll(0):
        assert sensor.recv_multipart()[0].startswith(b"acks/")
