"""A network started by the real `launch` command, for benchmarks and tests."""

import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tiersense.nodes import Subscriber
from tiersense.orchestrator.monitor import snapshot

COMMAND = [sys.executable, "-m", "tiersense.orchestrator.cli"]


def until(condition, timeout=30.0):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_bus():
    """Three free ports in a row, below those that the system gives to connections."""
    while True:
        port = random.SystemRandom().randrange(10000, 20000)
        if all(is_free(port + offset) for offset in range(3)):
            return f"tcp://127.0.0.1:{port}"


class Running:
    """`prefix` is put before the command, to run it in a network namespace say."""

    def __init__(self, file, *flags, bus=None, prefix=(), wait=True, timeout=60.0):
        self.bus = bus or free_bus()
        self._resources = ExitStack()
        self._output = Path(self._resources.enter_context(tempfile.TemporaryDirectory())) / "output"
        with self._output.open("w") as output:
            arguments = [*prefix, *COMMAND, "launch", file, "--bus", self.bus, *flags]
            self.process = subprocess.Popen(
                list(map(str, arguments)), stdout=output, stderr=subprocess.STDOUT
            )
        if wait:
            self.wait_until_ready(timeout)

    @property
    def output(self):
        return self._output.read_text()

    def wait_until_ready(self, timeout=60.0):
        try:
            until(
                lambda: (
                    "ready" in self.output.split(":")
                    or "\nready:" in self.output
                    or self.process.poll() is not None
                ),
                timeout,
            )
            assert self.process.poll() is None, self.output
        except BaseException:
            self.close()
            raise

    def status(self):
        return snapshot(self.bus, timeout=20)

    def children(self):
        """The launcher's processes, by the name that it gave them."""
        named = {}
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, IndexError):
                named[child.cmdline()[5]] = child
        return named

    def has_replaced(self, name, victim):
        """Whether a killed process runs again, and the bus has every observer."""
        if self.children().get(name, victim) == victim:
            return False
        return all(one["pid"] not in (None, victim.pid) for one in self.status()["observers"].values())

    def collect(self, **options):
        return self._resources.enter_context(Collector(self.bus, **options))

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.process.wait(20)

    def close(self):
        try:
            if self.process.poll() is None:
                self.stop()
        finally:
            self.process.kill()
            self._resources.close()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()


class Collector:
    """Gathers every estimate, by observer, from a thread."""

    def __init__(self, bus, **options):
        self.estimates = defaultdict(list)
        self.subscriber = Subscriber(bus, **options).__enter__()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._gather)
        self._thread.start()

    def _gather(self):
        while not self._done.is_set():
            if estimate := self.subscriber.receive(0.05):
                self.estimates[estimate.observer].append(estimate)

    def reach(self, t, observers, timeout=30.0):
        until(
            lambda: all(self.estimates[name] and self.estimates[name][-1].t >= t for name in observers),
            timeout,
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._done.set()
        self._thread.join()
        self.subscriber.close()
