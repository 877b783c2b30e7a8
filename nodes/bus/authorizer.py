"""The bus's list of keys, and the ZAP handler (ZeroMQ RFC 27) that admits connections by it."""

from __future__ import annotations

import errno
import itertools
import threading
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from . import certificates
from .roles import Rights

UNLISTED, NO_ROLE = 400, 500
"""ZAP's status codes, which are all that a refused client learns."""
_PASSING = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)  # these say nothing about the file


@dataclass(frozen=True)
class ListedKey:
    name: str
    rights: Rights


class KeyList:
    """The entries of a folder, by public key. A damaged entry admits nobody, and harms no other.

    `fixed` gives the rights of keys whose entries cannot change them, and `guests` the keys without an entry.
    """

    def __init__(
        self, folder: Path, fixed: Mapping[bytes, Rights], guests: Mapping[bytes, ListedKey]
    ) -> None:
        self._folder, self._fixed, self._guests = folder, fixed, guests
        self._files: dict[Path, tuple[object, bytes, Rights]] = {}
        self._keys = dict(guests)
        self._lock = threading.Lock()

    def read(self) -> dict[bytes, ListedKey]:
        """The list as it is now. Only files that have changed are read again."""
        with self._lock, suppress(OSError):  # out of descriptors, say: the last list then stands
            self._files = dict(self._entries())
            keys: dict[bytes, ListedKey] = {}
            # Of two entries for one key, the narrower counts, so that a forgotten copy undoes no restriction.
            for path, (_, public, rights) in sorted(self._files.items(), key=lambda item: _width(item[1][2])):
                keys.setdefault(public, ListedKey(path.stem, self._fixed.get(public, rights)))
            self._keys = keys | dict(self._guests)
        return self._keys

    def find(self, public: bytes) -> ListedKey | None:
        """As the list was when last read."""
        return self._keys.get(public)

    def _entries(self) -> Iterator[tuple[Path, tuple[object, bytes, Rights]]]:
        for path in sorted(self._folder.glob("*.key")):
            try:
                stat = path.stat()
                stamp = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
                if (known := self._files.get(path)) and known[0] == stamp:
                    yield path, known
                else:
                    yield path, (stamp, certificates.read(path)[0], certificates.read_rights(path))
            except OSError as error:
                if _passes(error):
                    raise


def _passes(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and (error.errno in _PASSING or _passes(error.__context__))


def _width(rights: Rights) -> tuple[int, bool]:
    return len(rights.roles), not rights.hosts


class KeyAuthorizer:
    """Admits listed keys. A socket's ZAP domain names the roles of which a key needs one, or is empty.

    The User-Id of a connection is a serial number and its public key.
    """

    def __init__(self, keys: KeyList) -> None:
        self.keys = keys
        self.refused = 0
        """Connections and messages with an unlisted key. Those with none, or for another bus, fail sooner."""
        self.events: deque[str] = deque(maxlen=50)
        self._lacking: Counter[str] = Counter()
        self._told: set[tuple[ListedKey, str]] = set()
        self._serials = itertools.count()
        self._lock = threading.Lock()

    def deny(self, key: ListedKey, role: str) -> None:
        """Count a connection, a message or a subscription for which the key lacks `role`."""
        self._count(f"no-{role}-role", key, f"it lacks the role '{role}'")

    def deny_host(self, key: ListedKey, what: str) -> None:
        self._count("wrong-host", key, f"it may not run {what}")

    def deny_unlisted(self) -> None:
        with self._lock:
            self.refused += 1

    def _count(self, reason: str, key: ListedKey, why: str) -> None:
        with self._lock:
            self._lacking[reason] += 1
            if (key, why) not in self._told:
                self._told.add((key, why))
                self.events.append(f"the key '{key.name}' was refused, since {why}")

    def counts(self) -> dict[str, int]:
        with self._lock:
            return {"unlisted-key": self.refused, **self._lacking}

    @contextmanager
    def answering(self, context: zmq.Context) -> Iterator[None]:
        """Answer the context's ZAP requests, from a thread."""
        stop = threading.Event()
        with context.socket(zmq.REP) as requests:
            requests.linger = 0
            requests.bind("inproc://zeromq.zap.01")
            thread = threading.Thread(target=self._answer, args=(requests, stop), daemon=True)
            thread.start()
            try:
                yield
            finally:
                stop.set()
                thread.join()

    def _answer(self, requests: zmq.Socket, stop: threading.Event) -> None:
        while not stop.is_set():
            if requests.poll(50):
                version, request, domain, *_, public = requests.recv_multipart()
                status, user = self._decide(domain.decode().split(), z85.encode(public))
                requests.send_multipart([version, request, b"%d" % status, b"", user, b""])

    def _decide(self, roles: list[str], public: bytes) -> tuple[int, bytes]:
        if not (key := self.keys.read().get(public)):
            self.deny_unlisted()
            return UNLISTED, b""
        if roles and set(roles).isdisjoint(key.rights.roles):
            self.deny(key, roles[0])
            return NO_ROLE, b""
        return 200, b"%d %s" % (next(self._serials), public)


def read_user_id(user: str) -> tuple[int, bytes]:
    """The serial number and the public key."""
    serial, public = user.split()
    return int(serial), public.encode()
