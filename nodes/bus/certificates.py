"""Reads and writes key files, which are ZeroMQ certificates.

An entry of the bus's list has its rights in the `metadata` section. That is format 2:

    metadata
        format = "2"
        roles = "read observe"
        host = "east"
    curve
        public-key = "..."

Format 1 has no `roles`, and stands for `DEFAULT_ROLES` on any host.
"""

from __future__ import annotations

import json
import os
import re
import struct
import tempfile
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from .roles import ROLES, Rights
from .sockets import BusError

VERSION = 2


def create(path: Path, public: bytes, secret: bytes | None = None, rights: Rights | None = None) -> None:
    """Write a certificate unless there is one."""
    if not path.exists():
        write(path, public, secret, rights)


def write(path: Path, public: bytes, secret: bytes | None = None, rights: Rights | None = None) -> None:
    """Write a certificate in one step. pyzmq's own writer leaves secrets readable by all."""
    text = b'curve\n    public-key = "%s"\n' % public
    if secret:
        text = b'# Secret: let nobody else read this file.\n%s    secret-key = "%s"\n' % (text, secret)
    if rights:
        fields = [("format", str(VERSION)), ("roles", " ".join(rights.roles))]
        fields += [("host", host) for host in rights.hosts]
        lines = "".join(f"    {name} = {json.dumps(value)}\n" for name, value in fields)
        text = b"metadata\n" + lines.encode() + text
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".")  # mode 600
    try:
        with open(descriptor, "wb") as file:
            file.write(text)
            file.flush()
            if hasattr(os, "geteuid") and os.geteuid() == 0:
                # Or `sudo tiersense keys` would write files that the bus's user cannot read.
                folder = path.parent.stat()
                os.fchown(descriptor, folder.st_uid, folder.st_gid)
            os.fsync(descriptor)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def read_rights(path: Path) -> Rights:
    """The rights in an entry of the bus's list. An entry that cannot be understood is an error."""
    fields: dict[str, list[str]] = {}
    try:
        for name, value in re.findall(
            r"(?m)^\s*(format|roles?|hosts?)\s*=\s*(.*?)\s*$", path.read_text("utf-8")
        ):
            fields.setdefault(name, []).append(json.loads(value) if value.startswith('"') else value)
    except OSError as error:
        raise _unreadable(path, error) from None
    except ValueError:
        raise _damaged(path) from None
    if not fields:
        return Rights()
    if fields.pop("format", [str(VERSION)]) != [str(VERSION)]:
        raise BusError(f"The key file {path} is from a newer release. Set its roles with `tiersense keys`.")
    roles, hosts = " ".join(fields.pop("roles", ())).split(), fields.pop("host", [])
    if fields or not roles or not set(roles) <= set(ROLES):
        raise BusError(f"The roles in {path} cannot be understood. Set them with `tiersense keys --role`.")
    return Rights.of(roles, hosts)


def read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if not path.is_file():
            raise BusError(f"The key file {path} is missing. Copy a whole folder from `tiersense keys`.")
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
            return public, secret
    except BusError:
        raise
    except OSError as error:
        raise _unreadable(path, error) from None
    except (ValueError, LookupError, struct.error):
        pass
    raise _damaged(path)


def read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = read(path)
    if secret is None or zmq.curve_public(secret) != public:
        raise _damaged(path)
    return public, secret


def _damaged(path: Path) -> BusError:
    return BusError(f"The key file {path} is damaged. Copy it again from where the keys were made.")


def _unreadable(path: Path, error: OSError) -> BusError:
    return BusError(f"Cannot read {path}: {error.strerror}. Give it to the user who runs this.")
