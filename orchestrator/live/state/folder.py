"""Holds a state folder, and brings its checkpoints over to the present plan."""

from __future__ import annotations

import hashlib
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ....graphs.errors import InputError
from ....nodes import checkpoint
from ....nodes.checkpoint import Checkpoint, StoredState
from ...planning import Plan
from ...planning.fingerprint import same_plant
from . import format1
from .layout import layout_of
from .transfer import Transfer

BUS = "bus.checkpoint"
PREVIOUS = "previous"


@contextmanager
def state_folder(path: Path, host: str | None) -> Iterator[Path]:
    """Make the folder, and hold it against a second launcher of the same share."""
    share = hashlib.sha256(host.encode()).hexdigest()[:8] if host else "all"
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / f".in-use-{share}").open("w")
    except OSError as error:
        raise InputError(
            f"cannot keep checkpoints here ({error.strerror})",
            "Give --state a folder that you can write to.",
            file=str(path),
        ) from None
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    "another launcher is using this state folder",
                    "Stop it, or choose another folder.",
                    file=str(path),
                ) from None
        yield path.resolve()


def carry_over(
    folder: Path, plan: Plan, files: Mapping[int, Path], bus: bool, tell: Callable[[str], None]
) -> None:
    """Writes the checkpoints of some processes, and of the `bus`, from those of another plan of the same
    plant.

    The old files are kept in a subfolder. A file that is damaged or of another plant is left for its process,
    which says so.
    """
    fingerprint, stored = plan.network.fingerprint, {}
    ages = {}
    for path in folder.glob("*.checkpoint"):
        with suppress(OSError, ValueError):
            ages[path], stored[path] = path.stat().st_mtime, checkpoint.read(path)
    stored = {path: stored[path] for path in sorted(stored, key=lambda path: (path.name == BUS, ages[path]))}
    wanted = [*files.values(), *[folder / BUS] * bus]
    if not stored or all(path in stored and stored[path].fingerprint == fingerprint for path in wanted):
        return
    found = _of_this_plant(stored, plan)
    old = [path for path, one in found.items() if one.fingerprint != fingerprint]
    lacking = [path for path in wanted if path in old or not path.exists()]
    if not old or not lacking:
        return
    epoch = list(found.values())[-1].state["epoch"]  # the bus's history, or else the latest
    parts = [
        part[1:]
        for one in found.values()
        if one.state["epoch"] == epoch
        for part in one.state.get("batches", ())
    ]
    run = max((snapshot["run"] for _, snapshot in parts), default=0)
    transfer = Transfer(
        sorted((part for part in parts if part[1]["run"] == run), key=lambda part: part[1]["tick"]),
        plan.common,
    )
    states: dict[Path, dict[str, Any]] = {}
    for process, path in files.items():
        if path in lacking:
            batches = [
                (batch.address, layout_of(batch, plan.common), snapshot)
                for batch in plan.residents(process)
                if (snapshot := transfer.snapshot(batch))
            ]
            states[path] = {"epoch": epoch, "batches": batches}
    if folder / BUS in lacking and folder / BUS in found:
        states[folder / BUS] = found[folder / BUS].state

    # Other hosts may use the same folder, so a file goes only if all its observers run here.
    here = {member.name for process in files for batch in plan.residents(process) for member in batch.members}
    elsewhere = {node.name for node in plan.design.nodes} - here
    spent = [
        path
        for path in old
        if path in states or (path.name != BUS and elsewhere.isdisjoint(_observers(found[path])))
    ]
    failures: list[str] = []
    try:
        (folder / PREVIOUS).mkdir(exist_ok=True)
        for path in spent:
            shutil.copy2(path, folder / PREVIOUS)
        for path, state in states.items():
            Checkpoint(path, fingerprint, True, failures.append).save(state, wait=True)
    except OSError as error:
        failures.append(error.strerror or str(error))
    if failures:
        raise InputError(
            f"cannot bring the checkpoints over to this plan ({failures[0].partition(';')[0]})",
            "Make room in the state folder, or make it writable.",
            file=str(folder),
        )
    for path in set(spent) - states.keys():
        path.unlink()
    tell(
        f"the checkpoints are from another plan or release, and were restored by name; "
        f"the old ones are in {folder / PREVIOUS}"
    )


def _of_this_plant(stored: Mapping[Path, StoredState], plan: Plan) -> dict[Path, StoredState]:
    """Those of the plan's plant, in the present format. Of format 1, only the last file's plan counts."""
    found = {
        path: one
        for path, one in stored.items()
        if one.version > 1 and same_plant(one.fingerprint, plan.network.fingerprint)
    }
    if first := {path: one for path, one in stored.items() if one.version == 1}:
        numbers = [int(number) for path in first if (number := path.name.partition("-")[0]).isdigit()]
        fingerprint, most = (
            list(first.values())[-1].fingerprint,
            min(max(numbers, default=0) + 1, len(plan.design.nodes)),
        )
        former = format1.former_plan(plan, fingerprint, most)
        for path, one in first.items():
            if former and one.fingerprint == fingerprint:
                state = dict(one.state)
                if "packs" in state:
                    state["batches"] = [
                        (at, *format1.named(former, at, old)) for at, old in state.pop("packs")
                    ]
                found[path] = one._replace(state=state)
    return {path: found[path] for path in stored if path in found}


def _observers(stored: StoredState) -> set[str]:
    return {
        name
        for _, layout, _ in stored.state["batches"]
        for one in layout["filters"]
        for name in one["observers"]
    }
