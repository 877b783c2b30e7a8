"""The hub's process: it binds the ports, and serves them."""

from __future__ import annotations

import zmq

from ..supervisor_channel import SupervisorChannel
from .loop import Hub
from .orders import HubOrders
from .ports import Ports


def main(orders: HubOrders, supervisor: SupervisorChannel) -> None:
    with zmq.Context() as context:
        ports = Ports(context)
        with ports.listening(orders.bus, orders.link, orders.keys):
            hub = Hub(orders, supervisor, ports)
            supervisor.send(link=ports.link_port)
            hub.serve()
