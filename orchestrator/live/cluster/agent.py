"""The Ray actor that runs one process on a node. A reply may be lost, so every call can be repeated."""

from __future__ import annotations

import hashlib
import pickle
import shutil
import socket
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .... import graphs, nodes
from ....nodes.bus.sockets import Address
from ..child import ChildProcess

LONGEST_CALL = 0.5  # Seconds for which `exchange` waits for news. Orders wait as long.
_CONNECT_TIMEOUT = 3.0


def release() -> str:
    """A digest of the code that a node runs. A version number would miss a change between releases."""
    digest = hashlib.sha256()
    for folder in (
        *(Path(str(package.__file__)).parent for package in (graphs, nodes)),
        Path(__file__).parent,
    ):
        for file in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@dataclass
class Request:
    run: str
    orders: dict[int, Any]
    """By their numbers, those that no reply has confirmed."""
    received: int
    """How many of the process's messages have arrived."""
    stop: bool
    kill: bool
    wants_checkpoint: bool
    stamp: object
    """That of the launcher's copy of the checkpoint."""


@dataclass
class Reply:
    messages: list[dict[str, Any]]
    silence: float | None
    """Seconds since the process's last sign of life."""
    ending: str
    checkpoint: bytes | None
    stamp: object


class Agent:
    """Ray calls it from one lasting thread, so the process dies with it."""

    def __init__(self) -> None:
        self._run: _Run | None = None

    def start(
        self, expected: str, run: str, name: str, module: str, orders: bytes, checkpoint: bytes | None
    ) -> tuple[str, int | None]:
        """Returns the node's address and the pid, or no pid if the node has another release.

        The arguments are of plain types, which any release can read.
        """
        import ray

        node = ray.util.get_node_ip_address()
        if expected != release():
            return node, None
        if not self._run or self._run.name != run:
            if self._run:
                self._run.close()
            self._run = _Run(run, node, name, module, pickle.loads(orders), checkpoint)
        return node, self._run.child.pid

    def exchange(self, request: Request) -> Reply | None:
        """None if Ray has restarted the agent since that run began."""
        return self._run.exchange(request) if self._run and self._run.name == request.run else None


class _Run:
    """One life of the process. Its checkpoint is a temporary file on this node."""

    def __init__(
        self, run: str, node: str, name: str, module: str, orders: Any, checkpoint: bytes | None
    ) -> None:
        self.name = run
        self._path = Path(tempfile.mkdtemp(prefix="tiersense-")) / orders.checkpoint.name
        if checkpoint:
            self._path.write_bytes(checkpoint)
        self._messages: list[dict[str, Any]] = []
        self._forgotten = self._told = 0
        self._news, self._ended = threading.Event(), threading.Event()
        self._last: tuple[bytes | None, object] | None = None
        if trouble := _trouble_reaching(orders.link):
            text = f"the node {node} cannot reach the bus at {orders.link} ({trouble}), and goes on trying"
            self._messages.append({"event": text})
        here = replace(orders, checkpoint=self._path, durable=False)
        self.child = ChildProcess(name, module, here, self._on_message)

    def exchange(self, request: Request) -> Reply:
        del self._messages[: request.received - self._forgotten]
        self._forgotten = request.received
        while self._told in request.orders:
            self.child.tell(request.orders[self._told])
            self._told += 1
        if request.kill:
            self.child.kill()
        elif request.stop:
            self.child.ask_to_stop()
        self._news.clear()
        if not (self._messages or self._ended.is_set()):
            self._news.wait(LONGEST_CALL)
        ended, heard = self._ended.is_set(), self.child.heard
        if ended and not self._last:
            self._last = self._checkpoint(None)
            self.close()
        saved = self._last or (self._checkpoint(request.stamp) if request.wants_checkpoint else None)
        return Reply(
            list(self._messages),
            heard and time.monotonic() - heard,
            self.child.ending if ended else "",
            *(saved or (None, request.stamp)),
        )

    def close(self) -> None:
        self.child.kill()
        self.child.wait(None)
        shutil.rmtree(self._path.parent, ignore_errors=True)

    def _checkpoint(self, known: object) -> tuple[bytes | None, object]:
        """The file and its stamp, unless that is the known one. It is replaced whole, so it is never torn."""
        with suppress(OSError):
            stat = self._path.stat()
            if (stamp := (stat.st_ino, stat.st_mtime_ns)) != known:
                return self._path.read_bytes(), stamp
        return None, known

    def _on_message(self, message: dict[str, Any] | None) -> None:
        if message is None:
            self._ended.set()
        else:
            self._messages.append(message)
        self._news.set()


def _trouble_reaching(address: Address) -> str:
    """ZeroMQ would go on trying without a word."""
    try:
        socket.create_connection((address.host, address.port), _CONNECT_TIMEOUT).close()
    except OSError as error:
        return error.strerror or str(error)
    return ""
