"""What runs in a process. Users' programs need only the names below."""

from .bus.publisher import SensorPublisher
from .bus.sockets import BusError
from .bus.subscriber import Estimate, Subscriber
from .estimators.base import Belief, Estimator, Readings
from .models.base import Model

__all__ = [
    "Belief",
    "BusError",
    "Estimate",
    "Estimator",
    "Model",
    "Readings",
    "SensorPublisher",
    "Subscriber",
]
