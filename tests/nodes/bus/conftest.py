"""A stand-in for the bus's two public ports, with or without keys."""

import contextlib
import queue
import socket
import threading

import msgpack
import pytest
import zmq

from tiersense.nodes.bus.security import CurveKeys, serving

PATIENCE = 10


class StandIn:
    """Each port is taken freely, so publishers are given `inlet` as their bus, and readers `outlet`."""

    def __init__(self, keys=None):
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
        self.authorizer = self._stack.enter_context(
            serving(context, keys and CurveKeys.load(keys), [self._in, self._out])
        )
        self.inlet = f"tcp://127.0.0.1:{self._bind(self._in)}"
        self.outlet = f"tcp://127.0.0.1:{self._bind(self._out) - 1}"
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

    @staticmethod
    def _bind(end):
        end.bind("tcp://127.0.0.1:*")
        return int(end.last_endpoint.rsplit(b":", 1)[1])

    def _serve(self):
        network = msgpack.packb({"name": "rig", "observers": {"loop1": {}, "loop10": {}}})
        while not self._closed.is_set():
            ready = zmq.select([self._out, self._in] if self.reading else [self._out], [], [], 0.005)[0]
            if self._in in ready:
                topic, payload = self._in.recv_multipart()
                self.samples.put((topic, msgpack.unpackb(payload)))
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
        yield lambda keys=None: stack.enter_context(contextlib.closing(StandIn(keys)))


@pytest.fixture
def bus(start):
    return start()


@pytest.fixture
def dead_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
