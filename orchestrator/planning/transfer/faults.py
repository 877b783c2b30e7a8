"""Carries the faults that a `signatures` detector has identified over by name, with their alarms."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from ....graphs.arrays import Floats
from ....nodes.diagnosis.signatures.detector import Signatures
from ....nodes.diagnosis.signatures.faults import IdentifiedFault
from ....nodes.diagnosis.signatures.hypotheses import DRIFT, INPUT, LOAD, OFFSET
from ....nodes.diagnosis.signatures.repeats import NO_REPEATS
from ....nodes.diagnosis.signatures.state import SignatureMemory, is_memory, typed
from .record import PLANT
from .stored import StoredFilter

Named = tuple[str, str]
"""A hypothesis: its kind, and its suspect."""


def with_faults(
    detector: Signatures, sources: Iterable[StoredFilter], mean: Floats, P: Floats
) -> SignatureMemory | None:
    """A memory that starts from this belief, with the stored faults. None if there are none."""
    place = {(one.kind, "/".join(one.suspects)): at for at, one in enumerate(detector.hypotheses)}
    sensors = list(detector.scene.sensors)
    glr, now = detector.filter.start(mean, P), detector.settle
    faults, repeats = dict[int, IdentifiedFault](), np.tile(NO_REPEATS, (len(sensors), 1))
    for source in sources:
        for memory in _memories(source):
            names, skipped = _hypotheses(source), source.outdated
            for fault in memory.faults:
                kind, suspect = names[fault.hypothesis] if fault.hypothesis < len(names) else ("", "")
                if (at := place.get((kind, suspect))) is None or at in faults or suspect in skipped:
                    continue
                rivals = (place.get(names[one]) for one in fault.rivals if one < len(names))
                faults[at] = fault._replace(
                    hypothesis=at,
                    rivals=tuple(one for one in rivals if one is not None),
                    onset=now - (memory.now - fault.onset),
                )
                if kind == OFFSET:
                    repeats[at] = memory.repeats[fault.hypothesis]
                elif fault.hypothesis in memory.glr.augmented:
                    glr = _augmented(glr, at, memory, fault.hypothesis, source.much_altered)
    return SignatureMemory(now, glr, repeats, tuple(faults.values())) if faults else None


def _memories(source: StoredFilter) -> Iterator[SignatureMemory]:
    """A quiet leaf's entry has another length, and no fault."""
    for kind, entries in zip(source.names["detectors"], source.own.get("detectors", ()), strict=False):
        entry = entries[source.index]
        if kind.startswith('["signatures"') and not isinstance(entry, str):
            yield from [typed(entry)] if is_memory(entry) else ()


def _hypotheses(source: StoredFilter) -> list[Named]:
    """In the order of `Hypotheses`. Those of a named model's inputs are left out."""
    names = source.names
    found = [(kind, sensor) for kind in (OFFSET, DRIFT) for sensor in names["sensors"]]
    if source.scope == PLANT:
        inputs: Collection[str] = names["inputs"][len(names["parameters"]) :]
        found += [(LOAD, name) for name in names["states"]] + [(INPUT, name) for name in inputs]
    return found


def _augmented(glr: Any, at: int, memory: SignatureMemory, was: int, is_doubtful: bool) -> Any:
    """With the size of a process fault as a further state. An edit of the model may have explained it."""
    old, index = memory.glr, memory.glr.augmented.index(was)
    row = len(old.x) - len(old.augmented) + index
    P = np.pad(glr.P, (0, 1))
    P[-1, -1] = old.P[row, row] + is_doubtful * old.x[row] ** 2
    return glr.blank(np.append(glr.x, old.x[row]), P, glr.d.shape[1])._replace(
        augmented=(*glr.augmented, at), wander=np.append(glr.wander, old.wander[index])
    )
