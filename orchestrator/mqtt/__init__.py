"""The bridge between an MQTT broker and a bus. See docs/mqtt.md."""

from .bridge import Bridge
from .broker import Broker
from .topics import Topics

__all__ = ["Bridge", "Broker", "Topics"]
