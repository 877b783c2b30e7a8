"""CURVE keys: making them, loading them, and admitting only the listed ones.

    FOLDER/bus/server.key_secret      the bus's own key pair
    FOLDER/bus/allowed/NAME.key       the public key and the roles of each client that may connect
    FOLDER/NAME/client.key_secret     a client's key pair; FOLDER/bus has one too, for its own processes
    FOLDER/NAME/server.key            the bus's public key

The files are ZeroMQ certificates, so a client in another language can load them.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import zmq

from ...graphs.errors import suggest
from .authorizer import KeyAuthorizer, KeyList, ListedKey
from .certificates import create, read, read_pair, read_rights, write
from .roles import OBSERVE, ROLES, Rights
from .sockets import BusError

VARIABLE = "TIERSENSE_KEYS"
BUS = "bus"
_SERVER_SECRET = "server.key_secret"
_SERVER_PUBLIC = "server.key"
_CLIENT_SECRET = "client.key_secret"
_ALLOWED = "allowed"


@dataclass(frozen=True)
class CurveKeys:
    """One machine's keys, in Z85. Only the bus's folder has `server_secret`."""

    folder: Path
    public: bytes
    secret: bytes = field(repr=False)
    server_public: bytes
    server_secret: bytes | None = field(default=None, repr=False)
    guests: tuple[tuple[str, bytes], ...] = ()

    @classmethod
    def load(cls, folder: str | Path | None) -> CurveKeys | None:
        """The keys in `folder`, or else in the folder that TIERSENSE_KEYS names, or else None."""
        if folder is None and not (folder := os.environ.get(VARIABLE)):
            return None
        path = Path(os.path.abspath(os.path.expanduser(folder)))
        try:
            if not path.is_dir():
                raise BusError(f"There is no key folder {path}. Make one with `tiersense keys`.")
            if not (path / _CLIENT_SECRET).exists() and (path / BUS).is_dir():
                path /= BUS
            serves = (path / _SERVER_SECRET).exists()
        except PermissionError:
            raise BusError(f"Cannot open the key folder {path}. Give it to the user who runs this.") from None
        public, secret = read_pair(path / _CLIENT_SECRET)
        if serves:
            return cls(path, public, secret, *read_pair(path / _SERVER_SECRET))
        return cls(path, public, secret, read(path / _SERVER_PUBLIC)[0])

    def as_client(self, socket: zmq.Socket) -> None:
        """Call before `connect`."""
        socket.curve_publickey = self.public
        socket.curve_secretkey = self.secret
        socket.curve_serverkey = self.server_public

    def key_list(self) -> KeyList:
        """The bus's list. Its own key has every role."""
        guests = {public: ListedKey(name, Rights((OBSERVE,))) for name, public in self.guests}
        return KeyList(self.folder / _ALLOWED, {self.public: Rights(ROLES)}, guests)

    def with_guest(self, name: str) -> tuple[CurveKeys, CurveKeys]:
        """The bus's keys, now admitting a new key that can only observe; and that key. No file holds it."""
        public, secret = zmq.curve_keypair()
        guest = CurveKeys(self.folder, public, secret, self.server_public)
        return replace(self, guests=(*self.guests, (name, public))), guest


@contextmanager
def serving(
    context: zmq.Context, keys: CurveKeys | None, sockets: Iterable[zmq.Socket]
) -> Iterator[KeyAuthorizer | None]:
    """Make `sockets` admit only listed keys. Bind them inside the block. Without keys, does nothing.

    With keys the sockets are closed when the block ends: once the authenticator is gone, libzmq would
    admit anyone who knows the bus's public key.
    """
    if keys is None:
        yield None
        return
    if keys.server_secret is None:
        raise BusError(f"{keys.folder} holds a client's keys. The bus needs the folder named '{BUS}'.")
    authorizer = KeyAuthorizer(keys.key_list())
    if keys.public not in authorizer.keys.read():
        raise BusError(
            f"{keys.folder / _ALLOWED} lacks the bus's own key, so its observers could not connect. "
            "Run `tiersense keys` again to put it back."
        )
    sockets = list(sockets)
    if any(socket.last_endpoint for socket in sockets):
        raise ValueError("A socket that is already bound would stay open to all.")
    with authorizer.answering(context):
        try:
            for socket in sockets:
                socket.curve_secretkey = keys.server_secret
                socket.curve_server = True
            yield authorizer
        finally:
            for socket in sockets:
                socket.close()


def make_keys(
    folder: str | Path, clients: Sequence[str], rights: Callable[[str], Rights] | None = None
) -> list[Path]:
    """Make the keys that `folder` lacks. Returns the bus's folder, then each client's.

    `rights` gives those of each new key.
    """
    root = Path(folder)
    bus, allowed = root / BUS, root / BUS / _ALLOWED
    names = list(dict.fromkeys([BUS, *clients]))
    try:
        _check_clients(root, names)
        for name in names:
            (root / name).mkdir(mode=0o700, parents=True, exist_ok=True)
        allowed.mkdir(mode=0o700, exist_ok=True)
        create(bus / _SERVER_SECRET, *zmq.curve_keypair())
        server_public = read_pair(bus / _SERVER_SECRET)[0]
        for name in names:
            create(root / name / _SERVER_PUBLIC, server_public)
            create(root / name / _CLIENT_SECRET, *zmq.curve_keypair())
            given = Rights(ROLES) if name == BUS else rights(name) if rights else Rights()
            create(allowed / f"{name}.key", read_pair(root / name / _CLIENT_SECRET)[0], rights=given)
    except BusError:
        raise
    except OSError as error:
        raise BusError(f"Cannot write keys in {root}: {error.strerror}. Choose another folder.") from None
    return [root / name for name in names]


def list_keys(folder: str | Path) -> dict[str, Rights | BusError]:
    """By name: the rights of each key on the bus's list, or why its entry admits nobody."""
    keys = _bus_keys(folder)
    in_force = keys.key_list().read()
    found: dict[str, Rights | BusError] = {}
    for name, path in _entries(keys).items():
        try:
            public, rights = read(path)[0], read_rights(path)
            found[name] = in_force[public].rights if public in in_force else rights
        except BusError as error:
            found[name] = error
    return found


def change_keys(folder: str | Path, changes: Mapping[str, Rights | None]) -> None:
    """Give listed keys other rights, or with None take them off the list. Copies of an entry go with it."""
    keys = _bus_keys(folder)
    entries, publics = _entries(keys), {}
    for name, path in entries.items():
        with suppress(BusError):
            publics[name] = read(path)[0]
    for name, rights in changes.items():
        if name not in entries:
            raise BusError(f"There is no key '{name}' on the bus's list. {suggest(name, entries)}")
        if publics.get(name) == keys.public:
            raise BusError(f"The key '{name}' is the bus's own, and always has every role. Leave it out.")
        if rights:
            read(entries[name])
    for name, rights in changes.items():
        copies = [other for other in publics if publics[other] == publics.get(name)]
        for other in copies or [name]:
            if rights:
                write(entries[other], publics[other], rights=rights)
            else:
                entries[other].unlink(missing_ok=True)


def _bus_keys(folder: str | Path) -> CurveKeys:
    keys = CurveKeys.load(folder)
    if not keys or not keys.server_secret:
        raise BusError(f"{folder} holds a client's keys. Only the folder named '{BUS}' has the list.")
    return keys


def _entries(keys: CurveKeys) -> dict[str, Path]:
    return {path.stem: path for path in sorted((keys.folder / _ALLOWED).glob("*.key"))}


def _check_clients(root: Path, names: Sequence[str]) -> None:
    """Refuse, before anything is written, whatever would undo a revocation or leave keys that disagree."""
    if (root / _CLIENT_SECRET).exists():
        raise BusError(f"{root} holds one machine's keys. Give the folder that holds '{BUS}'.")
    if any(root.glob(f"*/{_SERVER_PUBLIC}")) and not (root / BUS / _SERVER_SECRET).exists():
        raise BusError(
            f"{root} has keys for a bus, but not that bus's secret. Put back {root / BUS}, "
            "or start again in an empty folder."
        )
    for index, name in enumerate(names):
        if not re.fullmatch(r"\w[\w .@+-]{0,99}", name):
            raise BusError(f"{name!r} cannot name a client's folder. Use letters, digits, '.', '-' and '_'.")
        if name.casefold() in map(str.casefold, names[:index]):
            raise BusError(f"'{name}' differs from another name only in case. Choose a different one.")
        entry = root / BUS / _ALLOWED / f"{name}.key"
        made = (root / name / _CLIENT_SECRET).exists()
        if made and not entry.exists() and name != BUS:
            raise BusError(f"'{name}' was revoked. Leave it out, or delete {root / name} for a new key.")
        if entry.exists() and not made:
            raise BusError(f"'{name}' has a key elsewhere. Leave it out, or delete {entry} for a new one.")
