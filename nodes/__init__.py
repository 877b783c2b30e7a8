"""What runs in a process. Users' programs need only the names below."""

from .bus.publisher import SensorPublisher
from .bus.sockets import BusError
from .bus.subscriber import Estimate, Subscriber

__all__ = ["BusError", "Estimate", "SensorPublisher", "Subscriber"]
