"""A stand-in for the hub that follows docs/wire.md, and a monitor that looks at it."""

import asyncio
import contextlib
import threading
import time

import msgpack
import pytest
import zmq

from tiersense.orchestrator.monitor.app import MonitorApp
from tiersense.orchestrator.monitor.feed import Feed

RIG = {
    "system": (None, 3, ["all_tanks"]),
    "loops14": ("system", 2, ["tank1+4"]),
    "loops23": ("system", 2, ["tank2+3"]),
    "loop1": ("loops14", 1, ["tank1", "cp1_wall"]),
    "loop2": ("loops23", 1, ["tank2", "cp2_wall"]),
    "loop3": ("loops23", 1, ["tank3", "cp3_wall"]),
    "loop4": ("loops14", 1, ["tank4", "cp4_wall"]),
}


class Hub:
    """Tests edit `description` and `status` in place; a thread sends them as the real hub would."""

    def __init__(self):
        self.silent = False
        self.description_wanted = False
        self.become("rig", RIG)
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.linger = self._socket.sndhwm = 0
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._socket.bind("tcp://127.0.0.1:*")
        port = int(self._socket.last_endpoint.rsplit(b":", 1)[1])
        self.bus = f"tcp://127.0.0.1:{port - 1}"
        self.interval = 0.05
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def become(self, name, tree):
        observers = {
            observer: {
                "parent": parent,
                "level": level,
                "primary": level == 1,
                "period": 10.0 ** (level - 1),
                "order": len(states) + 2,
                "states": dict.fromkeys(states, "degC"),
            }
            for observer, (parent, level, states) in tree.items()
        }
        channels = {
            "heater": {"role": "input"},
            "T_tank1": {"role": "sensor", "measures": "tank1", "observer": "loop1", "std": 0.1},
            "T_wall": {"role": "validation", "measures": "cp1_wall", "observer": "loop1", "std": 0.1},
        }
        well = {
            "host": "bench",
            "status": "ok",
            "t": 100.0,
            "rate": 2.5,
            "lag": 0,
            "restarts": 0,
            "repairs": 0,
        }
        heard = {"received": 1234, "value": 21.5, "t": 100.0, "age": 0.2, "source": "daq"}
        score = {"state": "cp1_wall", "reading": 21.5, "estimate": 21.25, "std": 0.05}
        self.description = {
            "version": 1,
            "name": name,
            "scheme": "hierarchy",
            "clock": "samples",
            "observers": observers,
            "channels": channels,
            "latest": {},
        }
        for observer in tree:
            self.description["latest"][observer] = self._estimate(observer, 100.0, 21.25, 0)
        self.status = {
            "name": name,
            "run": 0,
            "t": 100.0,
            "observers": {
                observer: {"pid": pid, "level": tree[observer][1], **well}
                for pid, observer in enumerate(tree, 4000)
            },
            "channels": {key: {"role": one["role"], "dropped": {}, **heard} for key, one in channels.items()},
            "validation": {"T_wall": {**score, "count": 100, "rmse": 0.125, "inside": 0.94}},
            "sources": {"daq": {"received": 1234, "lost": 17, "skew": -1.5, "age": 0.2}},
            "dropped": {},
            "waiting_for": [],
            "events": [],
        }

    def publish(self, observer, t, mean, run=0):
        estimate = self.description["latest"][observer] = self._estimate(observer, t, mean, run)
        self.send(f"estimates/{observer}/".encode(), msgpack.packb(estimate))

    def send(self, *frames):
        with self._lock:
            self._socket.send_multipart(frames)

    def close(self):
        self._closed.set()
        self._thread.join()
        self._context.destroy()

    def _estimate(self, observer, t, mean, run):
        states = self.description["observers"][observer]["states"]
        means, stds = dict.fromkeys(states, mean), dict.fromkeys(states, 0.05)
        return {"t": t, "mean": means, "std": stds, "status": "ok", "run": run, "seq": 0}

    def _serve(self):
        due = 0.0
        while not self._closed.wait(0.01):
            if self.silent:
                continue
            with self._lock:
                requests = []
                while self._socket.poll(0):
                    requests.append(self._socket.recv())
            for request in requests:
                if request == b"\x01network/":
                    self.send(b"network/", msgpack.packb(self.description))
                if request[1:] == b"network/":
                    self.description_wanted = bool(request[0])
            if b"\x01status/" in requests or time.monotonic() > due:
                self.send(b"status/", msgpack.packb(self.status))
                due = time.monotonic() + self.interval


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
        deadline = time.monotonic() + 10
        while not holds():
            assert time.monotonic() < deadline, self.text
            await asyncio.sleep(0.02)

    async def sees(self, *words, without=()):
        def holds():
            text = self.text
            return all(word in text for word in words) and not any(word in text for word in without)

        await self.until(holds)


@pytest.fixture
def hub():
    with contextlib.closing(Hub()) as hub:
        yield hub


@pytest.fixture
def watch(hub, monkeypatch):
    monkeypatch.setattr("tiersense.orchestrator.monitor.app.REDRAW", 0.05)

    @contextlib.asynccontextmanager
    async def watch(size=(80, 24), silence=10.0, **options):
        with Feed(hub.bus, silence=silence) as feed:
            async with MonitorApp(feed, **options).run_test(size=size) as pilot:
                yield Watcher(pilot)

    return watch
