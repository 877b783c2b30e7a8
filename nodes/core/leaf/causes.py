"""Words the events that say which channel does not fit, and what the likely cause is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.errors import listing
from ..spec import Common, ObserverBatch
from .gate import BIAS, ESTABLISHED, NIS, QUICK, SLOW, WEIGHT
from .input_fit import InputFit
from .input_trials import InputTrials
from .loop import LeafLoop
from .state import LoopState, Misfit
from .validation import SEARCH

_REPEAT = 500  # steps before the same thing is said again
_LOOK_EVERY = 10  # steps, which is as long as the sums of an `InputFit` remember
_EXPLAINS, _AS_WELL, _SETTLED = 0.8, 0.05, 0.15
"""An input is named if it explains this share of the misfit, with others that come this close, once its error
has changed by less than this share from one look to the next."""
_CONVERSIONS = {
    "its sign is wrong; give it `scale: -1`": (-1.0, 0.0),
    "it is in degF; give it `scale: 0.5556` and `offset: -17.78`": (1.8, 32.0),
    "it is in K; give it `offset: -273.15`": (1.0, 273.15),
    "it is in degC; give it `offset: 273.15`": (1.0, -273.15),
    **{
        f"its unit is wrong; give it `scale: {10.0**-power:g}`": (10.0**power, 0.0)
        for power in (-6, -5, -3, -2, -1, 1, 2, 3, 5, 6)
    },
}
"""What a sensor reads, as a scale and an offset of the truth, for each common mistake."""
_UNITS = [*(10.0**power for power in (-1, 1, 2, 3, 6)), 60.0, 3600.0]


@dataclass
class _Episode:
    """One filter's misfit."""

    u: Floats
    """At its start."""
    changed: Mask
    told: bool = False
    explained: bool = False
    best: tuple[int, float] = -1, 0.0


class Causes:
    def __init__(self, batch: ObserverBatch, common: Common, loop: LeafLoop, trials: InputTrials) -> None:
        self._loop, self._trials, self._common, self._stride = loop, trials, common, batch.stride
        self._members = [member.name for member in batch.members]
        self._names = {member.filter: member.name for member in reversed(batch.members)}
        self._speaks = not batch.children  # a parent's sensors are its children's
        self.reset()

    def reset(self) -> None:
        self._episodes: dict[int, _Episode] = {}
        self._said: dict[tuple[int, str], int] = {}

    def events(self, tick: int, state: LoopState) -> list[str]:
        """Call it after each step."""
        if not self._speaks or not (
            state.misfit or self._episodes or self._trials.found or self._loop.incidents.verdicts
        ):
            return []
        news = []
        for index, key, text in (*self._wild_inputs(state), *self._bad_readings(), *self._misfits(state)):
            if tick - self._said.get((index, key), -math.inf) >= _REPEAT * self._stride:
                self._said[index, key] = tick
                news.append(f"at t = {tick * self._common.period:.12g}, {text}")
        return news

    def _sensor(self, index: int, column: int) -> str:
        return self._common.channels[self._loop.sensors.channel[index, column]]

    def _input(self, index: int, entry: int) -> str:
        return " or ".join(self._loop.inputs.sources[index][entry])

    def _wild_inputs(self, state: LoopState) -> Iterator[tuple[int, str, str]]:
        screen = self._trials.screen
        for at in self._trials.found:
            name, (least, most) = self._input(*at), screen.seen[at]
            yield (
                -1,
                f"wild {name}",
                f"the input {name} has the wild value {screen.suspects[at].value:.6g}, after {least:.4g} to {most:.4g} "
                f"so far. Its last good value holds in its place. Give it a `min` and a `max`",
            )

    def _bad_readings(self) -> Iterator[tuple[int, str, str]]:
        for verdict, z, innovation in self._loop.incidents.verdicts:
            for at in zip(
                *np.nonzero((verdict.code | verdict.stuck | verdict.followed) & self._loop.sensors.owned),
                strict=True,
            ):
                name, reading, expected = self._sensor(*at), float(z[at]), float(z[at] - innovation[at])
                if verdict.code[at]:
                    text = f"reads {reading:.10g}, which is an error code, and is not used. Give it a `min` and a `max`"
                    yield at[0], f"code {name}", f"the sensor {name} {text}"
                elif verdict.stuck[at]:
                    yield (
                        at[0],
                        f"stuck {name}",
                        f"the sensor {name} is stuck at {reading:.6g}, and is not used until it moves",
                    )
                else:
                    cause = (
                        _conversion(reading, expected)
                        or "the plant has done what the model lacks, or the sensor is off"
                    )
                    text = f"reads {reading:.6g} against an estimate of {expected:.6g}, and is now followed. Likely {cause}"
                    yield at[0], f"step {name}", f"the sensor {name} {text}"

    def _misfits(self, state: LoopState) -> Iterator[tuple[int, str, str]]:
        misfit = state.misfit
        present = [] if misfit is None else np.flatnonzero(misfit.age).tolist()
        self._episodes = {
            index: self._episodes.get(index) or _Episode(state.u[index], np.zeros(state.u.shape[1], bool))
            for index in present
        }
        for index, episode in self._episodes.items():
            assert misfit
            episode.changed |= state.u[index] != episode.u
            age, own = misfit.age[index], (misfit.sizes[index] > 0) & self._loop.sensors.owned[index]
            # The owner of a sensor in the overlap will usually say it first.
            if not episode.told and (own.any() or age > 2 * _LOOK_EVERY):
                episode.told = True
                yield index, *self._objection(index, state, misfit)
            if (
                episode.explained
                or age % _LOOK_EVERY
                or not (state.errors and state.errors.fit)
                or age > SEARCH
            ):
                continue
            if found := self._explanation(index, episode, state.errors.fit, state.u[index]):
                episode.explained = True
                yield -1, *found

    def _objection(self, index: int, state: LoopState, misfit: Misfit) -> tuple[str, str]:
        sizes, means = misfit.sizes[index], state.record.means[:, :, index]
        failing = [int(column) for column in np.argsort(-sizes)[: np.count_nonzero(sizes)]]
        names, worst = [self._sensor(index, column) for column in failing], failing[0]
        bias, scatter = max(means[:, BIAS, worst], key=abs), math.sqrt(means[:, NIS, worst].max())
        if state.record.jump[index, worst]:
            how = "has jumped"
        elif abs(bias) > 0.3 * math.sqrt(means[QUICK, NIS, worst]):
            how = (
                f"keeps reading {'above' if bias > 0 else 'below'} its estimate, by more than its std allows"
            )
        else:
            how = f"scatters about its estimate by {scatter:.2g} times its std"
        inputs = listing(dict.fromkeys(name for names in self._loop.inputs.sources[index] for name in names))
        if means[SLOW, WEIGHT, worst] < ESTABLISHED / 2:
            cause = "Suspect `initial`, or the sensor's unit or first reading"
        elif len(names) > 1:
            cause = f"{listing(names[1:])} object too, so suspect the model or an input ({inputs or 'none'}), not the sensors"
        else:
            cause = f"Suspect that sensor or its `std`, the model's values, or an input ({inputs or 'none'})"
        member = self._loop.sensors.owner[index, worst]
        leaf = self._members[member] if member >= 0 else self._names[index]
        return f"misfit {names[0]}", f"{leaf} does not fit its readings (misfit): {names[0]} {how}. {cause}"

    def _explanation(self, index: int, episode: _Episode, fit: InputFit, u: Floats) -> tuple[str, str] | None:
        sizes, shares = fit.explained(index)
        count = len(sizes) // 2
        if not count:
            return None
        shares = shares * np.tile(self._loop.inputs.sampled[index, :count], 2)
        (before, size), best = episode.best, int(shares.argmax())
        episode.best = best, sizes[best]
        if shares[best] < _EXPLAINS or before < 0 or abs(sizes[before] - size) > _SETTLED * abs(size):
            return None
        found: dict[str, tuple[bool, str]] = {}
        for hypothesis in np.argsort(-shares)[: np.count_nonzero(shares > min(shares[best], 1.0) - _AS_WELL)]:
            entry, of_gain = hypothesis % count, hypothesis >= count
            least, most = self._trials.screen.seen[index, entry]
            true = u[entry] * (1 + sizes[hypothesis]) if of_gain else u[entry] + sizes[hypothesis]
            frozen = (
                not episode.changed[entry] and most > least and 2 * least - most < true < 2 * most - least
            )
            named = _wrong_input(sizes[hypothesis], of_gain, u[entry], frozen)
            name = self._input(index, entry)
            found[name] = max(found.get(name, named), named, key=lambda one: one[0])
        ranked = sorted(found, key=lambda name: not found[name][0])[:3]
        others = f" An error in {' or '.join(ranked[1:])} would fit too." * (len(ranked) > 1)
        text = f"the readings of {self._names[index]} would fit if the input {ranked[0]} {found[ranked[0]][1]}.{others}"
        return f"input {ranked[0]}", text.removesuffix(".")


def _conversion(reading: float, expected: float) -> str | None:
    for text, (scale, offset) in _CONVERSIONS.items():
        if expected and abs((reading - offset) / scale - expected) < 0.2 * min(abs(expected), 50.0):
            return text
    return None


def _wrong_input(size: float, of_gain: bool, value: float, frozen: bool) -> tuple[bool, str]:
    """Whether an input's error is of a common kind, and the words for it."""
    gain = 1 + size
    if of_gain and abs(gain + 1) < 0.3:
        return True, "had the opposite sign. Likely its sign is wrong; give it `scale: -1`"
    if not of_gain and abs(abs(size) - 273.15) < 40:
        return (
            True,
            f"were {abs(size):.0f} {'higher' if size > 0 else 'lower'}. Likely its unit is wrong: K and degC differ by 273.15",
        )
    if frozen:
        true = value * gain if of_gain else value + size
        return True, f"were about {true:.2g}. It has stayed at {value:.6g}, so likely it is frozen"
    if of_gain and gain > 0 and (near := [unit for unit in _UNITS if abs(math.log(gain / unit)) < 0.35]):
        return (
            True,
            f"were {near[0]:g} times as large. Likely its unit is wrong; give it `scale: {near[0]:g}`",
        )
    if of_gain and abs(gain) < 0.05:
        return True, "were far smaller. Likely its unit is wrong, or it does not reach the plant"
    if of_gain:
        return (
            False,
            f"were {gain:.2g} times as large. Check its meter and its unit, or give it a `tolerance`",
        )
    return False, f"were {abs(size):.2g} {'higher' if size > 0 else 'lower'}. Check its meter"
