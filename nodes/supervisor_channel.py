"""A process's tie to its launcher, and the entry point of every such process.

Standard input brings pickled orders from the launcher, and from nobody else. Its end means stop, so no
process outlives the launcher. Standard output carries JSON lines back; any line is a sign of life.
"""

from __future__ import annotations

import ctypes
import gc
import importlib
import json
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .bus.sockets import BusError, PortInUse
from .tuning import keep_memory

BEAT_EVERY = 0.5
_LAST_WORDS = 3.0  # seconds that a process gets to stop by itself
_PR_SET_PDEATHSIG = 1


class SupervisorChannel:
    def __init__(self) -> None:
        self.cut = False
        # Our own descriptors, so that a stray `print` cannot pass for a message.
        self._input, self._output = open(os.dup(0), "rb"), os.dup(1)  # noqa: SIM115
        os.dup2(2, 1)
        with suppress(OSError, AttributeError):
            os.set_blocking(self._output, False)  # a suspended launcher must not stop the network
        self._orders: deque[tuple[str, Any]] = deque()
        self._next_beat = 0.0

    def first_orders(self) -> Any:
        orders = pickle.load(self._input)
        threading.Thread(target=self._listen, daemon=True).start()
        return orders

    def orders(self) -> Iterator[tuple[str, Any]]:
        while self._orders:
            yield self._orders.popleft()

    def say(self, **news: Any) -> None:
        with suppress(OSError):
            os.write(self._output, json.dumps(news).encode() + b"\n")

    def beat(self) -> None:
        if (now := time.monotonic()) >= self._next_beat:
            self._next_beat = now + BEAT_EVERY
            self.say()

    def _listen(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._orders.append(pickle.load(self._input))
        self.cut = True
        time.sleep(_LAST_WORDS)
        os._exit(1)


def main(module: str) -> int:
    if sys.platform == "linux":
        # A process that is stopped or stuck would not notice the end of its input.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    keep_memory()
    supervisor = SupervisorChannel()
    entry = importlib.import_module(module).main
    gc.freeze()  # the modules' objects need never be looked at again
    try:
        entry(supervisor.first_orders(), supervisor)
    except EOFError:
        return 0
    except BusError as error:
        supervisor.say(error=str(error), port_in_use=isinstance(error, PortInUse))
        return 1
    return 0


if __name__ == "__main__":
    # A thread is still blocked on standard input, which a normal exit would wait for.
    os._exit(main(sys.argv[1]))
