"""At a launch, brings whatever a state folder holds over to the present plan."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ....graphs.errors import InputError
from ....nodes import checkpoint
from ....nodes.checkpoint import StoredState
from ...planning import Plan
from ...planning.fingerprint import same_plant
from ...planning.transfer import PlantRecord, Source, Transfer, layout_of, record_of
from . import format1
from .folder import BUS, State, StateFolder

Files = dict[Path, State]


def carry_over(
    folder: StateFolder, plan: Plan, files: Mapping[int, Path], bus: bool, tell: Callable[[str], None]
) -> None:
    """Writes the checkpoints of some processes, and of the `bus`, from those of other plans.

    A file that is damaged or of another plant is left for its process, which says so.
    """
    fingerprint, record, stored = plan.network.fingerprint, record_of(plan), _read(folder.path)
    wanted = [*files.values(), *[folder.bus] * bus]
    lacking = [path for path in wanted if path not in stored or stored[path].fingerprint != fingerprint]
    plans = _by_plan(folder, stored, plan, record) if lacking else {}
    old = {
        path: state for key, (_, some) in plans.items() if key != fingerprint for path, state in some.items()
    }
    try:
        folder.keep_record(fingerprint, record)
    except InputError:
        if old:
            raise
        tell(f"cannot describe the plant in {folder.path}, so an edit would keep its states only as a guess")
    if not (lacking := [path for path in lacking if path in old or not path.exists()]) or not old:
        return folder.tidy(fingerprint)

    epoch = [*[*plans.values()][-1][1].values()][-1]["epoch"]  # the bus's history, or else the latest
    # The last is the one that the bus's file is converted from, and that the report is about.
    ordered = sorted(plans, key=lambda key: key != fingerprint)
    sources = [Source(plans[key][0], parts_of(plans[key][1].values(), epoch)) for key in ordered]
    transfer = Transfer(sources, plan, record)
    states = {
        path: state_of(transfer, plan, process, epoch) for process, path in files.items() if path in lacking
    }
    if folder.bus in lacking and folder.bus in old:
        states[folder.bus] = old[folder.bus] | transfer.intake(old[folder.bus])

    # Other hosts may use the same folder, so a file goes only if all its observers run here.
    here = {member.name for process in files for batch in plan.residents(process) for member in batch.members}
    elsewhere = {node.name for node in plan.design.nodes} - here
    spent = [
        path
        for path, state in old.items()
        if path in states or (path.name != BUS and elsewhere.isdisjoint(_observers(state)))
    ]
    folder.replace(spent, fingerprint, states)
    folder.tidy(fingerprint)
    tell(f"the checkpoints are from another launch file or release; the old ones are in {folder.previous}")
    for line in transfer.report():
        tell(line)


def parts_of(states: Iterable[State], epoch: str) -> list:
    """The layouts and snapshots in some checkpoints."""
    return [part[1:] for state in states if state["epoch"] == epoch for part in state.get("batches", ())]


def state_of(transfer: Transfer, plan: Plan, process: int, epoch: str) -> State:
    """A process's checkpoint."""
    batches = [
        (batch.address, layout_of(batch, plan.common), snapshot)
        for batch in plan.residents(process)
        if (snapshot := transfer.snapshot(batch))
    ]
    return {"epoch": epoch, "batches": batches}


def _read(folder: Path) -> dict[Path, StoredState]:
    """Oldest first, and the bus's last."""
    stored, ages = {}, {}
    for path in folder.glob("*.checkpoint"):
        with suppress(OSError, ValueError):
            ages[path], stored[path] = path.stat().st_mtime, checkpoint.read(path)
    return {path: stored[path] for path in sorted(stored, key=lambda path: (path.name == BUS, ages[path]))}


def _by_plan(
    folder: StateFolder, stored: Mapping[Path, StoredState], plan: Plan, new: PlantRecord
) -> dict[str, tuple[PlantRecord | None, Files]]:
    """By fingerprint, in the order of their last files: the usable checkpoints, in the present format."""
    groups: dict[str, Files] = defaultdict(dict)
    for path, one in stored.items():
        groups[one.fingerprint] = groups.pop(one.fingerprint, {}) | {path: one.state}
    first = [one.fingerprint for one in stored.values() if one.version == 1]
    found = {}
    for fingerprint, files in groups.items():
        if fingerprint in first:
            # Only the last file's plan counts, since others may be left from another number of processes.
            if fingerprint == first[-1] and (read := format1.read(plan, fingerprint, files)):
                found[fingerprint] = new if read.is_same_plant else None, read.files
            continue
        is_same = same_plant(fingerprint, plan.network.fingerprint)
        old = folder.record(fingerprint) or (new if is_same else None)
        if is_same or _is_related(old, files.values(), new):
            found[fingerprint] = old, files
    return found


def _is_related(old: PlantRecord | None, states: Iterable[State], new: PlantRecord) -> bool:
    """Whether they may be of one real plant: they share a state, and do not state different names."""
    if old and old.name and new.name and old.name != new.name:
        return False
    if old:
        stored = {(scope, name) for scope, one in old.systems.items() for name in one["states"]}
    else:
        stored = {
            (one["scope"], name) for state in states for one in _filters(state) for name in one["states"]
        }
    return any((scope, name) in stored for scope, one in new.systems.items() for name in one["states"])


def _filters(state: State) -> list[dict]:
    return [one for _, layout, _ in state.get("batches", ()) for one in layout["filters"]]


def _observers(state: State) -> set[str]:
    return {name for one in _filters(state) for name in one["observers"]}
