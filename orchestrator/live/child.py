"""One supervised process. The other end of its pipes is `nodes.supervisor_channel`."""

from __future__ import annotations

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Protocol

from ...nodes import supervisor_channel as supervisor
from ...nodes.tuning import ONE_THREAD

OnMessage = Callable[[dict[str, Any] | None], None]
"""It gets each message of a process, from another thread, and None when the process has ended."""


class Child(Protocol):
    """A process, here or on another machine."""

    started: float
    stop_timeout: float
    """Seconds for it to write its last checkpoint. A stuck one delays the exit this long."""

    @property
    def heard(self) -> float | None:
        """When it last gave a sign of life."""

    @property
    def pid(self) -> int | None: ...

    @property
    def ending(self) -> str:
        """How it has ended, in words that follow its name."""

    def tell(self, orders: object) -> None: ...

    def ask_to_stop(self) -> None: ...

    def kill(self) -> None: ...

    def wait(self, timeout: float | None) -> bool:
        """Whether it has ended within `timeout` seconds."""


class ChildProcess:
    """Runs `module.main(orders)` in a process.

    On Linux the process dies with the thread that started it, so that thread must last.
    """

    stop_timeout = 3.0

    def __init__(self, name: str, module: str, orders: object, on_message: OnMessage) -> None:
        self.started = time.monotonic()
        self.heard: float | None = None
        # -P keeps a user's own `numpy.py` in the working folder out of the path. Detached from the
        # terminal, the process does not get its Ctrl-C, and is stopped in good order instead.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", supervisor.__name__, module, name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,
        )
        self._outbox: SimpleQueue[bytes] = SimpleQueue()
        self.tell(orders)
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(on_message,), daemon=True).start()

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def ending(self) -> str:
        status = self.process.returncode
        return f"died ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"

    def tell(self, orders: object) -> None:
        self._outbox.put(pickle.dumps(orders))

    def ask_to_stop(self) -> None:
        self._outbox.put(b"")

    def kill(self) -> None:
        self.process.kill()

    def wait(self, timeout: float | None) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout)
        return self.process.returncode is not None

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while orders := self._outbox.get():
                pipe.write(orders)
                pipe.flush()

    def _read(self, on_message: OnMessage) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            for line in pipe:
                self.heard = time.monotonic()
                with suppress(ValueError):
                    if message := json.loads(line):
                        on_message(message)
        self.process.wait()
        self.ask_to_stop()
        on_message(None)


def stop(children: Iterable[Child]) -> None:
    """Ask all to stop, and kill those that have not after a few seconds."""
    children = list(children)
    for child in children:
        child.ask_to_stop()
    asked = time.monotonic()
    stuck = [one for one in children if not one.wait(max(0.0, asked + one.stop_timeout - time.monotonic()))]
    for child in stuck:
        child.kill()
    for child in stuck:
        child.wait(None)
