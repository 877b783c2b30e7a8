"""The pipes between a process and its launcher, and the entry point of every such process.

Standard input brings pickled orders from the launcher, and from nobody else. Its end means stop, so no
process outlives the launcher. Standard output carries JSON lines back; any line counts as a heartbeat.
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

HEARTBEAT_EVERY = 0.5  # Seconds. Several must fit in the time after which a process counts as hung.
_EXIT_TIMEOUT = 3.0  # Seconds to write a last checkpoint and stop, after which a stuck process is ended.
_PR_SET_PDEATHSIG = 1


class SupervisorChannel:
    def __init__(self) -> None:
        self.disconnected = False
        # Our own descriptors, so that a `print` in a user's model cannot pass for a message.
        self._input, self._output = open(os.dup(0), "rb"), os.dup(1)  # noqa: SIM115
        os.dup2(2, 1)
        with suppress(OSError, AttributeError):
            os.set_blocking(self._output, False)  # a suspended launcher must not stop the network
        self._orders: deque[tuple[str, Any]] = deque()
        self._next_heartbeat = 0.0

    def first_orders(self) -> Any:
        orders = pickle.load(self._input)
        threading.Thread(target=self._listen, daemon=True).start()
        return orders

    def orders(self) -> Iterator[tuple[str, Any]]:
        while self._orders:
            yield self._orders.popleft()

    def send(self, **message: Any) -> None:
        with suppress(OSError):
            os.write(self._output, json.dumps(message).encode() + b"\n")

    def heartbeat(self) -> None:
        if (now := time.monotonic()) >= self._next_heartbeat:
            self._next_heartbeat = now + HEARTBEAT_EVERY
            self.send()

    def _listen(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._orders.append(pickle.load(self._input))
        self.disconnected = True
        time.sleep(_EXIT_TIMEOUT)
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
        supervisor.send(error=str(error), port_in_use=isinstance(error, PortInUse))
        return 1
    return 0


if __name__ == "__main__":
    # A thread is still blocked on standard input, which a normal exit would wait for.
    os._exit(main(sys.argv[1]))
