"""A stand-in for the bus's two public ports, with or without keys."""

import contextlib
import queue
import socket
import threading

import msgpack
import pytest
import zmq

from fixtures.running import free_bus
from tiersense.nodes.bus.security import CurveKeys, serving
from tiersense.nodes.bus.sockets import Address

PATIENCE = 10


class StandIn:
    """It acknowledges whatever comes, unless it is to stand for a release that `acknowledges` nothing."""

    def __init__(self, keys=None, acknowledges=True):
        self.samples = queue.Queue()
        self.reading = True
        self._outgoing = queue.Queue()
        self._closed = threading.Event()
        self._stack = contextlib.ExitStack()
        context = self._stack.enter_context(zmq.Context())
        self._in, self._out = (self._stack.enter_context(context.socket(k)) for k in (zmq.SUB, zmq.XPUB))
        self._in.linger = self._out.linger = 0
        self._out.xpub_verbose = 1
        self._in.subscribe(b"samples/")
        self._acknowledges = acknowledges
        if acknowledges:
            self._in.subscribe(b"acks/")
        self.authorizer = self._stack.enter_context(
            serving(context, keys and CurveKeys.load(keys), [self._in, self._out])
        )
        self.inlet = self.outlet = free_bus()
        self._in.bind(self.inlet)
        self._out.bind(str(Address.parse(self.outlet).subscribers))
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def sample(self):
        return self.samples.get(timeout=PATIENCE)

    def estimate(self, observer, seq):
        body = {"t": 2.0 * seq, "mean": {"x": 21.5}, "std": {"x": 0.25}, "status": "ok", "run": 3, "seq": seq}
        self._outgoing.put([f"estimates/{observer}/".encode(), msgpack.packb(body)])

    def close(self):
        self._closed.set()
        self._thread.join()
        self._stack.close()

    def _take(self, topic, body):
        if "values" in body or not self._acknowledges:
            self.samples.put((topic, body))
        if self._acknowledges and "ack" in body:
            answer = b"acks/%s%d/" % (topic.removeprefix(b"samples/"), body["boot"])
            self._out.send_multipart([answer, msgpack.packb({"seq": body["seq"]})])

    def _serve(self):
        network = msgpack.packb({"name": "rig", "observers": {"loop1": {}, "loop10": {}}})
        while not self._closed.is_set():
            ready = zmq.select([self._out, self._in] if self.reading else [self._out], [], [], 0.005)[0]
            if self._in in ready:
                topic, payload = self._in.recv_multipart()
                self._take(topic, msgpack.unpackb(payload))
            if self._out in ready and (topic := self._out.recv()) in (b"\x01network/", b"\x01status/"):
                self._out.send_multipart([topic[1:], network])
            while not self._outgoing.empty():
                self._out.send_multipart(self._outgoing.get())


@pytest.fixture(autouse=True)
def no_keys_from_the_environment(monkeypatch):
    monkeypatch.delenv("TIERSENSE_KEYS", raising=False)


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:
        yield lambda keys=None, **more: stack.enter_context(contextlib.closing(StandIn(keys, **more)))


@pytest.fixture
def bus(start):
    return start()


@pytest.fixture
def dead_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
