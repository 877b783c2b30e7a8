"""What a key may do: the roles, and the topics that each one opens. See docs/hosts.md."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import dataclass

from . import wire
from .sockets import BusError

PUBLISH, READ, OBSERVE, RELOAD = ROLES = ("publish", "read", "observe", "reload")
DEFAULT_ROLES = (PUBLISH, READ, OBSERVE)

PUBLIC = (wire.ALARMS, wire.CHANGES, wire.ESTIMATES, wire.FORECASTS, wire.NETWORK, wire.SAMPLES, wire.STATUS)
"""The topics that a subscriber to everything gets."""
ROLES_TOPIC = b"roles/"
_PRIVATE = {wire.ACKS: PUBLISH, wire.MISSED: READ, b"reloads/": RELOAD}


class MissingRole(BusError):
    """The bus knows our key, but has not given it `role`."""

    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role


@dataclass(frozen=True)
class Rights:
    roles: tuple[str, ...] = DEFAULT_ROLES
    hosts: tuple[str, ...] = ()
    """The hosts whose observers the key may run, if it has `observe`. Empty for any."""

    @classmethod
    def of(cls, roles: Iterable[str], hosts: Iterable[str] = ()) -> Rights:
        """With the roles in their usual order, and nothing twice."""
        return cls(tuple(sorted(set(roles), key=ROLES.index)), tuple(dict.fromkeys(hosts)))

    def __str__(self) -> str:
        where = f" ({', '.join(self.hosts) or 'any host'})"
        return ", ".join(role + where * (role == OBSERVE) for role in self.roles)

    def may_run(self, host: str) -> bool:
        return OBSERVE in self.roles and (not self.hosts or host in self.hosts)


def roles_topic() -> bytes:
    """A new topic. A subscription to it is answered once, with the name and the roles of the asker's key."""
    return wire.topic(ROLES_TOPIC, secrets.token_hex(8))


def role_to_send(topic: bytes) -> str:
    return RELOAD if topic.startswith(b"reload/") else PUBLISH


def role_to_receive(prefix: bytes) -> str:
    return next((role for topic, role in _PRIVATE.items() if prefix.startswith(topic)), READ)


def covered_by(prefix: bytes) -> tuple[bytes, ...]:
    """The prefixes that a subscription stands for. A private topic must be asked for by its whole name."""
    if any(topic.startswith(prefix) and topic != prefix for topic in (*_PRIVATE, ROLES_TOPIC)):
        return tuple(topic for topic in PUBLIC if topic.startswith(prefix))
    return (prefix,)
