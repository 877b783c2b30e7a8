"""The bridge between an MQTT broker and a bus. See docs/mqtt.md.

`bridge` carries the messages. `broker` is its end at the broker, `sources` its publishers on the bus, and
`topics` says what each topic and payload means.
"""

from .bridge import Bridge
from .broker import Broker
from .topics import Topics

__all__ = ["Bridge", "Broker", "Topics"]
