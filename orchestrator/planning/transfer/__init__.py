"""Carries the state of a network over to another plan, by name. See docs/changes.md.

A snapshot holds arrays, whose entries `layout` names, and `record` describes the plant that they are of.
`stored` reads the filters out of them.

`change` compares the two plants, and makes the stored beliefs true of the new one. It converts `units` and
`channels`, and restates what was `learnt`. For the `widening` of the bands it samples the `discrepancy`
between the two `systems`, over the `variations` that the past may have had.

`snapshots` then fills the new plan's arrays, with `assembly` for a filter that has another window, with
the `lasting_errors` and the `faults` that were found, and with the `parents`. `transfer` joins all this, and
`report` puts it into words.
"""

from .layout import layout_of
from .record import PlantRecord, record_of
from .transfer import Source, Transfer, carried

__all__ = ["PlantRecord", "Source", "Transfer", "carried", "layout_of", "record_of"]
