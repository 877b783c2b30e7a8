"""CURVE keys: making them, loading them, and admitting only the listed ones.

    FOLDER/bus/server.key_secret      the bus's own key pair
    FOLDER/bus/allowed/NAME.key       one public key for each client that may connect
    FOLDER/NAME/client.key_secret     a client's key pair; FOLDER/bus has one too, for its own processes
    FOLDER/NAME/server.key            the bus's public key

The files are ZeroMQ certificates, so a client in another language can load them.
"""

from __future__ import annotations

import os
import re
import struct
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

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
        public, secret = _read_pair(path / _CLIENT_SECRET)
        if serves:
            return cls(path, public, secret, *_read_pair(path / _SERVER_SECRET))
        return cls(path, public, secret, _read(path / _SERVER_PUBLIC)[0])

    def as_client(self, socket: zmq.Socket) -> None:
        """Call before `connect`."""
        socket.curve_publickey = self.public
        socket.curve_secretkey = self.secret
        socket.curve_serverkey = self.server_public

    def admits(self, public: bytes) -> bool:
        """Whether a key is on the bus's list now. A damaged entry admits nobody, and harms no other."""
        for entry in (self.folder / _ALLOWED).glob("*.key"):
            with suppress(BusError):
                if _read(entry)[0] == public:
                    return True
        return False


class KeyAuthorizer:
    """Tells ZeroMQ's authenticator, from its thread, whether a client's key is listed."""

    def __init__(self, keys: CurveKeys | None) -> None:
        self.refused = 0
        """Connections with an unlisted key. Those with none, or for another bus, fail before this."""
        self._keys = keys

    def callback(self, domain: str, public: bytes) -> bool:
        # An exception would end the authenticator's thread, and nobody could connect again.
        with suppress(OSError):
            if self._keys and self._keys.admits(public):
                return True
        self.refused += 1
        return False


@contextmanager
def serving(
    context: zmq.Context, keys: CurveKeys | None, sockets: Iterable[zmq.Socket]
) -> Iterator[KeyAuthorizer]:
    """Make `sockets` admit only listed keys. Bind them inside the block. Without keys, does nothing.

    With keys the sockets are closed when the block ends: once the authenticator is gone, libzmq would
    admit anyone who knows the bus's public key.
    """
    authorizer = KeyAuthorizer(keys)
    if keys is None:
        yield authorizer
        return
    if keys.server_secret is None:
        raise BusError(f"{keys.folder} holds a client's keys. The bus needs the folder named '{BUS}'.")
    if not keys.admits(keys.public):
        raise BusError(
            f"{keys.folder / _ALLOWED} lacks the bus's own key, so its observers could not connect. "
            "Run `tiersense keys` again to put it back."
        )
    sockets = list(sockets)
    if any(socket.last_endpoint for socket in sockets):
        raise ValueError("A socket that is already bound would stay open to all.")
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve_callback(credentials_provider=authorizer)
    authenticator.start()
    try:
        for socket in sockets:
            socket.curve_secretkey = keys.server_secret
            socket.curve_server = True
        yield authorizer
    finally:
        for socket in sockets:
            socket.close()
        authenticator.stop()


def make_keys(folder: str | Path, clients: Sequence[str]) -> list[Path]:
    """Make the keys that `folder` lacks. Returns the bus's folder, then each client's."""
    root = Path(folder)
    bus, allowed = root / BUS, root / BUS / _ALLOWED
    names = list(dict.fromkeys([BUS, *clients]))
    try:
        _check_clients(root, names)
        for name in names:
            (root / name).mkdir(mode=0o700, parents=True, exist_ok=True)
        allowed.mkdir(mode=0o700, exist_ok=True)
        _create(bus / _SERVER_SECRET, *zmq.curve_keypair())
        server_public = _read_pair(bus / _SERVER_SECRET)[0]
        for name in names:
            _create(root / name / _SERVER_PUBLIC, server_public)
            _create(root / name / _CLIENT_SECRET, *zmq.curve_keypair())
            _create(allowed / f"{name}.key", _read_pair(root / name / _CLIENT_SECRET)[0])
    except BusError:
        raise
    except OSError as error:
        raise BusError(f"Cannot write keys in {root}: {error.strerror}. Choose another folder.") from None
    return [root / name for name in names]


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


def _create(path: Path, public: bytes, secret: bytes | None = None) -> None:
    """Write a certificate unless there is one. pyzmq's own writer leaves secrets readable by all."""
    if path.exists():
        return
    text = b'curve\n    public-key = "%s"\n' % public
    if secret:
        text = b'# Secret: let nobody else read this file.\n%s    secret-key = "%s"\n' % (text, secret)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".")  # mode 600
    try:
        with open(descriptor, "wb") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if not path.is_file():
            raise BusError(f"The key file {path} is missing. Copy a whole folder from `tiersense keys`.")
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
            return public, secret
    except BusError:
        raise
    except OSError as error:
        raise BusError(f"Cannot read {path}: {error.strerror}. Give it to the user who runs this.") from None
    except (ValueError, LookupError, struct.error):
        pass
    raise _damaged(path)


def _read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None or zmq.curve_public(secret) != public:
        raise _damaged(path)
    return public, secret


def _damaged(path: Path) -> BusError:
    return BusError(f"The key file {path} is damaged. Copy it again from where the keys were made.")
