"""What `check` prints about diagnosis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ....graphs.errors import listing
from ....nodes.diagnosis.base import Coverage
from ..common.layout import paragraph

_MOST_LEAVES, _MOST_GROUPS = 8, 4  # Without --verbose, so that the report stays near one screen.


def lines(coverage: Mapping[str, Mapping[str, Coverage]], verbose: bool) -> Iterator[str]:
    if not coverage:
        return
    yield from ("", "Faults that the sensors can see, at the nominal inputs")
    hidden = not verbose and len(coverage) > _MOST_LEAVES

    def listed(label: str, faults: Sequence[str]) -> Iterator[str]:
        nonlocal hidden
        hidden |= not verbose and len(faults) > 6
        if faults:
            yield from paragraph(f"{label}: {listing(faults, len(faults) if verbose else 6)}", "  ", "      ")

    for leaf, detectors in list(coverage.items())[: None if verbose else _MOST_LEAVES]:
        for kind, one in detectors.items():
            yield f"{leaf}, by {kind}"
            yield from listed("detected", one.detected)
            yield from listed("NOT detected", one.missed)
            hidden |= not verbose and len(one.alike) > _MOST_GROUPS
            for group in one.alike[: None if verbose else _MOST_GROUPS]:
                yield from listed("alike", group)
            for remark in one.remarks:
                yield from paragraph(remark, "  ", "  ")
    if hidden:
        yield "--verbose lists them all."
