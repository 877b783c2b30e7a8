"""Asks a running network to read its launch file again."""

from __future__ import annotations

import secrets
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import zmq

from ....graphs.errors import InputError
from ....nodes.bus import wire
from ....nodes.bus.handshake import Handshake
from ....nodes.bus.listener import Listener
from ....nodes.bus.roles import RELOAD
from ....nodes.bus.security import CurveKeys
from ....nodes.bus.sockets import BusError, open_socket, readable
from ....nodes.hub.reloads import ANSWERS, REQUESTS

_REPEAT_EVERY = 0.5  # Seconds. A request or its answer is lost while a connection is being made.
_FIRST_ANSWER, _LATER_ANSWERS = 10.0, 90.0  # Seconds of silence. A bus that changes its plan says nothing.
_UNCHANGED = "The network runs on as it was."
_AFTER_ATTEMPT = f"{_UNCHANGED} A restart would read the edited file, so mend it or put the old one back."


def request_reload(sha256: str, bus: str, keys: str | Path | None = None) -> dict[str, Any]:
    """Returns the answer of a reload that is done. Raises InputError if the file is refused."""
    name = secrets.token_hex(8)
    request = [REQUESTS, wire.pack({"id": name, "sha256": sha256})]
    with (
        Listener(bus, [wire.topic(ANSWERS, name)], keys=keys) as answers,
        zmq.Context() as context,
        open_socket(context, zmq.XPUB, queue=10) as socket,
        closing(
            Handshake(socket, answers.address, answers.address, CurveKeys.load(keys), RELOAD)
        ) as handshake,
    ):
        if not handshake.wait(_FIRST_ANSWER):
            raise handshake.no_network()
        deadline = time.monotonic() + _FIRST_ANSWER
        silence = (
            f"The bus at {answers.address} does not answer. It may be from a release that cannot reload, or "
            "far behind with its samples. If it is only behind, the reload may still take place."
        )
        while time.monotonic() < deadline:
            while readable(socket):
                socket.recv()
            socket.send_multipart(request)
            if not (message := answers.receive(_REPEAT_EVERY)):
                continue
            if (answer := message[1])["state"] == "done":
                return answer
            if answer["state"] == "refused":
                kind = InputError if answer["bad_input"] else BusError
                raise kind(f"{answer['error']}\n  {_AFTER_ATTEMPT if answer.get('tried') else _UNCHANGED}")
            deadline = time.monotonic() + _LATER_ANSWERS
            silence = "The bus has fallen silent during the reload. See what its launcher says."
    raise BusError(silence)
