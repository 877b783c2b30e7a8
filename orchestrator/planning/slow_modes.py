"""Gives the top parent the plant's slow modes, where the launch file asks for that.

What lasts of an uncertain start is the error in each region's energy, which spreads further than any window.
The plant is cut into regions, and the error of each one's initial mean is a common variable until it is gone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.decomposition.partition import partition
from ...nodes.core.spec import CommonVariables
from ..launchfile import LaunchFile
from .common import Commons, filter_of, obstacle
from .node import Node

_MOST_MODES = 96  # on a heat spreader of 250 vertices, the worst run was at 1.036 with 64 and 1.014 with 85


def add_slow_modes(
    launch: LaunchFile, nominal: NominalPlant, top: Node, leaves: Sequence[Node], commons: Commons
) -> None:
    """Only where nothing else is common, since the leaves then stop exchanging once the modes are gone."""
    if len({filter_of(leaf) for leaf in leaves}) < 2:
        return  # one filter has them all
    period = leaves[0].period
    reason = next(filter(None, (obstacle(launch, leaf, period) for leaf in leaves)), "")
    if not reason and commons.period:
        reason = "the parents have other common variables"
    if not reason and not (regions := _regions(nominal)):
        reason = f"the plant has no uncertain start, or more than {_MOST_MODES} separate parts"
    if reason:
        commons.refused["the slow modes"] = reason
        return
    for number, region in enumerate(regions):
        energies = [float(nominal.initial_std[at] * nominal.capacitance[at]) for at in region]
        whole = math.hypot(*energies)
        for at, energy in zip(region, energies, strict=True):
            commons.modes[nominal.names[at]] = number, float(nominal.initial_std[at]) * energy / whole
    commons.period, top.common = period, CommonVariables(history=len(regions))
    for leaf in leaves:
        leaf.takes_part = True


def _regions(nominal: NominalPlant) -> list[list[int]]:
    """The smallest of which there are few enough, without those whose start is known."""
    most = max(2, math.ceil(len(nominal.names) / _MOST_MODES))
    while most <= 2 * len(nominal.names):
        regions = [one for one in partition(nominal.coupling, most) if nominal.initial_std[one].any()]
        if len(regions) <= _MOST_MODES:
            return regions
        most += 1 + most // 6
    return []
