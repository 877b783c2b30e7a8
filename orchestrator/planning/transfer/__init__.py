"""Carries the state of a network over to another plan, by name. See docs/changes.md.

A snapshot holds arrays, whose entries `layout` names, and `record` describes the plant that they are of.
`stored` reads the filters out of them.

`change` compares the two plants, and makes the stored beliefs true of the new one. It converts `units` and
`channels`, restates what was `learnt`, and widens the bands by the `discrepancy` between the two `systems`.

`snapshots` then fills the new plan's arrays, with `assembly` for a filter that has another window, and with
the `faults` that were identified. `transfer` joins all this, and `report` puts it into words.
"""

from .layout import layout_of
from .record import PlantRecord, record_of
from .transfer import Source, Transfer, carried

__all__ = ["PlantRecord", "Source", "Transfer", "carried", "layout_of", "record_of"]
