"""What `place` found, as data and as text."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from ....graphs.arrays import Floats
from ...launchfile import LaunchFile
from ...studies.forecast import CovarianceForecast
from ...studies.placement import Placement
from ..common.layout import counted, number, paragraph, table

_PREFIXES = {"degC": "T", "°C": "T", "K": "T", "Pa": "P", "kg/s": "F"}
_METHODS = {
    "exhaustive": "This is the best of all {tried:,} sets.",
    "swaps": "Of {tried:,} sets tried, this is the best, and moving any one sensor does not improve it.",
    "shortlist": "Of {tried:,} sets tried, on the most promising places, this is the best.",
}


def data(
    launch: LaunchFile, forecast: CovarianceForecast, found: Placement, present: CovarianceForecast | None
) -> dict[str, Any]:
    """`present` has the sensors that were set aside to start from scratch."""
    units = launch.names

    def known(std: Floats) -> dict[str, Any]:
        rms = forecast.rms(std)
        # Across units, the least known is the one that stands out most from its own.
        worst = int(np.argmax(std / [rms[units[name]] or 1.0 for name in forecast.targets]))
        name = forecast.targets[worst]
        return {
            "rms_std": rms,
            "least_known": {"state": name, "std": float(std[worst]), "unit": units[name]},
            "std": dict(zip(forecast.targets, std.tolist(), strict=True)),
        }

    taken = {*launch.channels, *launch.borrowed} - set(present.present if present else ())
    sensors = []
    for place, before, after in zip(found.places, found.stds, found.stds[1:], strict=False):
        name = stem = _PREFIXES.get(units[place], "S") + "_" + re.sub(r"\W+", "_", place)
        copy = 1
        while name in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name)
        there = {key: one.role for key, one in launch.channels.items() if one.measures == place}
        sensors.append(
            {
                "name": name,
                "measures": place,
                "std": forecast.candidates[place],
                "gain": 1 - forecast.pooled(after) / forecast.pooled(before),
                "already_there": there,
                "after": known(after),
            }
        )
    return {
        "name": launch.name,
        "horizon": forecast.horizon,
        "method": found.method,
        "tried": found.tried,
        "candidates": len(forecast.candidates),
        "kept": forecast.present,
        "before": known(found.stds[0]),
        "sensors": sensors,
        "replaced": present and {"sensors": present.present, **known(present.std([]))},
    }


def lines(data: dict[str, Any]) -> list[str]:
    before, sensors, replaced = data["before"], data["sensors"], data["replaced"]
    units = list(before["rms_std"])

    def row(label: str, known: dict[str, Any], gain: str = "") -> list[str]:
        worst = known["least_known"]
        stds = [number(known["rms_std"][unit]) for unit in units]
        return [label, *stds, gain, f"{number(worst['std'])} at {worst['state']}"]

    rows = [["sensors", *(f"RMS std {unit}".strip() for unit in units), "gain", "least known"]]
    rows.append(row(f"the present {len(data['kept'])}" if data["kept"] else "none", before))
    rows += [row(f"+ {one['measures']}", one["after"], f"{one['gain']:z.1%}") for one in sensors]
    if replaced and replaced["sensors"]:
        rows.append(row(f"the present {len(replaced['sensors'])} instead", replaced))
    hours = f" ({data['horizon'] / 3600:.3g} h)" if data["horizon"] > 3600 else ""
    text = paragraph(
        f"{data['name']}: {counted(len(sensors), 'sensor')} among {counted(data['candidates'], 'place')}, "
        f"for {counted(len(before['std']), 'state')}. The stds are those of one Kalman filter at the "
        f"nominal inputs, {data['horizon']:.10g} s{hours} after its start."
    )
    text += ["", *table(rows, "<" + ">" * (len(units) + 1) + "<"), ""]
    text += paragraph(_METHODS[data["method"]].format(tried=data["tried"]))
    text += ["", "Paste under `sensors`" + (", in place of the fused ones:" if replaced else ":"), ""]
    for one in sensors:
        line = f"  {one['name']}: {{measures: {_quoted(one['measures'])}, std: {one['std']:.6g}}}"
        for name, role in one["already_there"].items():
            if role == "validation":
                line += f"  # or fuse {name}"
            elif not replaced:
                line += f"  # beside {name}"
        text.append(line)
    return text


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.]+", name) else json.dumps(name, ensure_ascii=False)
