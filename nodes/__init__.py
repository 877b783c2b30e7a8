"""What runs in a process. Users' programs need only the names below."""

from .bus.publisher import SensorPublisher
from .bus.sockets import BusError
from .bus.subscriber import Estimate, Subscriber
from .catalogue import make_estimator, make_model
from .diagnosis.base import Alarm, Detector, Sample, Scene
from .estimators.base import Belief, Estimator, Readings
from .models.base import Model

__all__ = [
    "Alarm",
    "Belief",
    "BusError",
    "Detector",
    "Estimate",
    "Estimator",
    "Model",
    "Readings",
    "Sample",
    "Scene",
    "SensorPublisher",
    "Subscriber",
    "make_estimator",
    "make_model",
]
