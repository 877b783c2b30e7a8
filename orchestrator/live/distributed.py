"""Replays frames through real observer processes. The calling process takes the hub's place."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import zmq

from ...nodes import worker
from ...nodes.bus.sockets import Address, BusError, bind
from ...nodes.core.messages import Estimates, Frame
from ...nodes.hub.router_socket import RouterSocket, link_socket
from ..planning import Plan
from .share import worker_orders
from .supervisor import Supervisor

_PATIENCE = 10  # Times that of a live network. Giving up on a slow process would fail the whole replay.


def distributed(plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
    network = replace(plan.network, patience=_PATIENCE * plan.network.patience)
    with zmq.Context() as context, closing(Supervisor(network.patience, most_restarts=0)) as supervisor:
        router_socket = RouterSocket(link_socket(context), network, secrets.token_hex(8))
        router = router_socket.router
        with router_socket.socket:
            link = Address("127.0.0.1", bind(router_socket.socket, Address("127.0.0.1", 0)))
            for process in range(len(plan.hosts)):
                name, orders = worker_orders(plan, process, link)
                supervisor.add(name, worker.__name__, orders)
            more = True
            while more or any(router.pending):
                if not router.is_open and all(peer.present for peer in router.peers):
                    router.open()
                while more and router.is_open and not router.congested:
                    if frame := next(frames, None):
                        router.broadcast(frame, time.monotonic())
                    else:
                        more = False
                due = router.flush(time.monotonic())
                if router_socket.socket.poll(50 if due == math.inf else 2):
                    yield from router_socket.receive(time.monotonic())
                lost = router.is_open and not all(peer.present for peer in router.peers)
                for _, news in supervisor.watch(1.0 if lost else 0):
                    if "died" in news:
                        raise BusError(f"The replay has stopped: {news['event'].split(';')[0]}.")
                if lost:
                    raise BusError("The replay has stopped: an observer's process no longer answers.")
