"""What runs in a process. Users' programs need only the names below."""

from .bus.publisher import SensorPublisher
from .bus.sockets import BusError
from .bus.subscriber import Estimate, Forecast, Subscriber
from .catalogue import make_estimator, make_model
from .diagnosis.base import Alarm, Detector, DetectorContext, DetectorInput
from .estimators.base import Belief, Estimator, Readings
from .models.base import Model

Scene, Sample = DetectorContext, DetectorInput
"""Other names of those two classes, which programs may go on using."""

__all__ = [
    "Alarm",
    "Belief",
    "BusError",
    "Detector",
    "DetectorContext",
    "DetectorInput",
    "Estimate",
    "Estimator",
    "Forecast",
    "Model",
    "Readings",
    "Sample",
    "Scene",
    "SensorPublisher",
    "Subscriber",
    "make_estimator",
    "make_model",
]
