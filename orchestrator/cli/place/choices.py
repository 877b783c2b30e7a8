"""Turns the options of `place` into targets, and candidates with their noise."""

from __future__ import annotations

import math
from statistics import median_low

from ....graphs.errors import InputError, listing, suggest
from ....graphs.expressions.syntax import channels_of
from ...launchfile import LaunchFile
from ...studies.patterns import select
from ..common.terminal import notes

_ONLY_PLANT = "`place` works on the graph under `plant`, and not on named models"


def check(launch: LaunchFile) -> None:
    if not launch.plant.vertices:
        raise launch.error(_ONLY_PLANT, "To judge a model's sensor, add it and run `tiersense compare`.")
    if launch.models:
        notes([f"{_ONLY_PLANT}: left out {listing(launch.models)}"])
    typical = launch.typical()
    gains = (gain for _, _, pair in launch.plant.graph.edges(data="gains") for gain in pair)
    followed = (name for gain in gains for name in channels_of(gain))
    if guessed := [name for name in dict.fromkeys(followed) if name not in typical]:
        notes([f"edges follow {listing(guessed)}, so their strength is a guess; give each input a `nominal`"])


def states(launch: LaunchFile, patterns: list[str] | None, option: str) -> list[str]:
    """By default the vertices of the file, without the states that lags and unknown loads bring."""
    plant = launch.plant
    if not patterns:
        return [name for name in plant.vertices if name not in plant.hosts]
    names = select(patterns, launch.names, option)
    if foreign := [name for name in names if name not in plant.vertices and name not in plant.quantities]:
        raise launch.error(f"{option} names {listing(foreign)}, but {_ONLY_PLANT}", "Name only vertices.")
    return names


def noises(launch: LaunchFile, places: list[str], given: list[str], *, named: bool) -> dict[str, float]:
    """A sensor's std at each place. Places of unknown std are an error if `named`, and else left out."""
    units = launch.names
    wanted = list(dict.fromkeys(units[name] for name in places))
    stds: dict[str, float] = {}
    for role in ("validation", "sensor"):
        sensors = [one for one in launch.channels.values() if one.role == role]
        for unit in wanted:
            if alike := [one.std for one in sensors if units[one.measures] == unit]:
                stds[unit] = median_low(alike)
    for text in given:
        unit, equals, number = text.rpartition("=")
        if not equals and len(wanted) > 1:
            raise InputError(
                f"--std {text} has no unit, and the candidates are in {listing(map(repr, wanted))}",
                f"Write --std {max(wanted)}={text}, or narrow the candidates with --among.",
            )
        if equals and unit not in wanted:
            raise InputError(f"no candidate has the unit '{unit}'", suggest(unit, wanted))
        stds[unit if equals else wanted[0]] = _positive(number)
    if unknown := [name for name in places if units[name] not in stds]:
        problem = f"no present sensor tells how noisy one on {listing(unknown)} would be"
        option = f"--std {units[unknown[0]]}=X" if len(wanted) > 1 else "--std X"
        if named or len(unknown) == len(places):
            raise InputError(problem, f"Give its noise with {option}.")
        notes([f"{problem}, so none goes there without {option}"])
    return {name: stds[units[name]] for name in places if units[name] in stds}


def _positive(text: str) -> float:
    try:
        if 1e-100 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--std is '{text}'", "Give a number above zero, as in 0.1 or degC=0.1.")
