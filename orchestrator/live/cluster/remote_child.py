"""Stands in the launcher for a process on a node, and keeps a copy of its checkpoint."""

from __future__ import annotations

import math
import pickle
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from ....nodes.checkpoint import Checkpoint
from ..child import OnMessage
from .agent import Reply, Request

# A checkpoint is copied once in so many seconds, or less often if that would exceed so many bytes a second.
COPY_EVERY, COPY_RATE = 1.0, 2e6
_WORTH_TELLING = 10.0  # Seconds without an answer. An agent's first start takes a few.
# Seconds after which an agent that has stopped answering is restarted. With its default settings, Ray finds a
# dead node sooner.
_STUCK = 120.0
_KILL_TIMEOUT = 2.0
_POLL = 0.1


class _Ended(Exception):
    """Its text says how."""


class RemoteChild:
    """A `Child`. `discard` gives up the agent, so that the next start gets a new one."""

    stop_timeout = 10.0  # It includes the copying of the last checkpoint.

    def __init__(
        self,
        agent: Any,
        discard: Callable[[], None],
        release: str,
        name: str,
        module: str,
        orders: Any,
        on_message: OnMessage,
    ) -> None:
        self.started, self.ending = time.monotonic(), ""
        self.pid: int | None = None
        self._agent, self._discard, self._name, self._on_message = agent, discard, name, on_message
        self._node = ""
        self._silence: float | None = None
        self._orders: list[object] = []
        self._stopping, self._give_up_at = False, math.inf
        self._checkpoint = Checkpoint(orders.checkpoint, orders.fingerprint, orders.durable, self._tell)
        self._thread = threading.Thread(
            target=self._run, args=(release, module, pickle.dumps(orders)), daemon=True
        )
        self._thread.start()

    @property
    def heard(self) -> float | None:
        """Only the silence that the agent reports counts. Whether a node is dead is for Ray to say."""
        return None if self._silence is None else time.monotonic() - self._silence

    def tell(self, orders: object) -> None:
        self._orders.append(orders)

    def ask_to_stop(self) -> None:
        self._stopping = True

    def kill(self) -> None:
        self._give_up_at = min(self._give_up_at, time.monotonic() + _KILL_TIMEOUT)

    def wait(self, timeout: float | None) -> bool:
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self, release: str, module: str, orders: bytes) -> None:
        try:
            run = secrets.token_hex(8)
            self._node, self.pid = self._call(
                "start", release, run, self._name, module, orders, self._checkpoint.export()
            )
            if not self.pid:
                self._discard()
                raise _Ended(f"cannot run on the node {self._node}, which has another release of tiersense")
            self.started = time.monotonic()
            self._tell(f"started {self._name} on the node {self._node}")
            self._follow(run)
        except _Ended as ended:
            self.ending = str(ended)
        except Exception as error:
            self._discard()
            self.ending = f"failed in Ray ({last_line(error)})"
        self._on_message(None)

    def _follow(self, run: str) -> None:
        received, confirmed, copy_at, stamp = 0, 0, 0.0, None
        while True:
            orders = dict(enumerate(self._orders[confirmed:], confirmed))
            killed, due = self._give_up_at < math.inf, time.monotonic() >= copy_at
            reply: Reply | None = self._call(
                "exchange", Request(run, orders, received, self._stopping, killed, due, stamp)
            )
            if not reply:
                raise _Ended(f"was lost with its Ray actor on the node {self._node}")
            received, confirmed = received + len(reply.messages), confirmed + len(orders)
            self._silence, stamp = reply.silence, reply.stamp
            if reply.checkpoint:
                self._checkpoint.store(reply.checkpoint)
                copy_at = time.monotonic() + max(COPY_EVERY, len(reply.checkpoint) / COPY_RATE)
            for message in reply.messages:
                self._on_message(message)
            if reply.ending:
                raise _Ended(f"{reply.ending} on the node {self._node}")

    def _call(self, method: str, *arguments: Any) -> Any:
        """Waits while Ray places or restarts the agent."""
        import ray
        from ray.exceptions import ActorUnavailableError, GetTimeoutError

        began, told, answer = time.monotonic(), False, None
        while True:
            try:
                answer = answer or getattr(self._agent, method).remote(*arguments)
                return ray.get(answer, timeout=_POLL)
            except ActorUnavailableError:
                answer = None
                time.sleep(_POLL)
            except GetTimeoutError:
                pass
            now = time.monotonic()
            if not self.pid:
                self.started = now
            if (
                now > self._give_up_at
                or (self._stopping and not self.pid)
                or (self.pid and now - began > _STUCK)
            ):
                self._discard()
                raise _Ended(
                    f"is out of Ray's reach on the node {self._node}" if self.pid else "found no node"
                )
            if now - began > _WORTH_TELLING and not told:
                told = True
                self._tell(
                    f"the node {self._node} does not answer; Ray moves {self._name} once it finds that "
                    "node dead, and another with a free CPU"
                    if self.pid
                    else f"waiting for Ray to place {self._name}, which takes a node with a free CPU"
                )

    def _tell(self, text: str) -> None:
        self._on_message({"event": text})


def last_line(error: BaseException) -> str:
    """Ray puts a whole traceback into an error's text."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].strip()[:300]
