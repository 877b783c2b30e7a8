"""What MQTT topics and payloads mean. No socket and no clock."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...graphs.errors import InputError, printable

SHARED_SOURCE = "mqtt"
LONGEST_NAME = 256  # Characters: above a launch file's limit, so that no channel's name is cut.

_NOT_IN_TOPIC = re.compile(r"[+#\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_MAP_MEND = "Write --map 'TOPIC=CHANNEL' or --map 'TOPIC:json.path=CHANNEL'."
_decode = json.JSONDecoder(parse_int=float).decode  # an integer of any length then fits the wire


class BadMessage(ValueError):
    """A message that holds no reading. Its text is one of a fixed few, to be counted by."""


class MqttSample(NamedTuple):
    source: str
    t: float | None
    values: dict[str, float | str]


class Topics:
    """The topics under `prefix`, and the fixed topics of devices that `maps` tie to channels."""

    def __init__(self, prefix: str = "tiersense", maps: Iterable[str] = ()) -> None:
        self.prefix = prefix.rstrip("/")
        if not self.prefix or _NOT_IN_TOPIC.search(prefix):
            raise InputError(f"--prefix is {prefix!r}", "Give a topic without + or #, such as plant/rig1.")
        self._samples = f"{self.prefix}/samples/"
        self._maps: dict[str, dict[str, list[str]]] = {}  # by topic and channel, the path to the value
        for text in maps:
            self._add_map(text)

    @property
    def subscriptions(self) -> list[str]:
        """They do not overlap, since a broker may then send a message twice."""
        return [self._samples + "#", *(topic for topic in self._maps if not topic.startswith(self._samples))]

    def outgoing(self, kind: str, observer: str) -> str:
        """`kind` is `estimates` or `alarms`."""
        return f"{self.prefix}/{kind}/{_NOT_IN_TOPIC.sub('_', observer)}"

    def read(self, topic: str, payload: bytes) -> MqttSample:
        try:
            text = payload.decode("utf-8-sig").strip(" \t\r\n\0")  # C firmware often sends its terminator
        except UnicodeDecodeError:
            raise BadMessage("payloads that are not UTF-8") from None
        if not text:
            raise BadMessage("empty payloads")
        if topic in self._maps:
            paths = self._maps[topic]
            item = _parse(text) if any(paths.values()) else _bare(text)
            return _sample(SHARED_SOURCE, None, {name: _follow(item, path) for name, path in paths.items()})
        source, _, channel = topic[len(self._samples) :].removesuffix("/").partition("/")
        if not topic.startswith(self._samples) or not source:
            raise BadMessage("topics that name no source")
        if channel:
            return _sample(source, None, {channel: _bare(text)})
        item = _parse(text)
        if not isinstance(item, dict) or not isinstance(item.get("values", item), dict):
            raise BadMessage("payloads that are not a JSON object of readings")
        t = _value(item.pop("t")) if item.get("t") is not None else None
        if isinstance(t, str) or (t is not None and not math.isfinite(t)):
            raise BadMessage("payloads whose t is not a number of seconds")
        return _sample(source, t, item.get("values", item))

    def _add_map(self, text: str) -> None:
        place, _, channel = text.rpartition("=")
        topic, colon, path = place.rpartition(":")
        if not colon or "/" in path:  # a colon in an earlier level, as in a MAC address, starts no path
            topic, path = place, ""
        channel = channel.strip()
        if not topic or not channel:
            raise InputError(f"--map {text!r} lacks a topic or a channel", _MAP_MEND)
        if _NOT_IN_TOPIC.search(topic):
            raise InputError(f"--map {text!r} names no single topic", "Spell the topic out, without + or #.")
        if topic.startswith(f"{self.prefix}/estimates/"):
            raise InputError(
                f"--map {text!r} would feed the network's estimates back to it as readings",
                "Map a sensor's topic. To feed another network, give each bridge its own --prefix.",
            )
        if channel in self._maps.setdefault(topic, {}):
            raise InputError(f"--map gives {channel!r} twice from {topic!r}", "Remove one of them.")
        self._maps[topic][channel] = path.split(".") if path else []


def _parse(text: str) -> Any:
    try:
        return _decode(text)
    except (ValueError, RecursionError):
        raise BadMessage("payloads that are not valid JSON") from None


def _bare(text: str) -> Any:
    try:
        return _parse(text)
    except BadMessage:
        return text


def _follow(item: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(item, list):
            item = {str(index): entry for index, entry in enumerate(item)}
        item = item.get(key) if isinstance(item, dict) else None
    return item


def _sample(source: str, t: float | None, items: dict[str, Any]) -> MqttSample:
    values = {printable(name, LONGEST_NAME): _value(item) for name, item in items.items() if item is not None}
    if not values:
        raise BadMessage("payloads without a reading")
    return MqttSample(printable(source), t, values)


def _value(item: Any) -> float | str:
    """A number if it can be one. Anything else goes on as text, so that the bus counts it by channel."""
    if isinstance(item, dict | list):
        return "{...}" if isinstance(item, dict) else "[...]"
    try:
        return float(item)
    except ValueError:
        return printable(item)
