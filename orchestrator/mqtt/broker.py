"""The connection to an MQTT broker, which reconnects by itself once it has been made."""

from __future__ import annotations

import secrets
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ...graphs.errors import InputError, printable

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

PASSWORD_VARIABLE = "TIERSENSE_MQTT_PASSWORD"
QUEUE = 5_000  # Unsent messages. It bounds memory, and the age of the estimates, when the broker is slow.
KEEPALIVE = 15  # Seconds. A dead link shows within two of these; far fewer would drop a slow one.

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LOG_IN = f"Give --username, and the password in the environment variable {PASSWORD_VARIABLE}."


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to log in."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    @classmethod
    def parse(
        cls, url: str, username: str | None = None, password: str | None = None, ca_file: Path | None = None
    ) -> Broker:
        if "@" in url:  # not echoed, since it may hold a password
            raise InputError("--broker holds a login, which other users of this machine can see", _LOG_IN)
        bad = InputError(f"--broker is {url!r}", "Write it like mqtt://HOST:1883 or mqtts://HOST:8883.")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
        except (ValueError, KeyError):
            raise bad from None
        if parts.scheme not in _PORTS or not parts.hostname or not port or parts.path.strip("/"):
            raise bad
        if ca_file and parts.scheme != "mqtts":
            raise InputError("--ca-file is for an encrypted connection", "Write --broker with mqtts://.")
        return cls(parts.hostname, port, parts.scheme == "mqtts", username, password, ca_file)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


class Connection:
    """Keeps `topics` subscribed. `receive` and `report` are called from the client's own thread."""

    def __init__(
        self,
        broker: Broker,
        topics: list[str],
        receive: Callable[[MQTTMessage], None],
        report: Callable[[str], None],
    ) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError(
                "the MQTT bridge needs paho-mqtt 2, which comes with the extra tiersense[mqtt]",
                f'Install it with: {sys.executable} -m pip install "paho-mqtt>=2.1"',
            ) from None
        self._broker, self._topics, self._report = broker, topics, report
        self._answered = threading.Event()
        self._refusal: InputError | None = None
        self._started = self._up = False
        self._last: MQTTMessageInfo | None = None
        # A broker disconnects the older of two clients with one id.
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"tiersense{secrets.token_hex(6)}")
        client.max_queued_messages_set(QUEUE)
        client.max_inflight_messages_set(100)
        client.reconnect_delay_set(1, 5)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = lambda _client, _data, message: receive(message)

    def open(self, timeout: float) -> None:
        """Return once subscribed. A first attempt that fails is an error, as it is most likely a mistake."""
        broker = self._broker
        try:
            if broker.tls:
                self._client.tls_set(str(broker.ca_file) if broker.ca_file else None)
        except OSError as error:
            raise InputError(
                f"cannot read certificates from {broker.ca_file} ({error.strerror})", "Give a PEM file."
            ) from None
        try:
            self._client.connect(broker.host, broker.port, KEEPALIVE)
        except (OSError, UnicodeError) as error:
            trust = " If its certificate is your own, give --ca-file." if broker.tls else ""
            raise InputError(
                f"cannot reach a broker at {broker} ({printable(str(error), 200)})",
                f"Start it, or correct --broker.{trust}",
            ) from None
        self._client.loop_start()
        if not self._answered.wait(timeout):
            raise InputError(f"{broker} does not answer as a broker", "Check the port, and mqtt or mqtts.")
        if self._refusal:
            raise self._refusal
        self._started = True

    def publish(self, topic: str, payload: bytes) -> bool:
        """Whether it was queued. Never retained: an old estimate would go on saying `ok` for ever."""
        if not self._up:
            return False
        # At QoS 0 the client's queue has no bound.
        sent = self._client.publish(topic, payload, qos=1)
        if sent.rc == 0:
            self._last = sent
        return sent.rc == 0

    def close(self) -> None:
        self._started = False
        if self._up and self._last:
            with suppress(RuntimeError):
                self._last.wait_for_publish(1.0)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, code: Any, _properties: Any) -> None:
        if code.is_failure:
            self._refuse(f"refused the connection ({code})", _LOG_IN)
        else:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, codes: list[Any], _properties: Any) -> None:
        refused = [topic for topic, code in zip(self._topics, codes, strict=False) if code.is_failure]
        self._up = True
        if refused:
            self._refuse(f"refused a subscription to {refused[0]}", "Allow it in the broker's access list.")
        elif self._started:
            self._refusal = None
            self._report(f"the broker at {self._broker} is back")
        self._answered.set()

    def _on_disconnect(self, *_details: Any) -> None:
        was_up, self._up = self._up, False
        if was_up and self._started:
            self._report(f"lost the broker at {self._broker}; readings are missed until it returns")

    def _refuse(self, problem: str, mend: str) -> None:
        refusal = InputError(f"the broker at {self._broker} {problem}", mend)
        if self._started and not self._refusal:
            self._report(str(refusal))
        self._refusal = refusal
        self._answered.set()
