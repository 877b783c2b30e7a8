"""The `keys` command."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from ....graphs.errors import InputError, suggest
from ....nodes.bus.roles import OBSERVE, ROLES, Rights
from ....nodes.bus.security import BUS, change_keys, list_keys, make_keys
from ..common.terminal import plain, say

_ANY_HOST = "*"


def keys(
    folder: Annotated[Path, typer.Argument(help="Where the keys go. Those already there are kept.")],
    names: Annotated[
        list[str] | None, typer.Argument(help="A name for each other host, publisher or monitor.")
    ] = None,
    role: Annotated[
        list[str] | None,
        typer.Option(
            "--role", metavar="ROLES", help="Give the named keys just these, with commas: " + ", ".join(ROLES)
        ),
    ] = None,
    add: Annotated[list[str] | None, typer.Option(metavar="ROLES", help="Give them these too.")] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="ROLES", help="Take these from them.")] = None,
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A host that `observe` is for, or *. By default, the key's name."),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Take the named keys off the bus's list.")] = False,
    show: Annotated[bool, typer.Option("--list", help="Show each key's roles, and change nothing.")] = False,
) -> None:
    """Make CURVE keys for a bus and its clients, list them, or change their roles."""
    names = list(dict.fromkeys(names or ()))
    change = _Change(_roles(role), _roles(add), _roles(drop), host or [])
    changing = any(given is not None for given in (role, add, drop, host))
    if changing + remove + show > 1:
        raise InputError("--list, --remove and a change of roles do not go together", "Give one at a time.")
    if (changing or remove) and not names:
        raise InputError(
            "no key is named", f"Give names after the folder: `tiersense keys {folder} NAME ...`."
        )
    if show:
        _show(folder, names)
    elif remove:
        change_keys(folder, dict.fromkeys(names))
        say(f"Removed {', '.join(names)}. A running bus ends their connections within a second.")
    elif changing:
        _change(folder, names, change)
    else:
        _make(folder, names)
        if names:
            say("Without --role, a new key may publish, read, and observe for any host.")


@dataclass(frozen=True)
class _Change:
    exactly: list[str]
    add: list[str]
    drop: list[str]
    hosts: list[str]

    def applied_to(self, name: str, old: Rights) -> Rights:
        roles = {*(self.exactly or old.roles), *self.add} - {*self.drop}
        if not roles:
            raise InputError(f"'{name}' would have no role", "To take a key off the list, use --remove.")
        if OBSERVE not in roles:
            if self.hosts:
                raise InputError(
                    f"--host is for the role '{OBSERVE}', which '{name}' lacks", "Add that role."
                )
            return Rights.of(roles)
        if self.hosts:
            return Rights.of(roles, () if _ANY_HOST in self.hosts else self.hosts)
        keeps_hosts = OBSERVE in old.roles and (old.hosts or not self.exactly)
        return Rights.of(roles, old.hosts if keeps_hosts else [name])


def _roles(given: list[str] | None) -> list[str]:
    roles = [role.strip() for text in given or () for role in text.split(",")]
    for role in roles:
        if role not in ROLES:
            raise InputError(f"there is no role '{role}'", suggest(role, ROLES))
    return roles


def _make(folder: Path, names: Sequence[str], rights: dict[str, Rights] | None = None) -> None:
    for path in make_keys(folder, names, rights.__getitem__ if rights else None):
        print(plain(str(path)))
    say(
        "The first folder is for the bus's machine. Copy each other one to its client, and pass it as --keys."
    )


def _change(folder: Path, names: Sequence[str], change: _Change) -> None:
    fresh = change.exactly and not any(path.exists() for path in (folder / BUS, folder / "server.key"))
    listed = {} if fresh else list_keys(folder)
    rights = {}
    for name in names:
        old = listed.get(name)
        if not isinstance(old, Rights):
            if not change.exactly:
                raise old or _unlisted(name, listed)
            old = Rights(())
        rights[name] = change.applied_to(name, old)
    if BUS in names:
        raise InputError(f"the key '{BUS}' is the bus's own, and always has every role", "Leave it out.")
    if new := [name for name in names if name not in listed]:
        _make(folder, new, rights)
    change_keys(folder, {name: rights[name] for name in names if name in listed})
    for name in names:
        say(f"{name}: {rights[name]}")


def _show(folder: Path, names: Sequence[str]) -> None:
    listed = list_keys(folder)
    for name in names:
        if name not in listed:
            raise _unlisted(name, listed)
    width = max(map(len, names or listed), default=0)
    for name in names or listed:
        rights = listed[name]
        print(plain(f"{name:{width}}  {rights if isinstance(rights, Rights) else f'refused: {rights}'}"))


def _unlisted(name: str, listed: Iterable[str]) -> InputError:
    return InputError(f"there is no key '{name}' on the bus's list", suggest(name, listed))
