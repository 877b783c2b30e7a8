"""Says what was carried over, and what was not."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.errors import listing
from ....graphs.expressions.syntax import factor
from ..plan import Plan
from .change import Change
from .record import PLANT, PlantRecord, Scoped
from .snapshots import Snapshots

_NOTABLE = 1.2  # the least factor on a band that is worth a line


def report(
    plan: Plan,
    new: PlantRecord,
    change: Change,
    snapshots: Snapshots,
    here: Collection[Scoped],
    held: Floats | None,
) -> Iterator[str]:
    """`here` are the states whose observers are concerned. `held` is None unless the bus is."""
    launch = plan.design.launch

    def named(keys: Iterable[Scoped]) -> str:
        prefix = {scope: one.prefix for scope, one in launch.models.items()} | {PLANT: ""}
        return listing(sorted(prefix.get(scope, f"{scope}.") + name for scope, name in keys), 5)

    states = [(scope, name) for scope, one in new.systems.items() for name in one["states"]]
    states = [key for key in states if key in here]
    carried = {key for key in states if key in snapshots.holders}
    learnt = change.stored.learnt_before if change.old and change.old.learns else ()
    counts = [f"{len(carried)} of {len(states)} states"]
    if learnt:
        counts.append(f"{len(change.parameters)} of {len(learnt)} learnt values")
    if held is not None and plan.network.needed:
        known = {name for name, has in zip(new.channels, ~np.isnan(held), strict=True) if has}
        waiting = sorted(plan.network.needed - known)
        counts.append(f"{len(plan.network.needed) - len(waiting)} of {len(plan.network.needed)} inputs")
    yield f"restored by name: {', '.join(counts)}"

    lost, added = change.lost.intersection(states), change.added.keys() & set(states) - change.lost
    removed = {
        (scope, name)
        for scope, one in (change.old.systems if change.old else {}).items()
        for name in set(one["states"]) - set(new.systems.get(scope, {}).get("states", ()))
    }
    lines = {
        "converted to a new unit": change.units.keys() & carried,
        "not carried, as their stored values fit no known unit": lost,
        "new, and started at rest beside their neighbours": added,
        "started from `initial`, as nothing is stored of them": set(states) - carried - lost - added,
        "no longer in the file": removed,
        "kept only as a guess, with bands as wide as at a start, as the stored model is unknown or very "
        "different": {key for key in carried if key[0] in change.distrusted},
    }
    yield from (f"{what}: {named(keys)}" for what, keys in lines.items() if keys)
    wider = {
        key: ratio
        for key, ratio in change.widening.items()
        if ratio > _NOTABLE and key in carried and key[0] not in change.distrusted
    }
    if wider:
        most = max(wider, key=wider.__getitem__)
        yield (
            f"the edit widens the bands of {len(wider)} of the states until readings narrow them, "
            f"by up to {wider[most]:.1f} times ({named([most])})"
        )
    if again := [name for name in learnt if name not in change.parameters and name in new.parameters]:
        names = listing((name.removeprefix(factor("")) for name in again), 5)
        yield f"learnt again from the file's value: {names}"
    if leaves := snapshots.restarted_detectors:
        yield f"detectors start again, and their alarms are cleared, in: {listing(dict.fromkeys(leaves), 5)}"
    if held is not None and plan.network.needed and waiting:
        yield f"the next tick waits for a sample of: {listing(waiting, 5)}"
