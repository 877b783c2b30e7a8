"""The forecaster's process: takes the observers' states from the hub, and sends it each forecast.

It runs at a low priority and nothing waits for it, so it may be slow, or die, at no cost to the estimates.
"""

from __future__ import annotations

import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import zmq

from ...nodes.bus import link, wire
from ...nodes.bus.handshake import Handshake
from ...nodes.bus.security import CurveKeys
from ...nodes.bus.sockets import Address, open_socket
from ...nodes.core.messages import merged_held
from ...nodes.forecast.record import SeenInputs
from ...nodes.forecast.state import BatchState
from ...nodes.supervisor_channel import SupervisorChannel
from ...nodes.worker import HELLO_EVERY
from ..forecasting import Forecaster, ForecastMessages, ForecastOrigin, ForecastSpec, forecast_spec
from ..launchfile.description import Limit
from ..planning import Plan

_NICENESS = 10  # where cores are short, it then gets a tenth of what an observer does


@dataclass
class ForecasterOrders:
    spec: ForecastSpec
    horizon: int
    """In ticks."""
    states: dict[str, list[str]]
    """Of each primary observer."""
    limits: tuple[Limit, ...]
    fingerprint: str
    link: Address | None = None
    keys: CurveKeys | None = None
    restarts: int = 0

    @classmethod
    def of(cls, plan: Plan) -> ForecasterOrders:
        network, settings = plan.network, plan.design.launch.forecast
        assert network.forecast and settings
        states = {node.name: node.published for node in plan.design.primaries}
        spec = forecast_spec(plan, parents=True)
        return cls(spec, network.forecast.horizon, states, settings.limits, network.fingerprint)


class _Forecasts:
    def __init__(self, orders: ForecasterOrders, supervisor: SupervisorChannel) -> None:
        self._orders, self._supervisor, self._trouble = orders, supervisor, ""
        self._forecaster = Forecaster(orders.spec)
        self._messages = ForecastMessages(orders.spec, orders.states, orders.limits)

    def answer(self, envelope: bytes) -> Any:
        """What the hub is to publish, or None if there is no forecast."""
        packed, seen = link.unpack(envelope)
        states = [BatchState(*link.unpack(one)) for one in packed]
        by_tick = sorted(states, key=lambda state: state.tick)
        newest, held = by_tick[-1], reduce(merged_held, (state.snapshot["held"] for state in by_tick))
        origin, points = ForecastOrigin(newest.tick, held, states, SeenInputs(*seen)), []
        try:
            for point in self._forecaster.run(origin, self._orders.horizon):
                if self._supervisor.disconnected:
                    return None
                self._supervisor.heartbeat()
                points.append(point)
        except ArithmeticError as error:
            self._tell(f"there is no forecast, and so no warning of limits: {error}"[:300])
            return None
        self._tell("")
        bodies, limits = self._messages.of(origin, points)
        messages = [(wire.topic(wire.FORECASTS, name), wire.pack(body)) for name, body in bodies.items()]
        return next(iter(bodies.values()))["t"], newest.run, messages, limits

    def _tell(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self._supervisor.send(event=trouble or "there are forecasts again")


def main(orders: ForecasterOrders, supervisor: SupervisorChannel) -> None:
    assert orders.link
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    forecasts, result = _Forecasts(orders, supervisor), None
    socket = open_socket(zmq.Context(), zmq.DEALER, queue=4)
    socket.routing_id, socket.immediate = link.FORECASTER_MARK + secrets.token_bytes(8), 1
    handshake = Handshake(socket, orders.link, orders.link, orders.keys)
    while not supervisor.disconnected:
        supervisor.heartbeat()
        handshake.refusal()
        with suppress(zmq.Again):
            socket.send(link.pack((orders.fingerprint, result)), zmq.NOBLOCK)
        work = None
        while socket.poll(0 if work else round(1000 * HELLO_EVERY)):  # only the newest matters
            work = socket.recv()
        result = work and forecasts.answer(work)
    handshake.close()
