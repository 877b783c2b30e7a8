"""What the launcher tells the hub's process at its start."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..bus.security import CurveKeys
from ..bus.sockets import Address
from .network import Network


@dataclass
class HubOrders:
    network: Network
    hosts: list[str]
    local: list[int]
    """The processes that the same launcher starts."""
    bus: Address
    link: Address
    keys: CurveKeys | None
    checkpoint: Path
    durable: bool
    restarts: int = 0
    paused: bool = False
    """Whether to close no tick until the launcher says so."""
    coordinator: bytes = b""
    """The identity of its own launcher on the observers' port. No other process knows it."""
