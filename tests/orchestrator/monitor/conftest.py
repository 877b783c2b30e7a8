"""Real networks, a relay that can alter their messages, and a monitor that looks at either."""

import asyncio
import contextlib
import queue
import threading
import time

import msgpack
import pytest
import zmq

from fixtures.running import Running, until
from tiersense.nodes import SensorPublisher
from tiersense.orchestrator.monitor.app import MonitorApp
from tiersense.orchestrator.monitor.feed import Feed

# No edges join the vertices, so each estimate is known without a filter. That of `tank1` is its last reading,
# with the sensor's std. The others stay at 21.25, with a std of 0.05.
RIG = """
name: rig
processes: 1
plant:
  defaults: {unit: degC, capacitance: 1, initial: 21.25, initial_std: 0.05}
  vertices:
    tank1: {initial_std: 1000, disturbance: 1000}
    tank<2..4>: {}
    cp<1..4>_wall: {}
  sources:
    - {into: tank1, power: heater}
sensors:
  T_tank1: {measures: tank1, std: 0.05}
  T_wall: {measures: cp1_wall, std: 0.1, fuse: false}
observers:
  system:
    period: 100
    groups: {all_tanks: [tank<1..4>, cp<1..4>_wall]}
    children:
      loops14:
        period: 10
        groups: {tank1+4: [tank1, cp1_wall, tank4, cp4_wall]}
        children:
          loop1: {period: 1, vertices: [tank1, cp1_wall]}
          loop4: {period: 1, vertices: [tank4, cp4_wall]}
      loops23:
        period: 10
        groups: {tank2+3: [tank2, cp2_wall, tank3, cp3_wall]}
        children:
          loop2: {period: 1, vertices: [tank2, cp2_wall]}
          loop3: {period: 1, vertices: [tank3, cp3_wall]}
"""


class NetworkView(Running):
    """A launched network that the test feeds."""

    def __init__(self, folder, text=RIG, bus=None):
        (folder / "launch.yaml").write_text(text)
        super().__init__(folder / "launch.yaml", bus=bus)

    def publish(self, *rows):
        with SensorPublisher("daq", self.bus) as publisher:
            for t, values in rows:
                publisher.publish(values, t)

    def run_to_100(self):
        """Six of the last hundred validation readings are 0.25 too high, which is outside the band."""
        rows = [(t, {"heater": 0, "T_tank1": 21.25}) for t in range(101)]
        for t, values in rows[1:]:
            values["T_wall"] = 21.5 if t > 94 else 21.25
        self.publish(*rows)
        until(lambda: all(one["t"] == 100 for one in self.status()["observers"].values()))
        return self


class Relay:
    """Passes on a network's messages, for what a healthy hub cannot be made to send.

    `edits` has a function by topic, which changes the decoded map in place or returns another.
    """

    def __init__(self, bus):
        self.edits = {}
        self.silent = False
        self.subscriptions = set()
        self._extra, self._closed = queue.Queue(), threading.Event()
        self._context = zmq.Context()
        self._hub, self._monitor = self._context.socket(zmq.XSUB), self._context.socket(zmq.XPUB)
        self._hub.linger = self._monitor.linger = self._monitor.sndhwm = 0
        self._monitor.xpub_verboser = 1
        host, port = bus.rsplit(":", 1)
        self._hub.connect(f"{host}:{int(port) + 1}")
        self.bus = f"{host}:{self._monitor.bind_to_random_port(host) - 1}"
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def override(self, topic, *path, **values):
        """Replace values in each message. The hub must send these keys, or no message gets through."""
        earlier = self.edits.get(topic, lambda body: None)

        def edit(body):
            part = body = earlier(body) or body
            for key in path:
                part = part[key]
            assert part.keys() >= values.keys()
            part.update(values)
            return body

        self.edits[topic] = edit

    def rename(self, names):
        """Replace whole names, even by some that a launch file refuses."""

        def edit(value):
            if isinstance(value, dict):
                return {edit(key): edit(item) for key, item in value.items()}
            return names.get(value, value) if isinstance(value, str) else value

        self.edits = dict.fromkeys([b"network/", b"status/"], edit)

    def send(self, *frames):
        self._extra.put(frames)

    def close(self):
        self._closed.set()
        self._thread.join()
        self._context.destroy()

    def _serve(self):
        while not self._closed.is_set():
            ready = zmq.select([self._hub, self._monitor], [], [], 0.01)[0]
            if self._monitor in ready:
                request = self._monitor.recv()
                (self.subscriptions.add if request[0] else self.subscriptions.discard)(request[1:])
                self._hub.send(request)
            if self._hub in ready:
                topic, payload = self._hub.recv_multipart()
                if edit := self.edits.get(topic):
                    body = msgpack.unpackb(payload)
                    payload = msgpack.packb(edit(body) or body)
                if not self.silent:
                    self._monitor.send_multipart([topic, payload])
            while not self._extra.empty():
                self._monitor.send_multipart(self._extra.get())


class Watcher:
    """A running monitor, as its user meets it: keys in, a screen out."""

    def __init__(self, pilot):
        self.app = pilot.app
        self.pilot = pilot
        self.press = pilot.press

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    def line(self, word):
        return next(line for line in self.text.splitlines() if word in line)

    async def until(self, holds):
        deadline = time.monotonic() + 30
        while not holds():
            assert time.monotonic() < deadline, self.text
            await asyncio.sleep(0.02)

    async def sees(self, *words, without=()):
        def holds():
            text = self.text
            return all(word in text for word in words) and not any(word in text for word in without)

        await self.until(holds)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """The rig at t = 100. Tests share it, so none may feed it."""
    with NetworkView(tmp_path_factory.mktemp("rig")) as network:
        yield network.run_to_100()


@pytest.fixture
def launch(tmp_path):
    """Launches a network of the test's own, which is the rig unless another file's text is given."""
    with contextlib.ExitStack() as stack:
        yield lambda text=RIG, bus=None: stack.enter_context(NetworkView(tmp_path, text, bus))


@pytest.fixture
def relay_of():
    with contextlib.ExitStack() as stack:
        yield lambda network: stack.enter_context(contextlib.closing(Relay(network.bus)))


@pytest.fixture
def relay(rig, relay_of):
    return relay_of(rig)


@pytest.fixture
def watch(monkeypatch):
    monkeypatch.setattr("tiersense.orchestrator.monitor.app.REDRAW", 0.05)
    monkeypatch.setattr("tiersense.orchestrator.monitor.feed.NOTICE", 600.0)  # or a slow test would miss one

    @contextlib.asynccontextmanager
    async def watch(bus, size=(80, 24), silence=60.0, **options):
        with Feed(bus, silence=silence) as feed:
            async with MonitorApp(feed, **options).run_test(size=size) as pilot:
                yield Watcher(pilot)

    return watch
