"""Writes systemd units, so that each machine's own service manager keeps its share of a network alive."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import sysconfig
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from ...graphs.errors import InputError, printable
from ...nodes.bus.security import BUS, VARIABLE
from ...nodes.bus.sockets import Address
from ..logs import atomic_output

_READ_ONLY = "usr", "boot", "efi", "etc"  # under ProtectSystem=full
_USUAL_ROTATION = "--rotate", "100MB", "--rotate", "1d"
_UNIT = """\
[Unit]
Description=Observer network {title} (tiersense)
Wants=network-online.target
After=network-online.target
# Never give up: the bus's machine may be away for any length of time.
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart={command} --state %S/{unit}{record}
{reload}StateDirectory={unit}
{user}Environment=PYTHONUNBUFFERED=1
UnsetEnvironment={variable}
SyslogIdentifier={unit}
Restart=always
RestartSec=2
# Only the launcher is asked to stop, so that it can stop its observers in order.
KillMode=mixed
TimeoutStopSec=30
# The launcher restarts a killed observer; systemd's default would stop them all.
OOMPolicy=continue
NoNewPrivileges=yes
ProtectSystem=full
ProtectControlGroups=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
RestrictSUIDSGID=yes

[Install]
WantedBy=multi-user.target
"""


def write_units(
    launch_path: Path,
    name: str,
    hosts: Sequence[str],
    folder: Path,
    *,
    bus: str,
    keys: str | None,
    insecure: bool,
    executable: str | None,
    user: str | None,
    record: str | None = None,
    rotation: Sequence[str] = (),
) -> list[Path]:
    """Write a service for each host, or one for the whole network. The first host runs the bus.

    Paths are made absolute, and must hold on the machine that runs the unit. Without `user`, that is root.
    The bus's unit reloads the network, and makes the recording in the folder `record`, with the flags
    `rotation`. A relative `record` is within its state directory.
    """
    address = Address.parse(bus)
    _check(address, hosts, keys, insecure, user)
    program, launch = _program(executable), _word(_absolute(launch_path))
    start = [program, "launch", launch, "--bus", _word(str(address))]
    reload = [program, "reload", launch, "--bus", _word(str(address.reachable))]
    reload += ["--keys", _word(_absolute(Path(keys, BUS)))] if keys else []
    units = {}
    for index, host in enumerate(dict.fromkeys(hosts) or [""]):
        options = ["--host", host] if host else []
        if keys:
            options += ["--keys", _absolute(Path(keys, host if index else BUS))]
        if insecure:
            options += ["--insecure"]
        unit = "-".join(["tiersense", *(_slug(part) for part in (name, host) if part)])
        units[folder / f"{unit}.service"] = _UNIT.format(
            title=printable(f"{name} on {host}" if host else name).replace("%", "%%"),
            command=" ".join([*start, *map(_word, options)]),
            record=_recording(record, rotation, unit) if record and not index else "",
            reload="" if index else f"ExecReload={' '.join(reload)}\n",
            unit=unit,
            user=f"User={user}\n" if user else "",
            variable=VARIABLE,
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder ({error.strerror})", "Choose another.", file=str(folder)
        ) from None
    for path, text in units.items():
        with atomic_output(path, inputs=[launch_path]) as file:
            file.write(text)
    return list(units)


def _check(
    address: Address, hosts: Sequence[str], keys: str | None, insecure: bool, user: str | None
) -> None:
    """Refuse here what would otherwise fail on another machine, every two seconds for ever."""
    if keys and insecure:
        raise InputError("--keys and --insecure contradict each other", "Give one of them.")
    if not (address.is_loopback or keys or insecure):
        raise InputError(
            f"anyone who can reach {address} could publish and read",
            "Give --keys with a folder from `tiersense keys`, or --insecure.",
        )
    if len(set(hosts)) > 1 and address.host == "0.0.0.0":
        raise InputError(
            f"the other hosts cannot find the bus at {address}", f"Give --bus the address of {hosts[0]}."
        )
    if user and not re.fullmatch(r"\w[\w.@-]*", user, re.ASCII):
        raise InputError(f"{user!r} is not a user name", "Give the name or number of an account.")


def _recording(folder: str, rotation: Sequence[str], unit: str) -> str:
    """The flags that record. It is always into a folder, since the unit's next start would refuse a file."""
    path = PurePosixPath(os.path.normpath(os.path.expanduser(folder)))
    if not path.is_absolute() and (len(path.parts) != 1 or path.name in ("..", "journal", "previous")):
        raise InputError(
            f"--record is {folder!r}, which cannot be made in the unit's state directory",
            "Give a plain name such as `recording`, or a full path.",
        )
    if path.is_absolute() and path.parts[1:2] in [(name,) for name in _READ_ONLY]:
        raise InputError(
            f"the unit may not write under /{path.parts[1]}",
            "Give --record a folder elsewhere, as in /var/lib.",
        )
    place = _word(str(path)) if path.is_absolute() else _quote_after(f"%S/{unit}/", path.name)
    return " ".join(["", "--record", place, *map(_word, rotation or _USUAL_ROTATION)])


def _quote_after(specifiers: str, text: str) -> str:
    word = _word(text)
    return f'"{specifiers}{word[1:]}' if word.startswith('"') else specifiers + word


def _program(executable: str | None) -> str:
    """The first word of ExecStart, in which systemd expands no variable."""
    if not executable:
        schemes = (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user"))
        folders = os.pathsep.join(sysconfig.get_path("scripts", scheme) for scheme in schemes)
        if not (executable := shutil.which("tiersense", path=folders)):
            raise InputError("this installation has no tiersense command", "Give its path with --executable.")
    if not re.fullmatch(r"\w[\w.-]*", executable):  # systemd looks a bare name up by itself
        executable = _absolute(executable)
    if re.search(r"""["'\\\x00-\x1f\x7f]""", executable):
        raise InputError(
            f"systemd runs no program with a quote, a backslash or a control character: {executable!r}",
            "Link to it from a plainer path, and give that with --executable.",
        )
    return _quote(executable)


def _absolute(path: str | Path) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _word(text: str) -> str:
    return _quote(text.replace("$", "$$"))


def _quote(text: str) -> str:
    """One word of a command line, by the rules of systemd.syntax(7)."""
    if re.fullmatch(r"[\w/.:@+-]+", text):
        return text
    escaped = "".join(
        letter if letter.isprintable() else "".join(f"\\x{byte:02x}" for byte in os.fsencode(letter))
        for letter in text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    )
    return f'"{escaped}"'


def _slug(name: str) -> str:
    """A part of a unit's name. A digest keeps apart the names that had to be changed to fit."""
    slug = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:64]
    return slug if slug == name else f"{slug}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:8]}"
