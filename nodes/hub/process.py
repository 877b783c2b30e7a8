"""The hub's process: it binds the ports, and serves one plan after another on them."""

from __future__ import annotations

import zmq

from ..supervisor_channel import SupervisorChannel
from .loop import Hub
from .orders import HubOrders
from .ports import Ports
from .reloads import ReloadRelay


def main(orders: HubOrders, supervisor: SupervisorChannel) -> None:
    with zmq.Context() as context:
        ports = Ports(context)
        with ports.listening(orders.bus, orders.link, orders.keys):
            reloads = ReloadRelay(orders, supervisor, ports)
            hub = Hub(orders, supervisor, ports, reloads)
            supervisor.send(link=ports.link_port)
            hub.serve()
            while following := reloads.next_orders():
                try:
                    hub = Hub(following, supervisor, ports, reloads, hub)
                except Exception as error:  # the clients stay connected, and the launcher takes the plan back
                    if following.network.fingerprint == orders.network.fingerprint:
                        raise
                    supervisor.send(unable=repr(error)[:500])
                    reloads.retiring = True
                    continue
                orders = following
                supervisor.send(serving=True)
                hub.serve()
