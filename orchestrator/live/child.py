"""One supervised process. The other end of its pipes is `nodes.supervisor_channel`."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from ...nodes import supervisor_channel as supervisor
from ...nodes.tuning import ONE_THREAD

# Seconds for a process to write its last checkpoint. A stuck one delays the exit this long.
_STOP_TIMEOUT = 3.0


class ChildProcess:
    """Runs `module.main(orders)` in a process.

    `on_message` gets each of its messages, from another thread, and None when it has ended. On Linux the
    process dies with the thread that started it, so that thread must last.
    """

    def __init__(
        self, name: str, module: str, orders: object, on_message: Callable[[dict[str, Any] | None], None]
    ) -> None:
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

    def tell(self, orders: object) -> None:
        self._outbox.put(pickle.dumps(orders))

    def ask_to_stop(self) -> None:
        self._outbox.put(b"")

    def _write(self) -> None:
        assert self.process.stdin
        with suppress(OSError), self.process.stdin as pipe:
            while orders := self._outbox.get():
                pipe.write(orders)
                pipe.flush()

    def _read(self, on_message: Callable[[dict[str, Any] | None], None]) -> None:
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


def stop(children: Iterable[ChildProcess]) -> None:
    """Ask all to stop, and kill those that have not after a few seconds."""
    children = list(children)
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + _STOP_TIMEOUT
    for child in children:
        try:
            child.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()
