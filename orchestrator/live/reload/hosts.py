"""The messages between the bus's launcher and those of the other hosts, which the hub relays.

Each other launcher says twice a second which step of which attempt it has got, and is told where the bus's
launcher is. So either side notices a lost message. A host that was cut off during a reload learns on its
return which plan runs, and commits or aborts to match.

No message names a file or any code. A host reads its own launch file, if that has the digest which is asked.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import zmq

from ....graphs.errors import InputError
from ....nodes.bus import link, wire
from ....nodes.bus.handshake import Handshake
from ....nodes.bus.security import CurveKeys
from ....nodes.bus.sockets import Address, BusError, open_socket, readable
from ....nodes.hub.reloads import launcher_identity
from ..processes import News
from .changeover import Changeover, identity
from .steps import Steps, refusal_of, until

_POLL_EVERY = 0.5  # seconds
_CLAIM = 2.0  # Seconds for which a host that starts waits for the bus, in case that has a state for it.
_SILENCE = 15.0
"""Seconds after which a host counts as out of reach. Its launcher may be busy stopping its processes, and the
hub relays nothing while it changes its plan."""
Message = dict[str, Any]


class _Socket:
    def __init__(self, name: bytes, address: Address, keys: CurveKeys | None) -> None:
        self._context = zmq.Context()
        self._socket = open_socket(self._context, zmq.DEALER, queue=1000)
        self._socket.routing_id, self._socket.immediate = name, 1  # nothing must arrive long after
        self._handshake = Handshake(self._socket, address, address, keys)

    def send(self, envelope: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send(envelope, zmq.NOBLOCK)

    def wait_to_send(self, seconds: float) -> bool:
        """Whether the connection is made by then."""
        return bool(self._socket.poll(round(1000 * seconds), zmq.POLLOUT))

    def receive(self, seconds: float = 0.0) -> Iterator[bytes]:
        """All that has come, after waiting so long for the first."""
        if seconds:
            self._socket.poll(round(1000 * seconds))
        self._handshake.refusal()  # it reconnects, and the observers report the cause
        while readable(self._socket):
            yield self._socket.recv_multipart()[0]

    def close(self) -> None:
        self._handshake.close()
        self._context.destroy()


class OtherHosts:
    """For the bus's launcher. `running` gives the `identity` of the plan in force."""

    def __init__(
        self, name: bytes, address: Address, keys: CurveKeys | None, running: Callable[[], tuple[str, str]]
    ) -> None:
        self.attempt = ""
        """The reload that is under way."""
        self.unclaimed: dict[str, Any] = {}
        """By host that a reload has added, and that is yet to be launched: its checkpoints."""
        self._socket, self._running = _Socket(name, address, keys), running
        self._heard: dict[str, float] = {}
        self._step, self._results = "", dict[str, Message | None]()

    def present(self) -> list[str]:
        return [host for host, at in self._heard.items() if time.monotonic() - at < _SILENCE]

    def turn(self) -> None:
        for envelope in self._socket.receive():
            with suppress(ValueError, TypeError, LookupError):  # not from a launcher of this release
                outer = wire.unpack(envelope)
                self._take(outer["host"], link.unpack(outer["body"]))

    def begin(self, step: str, values: Mapping[str, Any]) -> None:
        """Orders a step of the hosts that have a value."""
        self._step, self._results = step, dict.fromkeys(values)
        for host, value in values.items():
            self._send(host, value=value)

    def results(self) -> Steps[dict[str, Any]]:
        """Of that step, by host. Raises the first failure."""
        yield from until(self._is_done)
        return {host: result["result"] for host, result in self._results.items() if result}

    def end(self) -> None:
        """Call it once the plan in force is settled."""
        self.attempt, self._step, self._results = "", "", {}
        for host in self.present():
            self._send(host)

    def close(self) -> None:
        self._socket.close()

    def _take(self, host: str, message: Message) -> None:
        self._heard = {one: self._heard[one] for one in self.present()} | {host: time.monotonic()}
        if message.get("starting"):
            return self._send(host, states=self.unclaimed.pop(host, ()))
        awaited = host in self._results and not self._results[host]
        if awaited and (message["attempt"], message["step"]) == (self.attempt, self._step):
            if "result" in message or "error" in message:
                self._results[host] = message
            elif not message["busy"]:
                self._results[host] = refusal_of(BusError("its answer was lost on the way"))
        return self._send(host)

    def _is_done(self) -> bool:
        present = self.present()
        for host, result in self._results.items():
            if result and "error" in result:
                raise (InputError if result["bad_input"] else BusError)(
                    f"on the host '{host}': {result['error']}"
                )
            if not result and host not in present:
                raise BusError(f"the host '{host}' is out of reach")
        return all(self._results.values())

    def _send(self, host: str, **more: Any) -> None:
        step = self._step if host in self._results else ""
        body = link.pack({"attempt": self.attempt, "step": step, "running": self._running(), **more})
        self._socket.send(wire.pack([host, body]))


class Follower:
    """The launcher of another host."""

    def __init__(self, changeover: Changeover, address: Address) -> None:
        assert changeover.host is not None
        self.changeover, self._report = changeover, changeover.running.report
        self._socket = _Socket(launcher_identity(changeover.host), address, changeover.running.keys)
        self._attempt = self._step = ""
        self._steps: Steps[Any] | None = None
        self._poll_at = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._attempt)

    def claim(self) -> None:
        """Before the processes start: writes the checkpoints that a reload has kept for this host, if any."""
        running = self.changeover.running
        if not self._socket.wait_to_send(_CLAIM):
            return
        self._send(starting=True)
        for envelope in self._socket.receive(_CLAIM):
            message, files = link.unpack(envelope), running.share.files(running.folder)
            if message.get("states") and tuple(message["running"]) == identity(running.share):
                states = {files[process]: state for process, state in message["states"]}
                running.folder.replace(
                    [path for path in states if path.exists()], message["running"][1], states
                )
                self._report("the observers go on from the state that the bus's launcher has kept for them")

    def turn(self, news: News) -> None:
        for envelope in self._socket.receive():
            self._take(link.unpack(envelope))
        try:
            self.changeover.check()
            if self._steps:
                next(self._steps)
        except StopIteration as end:
            self._finish({"result": end.value})
        except Exception as error:
            self._finish(refusal_of(error))
            if self.changeover.pending:
                self.changeover.running.supervisor.remove(self.changeover.pending.jobs)
        if time.monotonic() >= self._poll_at:
            self._send(busy=bool(self._steps))

    def close(self) -> None:
        self._socket.close()

    def _take(self, message: Message) -> None:
        if message["attempt"] != self._attempt:
            self._conclude(tuple(message["running"]))
            self._attempt, self._step = message["attempt"], ""
        if message["step"] and message["step"] != self._step:
            self._step = message["step"]
            self._steps = self._run(self._step, message)

    def _run(self, step: str, message: Message) -> Steps[Any]:
        if "value" not in message:
            raise BusError("an order was lost on the way")
        if step == "prepare":
            return (yield from self.changeover.prepare(message["value"]))
        if step == "stop":
            return self.changeover.stop()
        if step == "install":
            return self.changeover.install(dict(message["value"]))
        return (yield from self.changeover.start())

    def _conclude(self, running: tuple[str, ...]) -> None:
        self._steps, pending = None, self.changeover.pending
        if pending and pending.installed and identity(pending.share) == running and not pending.failure:
            self.changeover.commit()
            idle = "" if pending.share.processes else "; this host has no observers now"
            self._report(f"reloaded {pending.share.plan.design.launch.path}{idle}")
        elif pending:
            self.changeover.abort()
            self._report("a reload was given up, and the old launch file runs on")

    def _finish(self, outcome: Message) -> None:
        if self._steps:
            self._steps = None
            self._send(**outcome)

    def _send(self, **more: Any) -> None:
        self._poll_at = time.monotonic() + _POLL_EVERY
        self._socket.send(link.pack({"attempt": self._attempt, "step": self._step, **more}))
