"""Words the events that say which channel does not fit, and what the likely cause is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.errors import listing
from ....graphs.expressions.syntax import channels_of
from ..error_codes import is_error_code
from ..spec import Common, ObserverBatch
from .gate import BIAS, ESTABLISHED, NIS, QUICK, SLOW, WEIGHT
from .input_fit import InputFit
from .input_trials import InputTrials
from .loop import LeafLoop
from .mistakes import WrongInput, conversion, explained
from .state import LoopState, Misfit

_REPEAT = 500  # steps before the same thing is said again
_LOOK_EVERY = 10  # steps, in which an `InputFit` gets nearly half of its sums
_AMBIGUOUS = 60  # steps to wait for the inputs to move apart, before several are named together
_RESTING = 20  # steps before a misfit. An input that changed later than that is not frozen, but wrong.
_EXPLAINS, _AS_WELL, _SETTLED = 0.8, 0.05, 0.15
"""An input is named if it explains this share of the misfit, with others that come this close, once its error
has changed by less than this share from one look to the next."""


@dataclass
class _Episode:
    """One filter's misfit."""

    told: bool = False
    explained: bool = False
    best: tuple[int, float] = -1, 0.0


class Causes:
    def __init__(self, batch: ObserverBatch, common: Common, loop: LeafLoop, trials: InputTrials) -> None:
        self._loop, self._trials, self._common, self._stride = loop, trials, common, batch.stride
        self._members = [member.name for member in batch.members]
        self._names = {member.filter: member.name for member in reversed(batch.members)}
        self._speaks = not batch.children  # a parent's sensors are its children's
        gains = (
            term
            for one in batch.filters
            for *_, term in (*one.model.capacitances, *one.model.transfers, *one.model.flows)
        )
        self._multiplying = {name for term in set(gains) for name in channels_of(term)}
        """The channels that multiply states."""
        self.reset()

    def reset(self) -> None:
        self._episodes: dict[int, _Episode] = {}
        self._said: dict[tuple[int, str], int] = {}

    def events(self, tick: int, state: LoopState) -> list[str]:
        """Call it after each step."""
        if not self._speaks or not (
            state.misfit
            or self._episodes
            or self._trials.found
            or self._trials.frozen.entries
            or self._loop.incidents.verdicts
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
            name, (least, most), value = self._input(*at), screen.seen[at], screen.suspects[at].value
            usual = f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
            mend = "Give it a `min` and a `max`"
            if is_error_code(np.array(value)):
                mend = f"That is an error code. {mend}"
            elif cause := conversion(value, state.u[at]):
                mend = f"If this lasts, likely {cause}"
            text = f"has the wild value {value:.6g}, after {usual} so far, and its last good value holds"
            yield -1, f"wild {name}", f"the input {name} {text}. {mend}"
        for at in self._trials.frozen.entries:
            text = f"was noisy, and is now frozen at {state.u[at]:.6g}. It counts as stale until it moves"
            yield -1, f"frozen {self._input(*at)}", f"the input {self._input(*at)} {text}"

    def _bad_readings(self) -> Iterator[tuple[int, str, str]]:
        for verdict, z, innovation in self._loop.incidents.verdicts:
            for at in zip(
                *np.nonzero((verdict.code | verdict.stuck | verdict.followed) & self._loop.sensors.owned),
                strict=True,
            ):
                name, reading, expected = self._sensor(*at), float(z[at]), float(z[at] - innovation[at])
                if verdict.code[at]:
                    text = f"the sensor {name} reads {reading:.10g}, which is an error code, and is not used"
                    yield at[0], f"code {name}", f"{text}. Give it a `min` and a `max`"
                elif verdict.stuck[at]:
                    yield (
                        at[0],
                        f"stuck {name}",
                        f"the sensor {name} is stuck at {reading:.6g}, and is not used until it moves",
                    )
                else:
                    cause = (
                        conversion(reading, expected)
                        or "the plant has done what the model lacks, or the sensor is off"
                    )
                    text = f"the sensor {name} reads {reading:.6g} against an estimate of {expected:.6g}"
                    yield at[0], f"step {name}", f"{text}, and is now followed. Likely {cause}"

    def _misfits(self, state: LoopState) -> Iterator[tuple[int, str, str]]:
        misfit = state.misfit
        present = [] if misfit is None else np.flatnonzero(misfit.age).tolist()
        self._episodes = {index: self._episodes.get(index) or _Episode() for index in present}
        for index, episode in self._episodes.items():
            assert misfit
            age, own = misfit.age[index], (misfit.sizes[index] > 0) & self._loop.sensors.owned[index]
            # The owner of a sensor in the overlap will usually say it first.
            if not episode.told and (own.any() or age > 2 * _LOOK_EVERY):
                episode.told = True
                yield index, *self._objection(index, state, misfit)
            if episode.explained or age % _LOOK_EVERY or not (state.errors and state.errors.fit):
                continue
            if found := self._explanation(index, episode, state.errors.fit, state.u[index], age):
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
        sources = compress(self._loop.inputs.sources[index], self._loop.inputs.sampled[index])
        inputs = listing(dict.fromkeys(chain(*sources)))
        suspects = f"the model's values, or an input ({inputs})" if inputs else "the model's values"
        if means[SLOW, WEIGHT, worst] < ESTABLISHED / 2:
            cause = "Suspect `initial`, or the sensor's unit or first reading"
        elif len(names) > 1:
            cause = (
                f"The readings of {listing(names[1:])} are off too, so suspect not the sensors but {suspects}"
            )
        else:
            cause = f"Suspect that sensor or its `std`, {suspects}"
        member = self._loop.sensors.owner[index, worst]
        leaf = self._members[member] if member >= 0 else self._names[index]
        return f"misfit {names[0]}", f"{leaf} does not fit its readings (misfit): {names[0]} {how}. {cause}"

    def _explanation(
        self, index: int, episode: _Episode, fit: InputFit, u: Floats, age: int
    ) -> tuple[str, str] | None:
        sizes, shares = fit.explained(index)
        count = len(sizes) // 2
        if not count:
            return None
        (before, size), best = episode.best, int(shares.argmax())
        episode.best = best, sizes[best]
        if shares[best] < _EXPLAINS or before < 0 or abs(sizes[before] - size) > _SETTLED * abs(size):
            return None
        found: dict[str, tuple[int, str]] = {}
        for hypothesis in np.argsort(-shares)[: np.count_nonzero(shares > min(shares[best], 1.0) - _AS_WELL)]:
            at = index, int(fit.inputs[index, hypothesis % count])
            span, name = np.ptp(self._trials.screen.seen[at]), self._input(*at)
            resting = span > 0 and self._trials.frozen.rest(at) > age + _RESTING
            linear = name not in self._multiplying
            words = explained(
                WrongInput(u[at[1]], sizes[hypothesis], hypothesis >= count, linear, resting, span)
            )
            found[name] = max(found.get(name, words), words, key=lambda one: one[0])
        if len(found) > 1 and age < _AMBIGUOUS:
            return None
        first, *others = sorted(found, key=lambda name: -found[name][0])[:3]
        text = f"the readings of {self._names[index]} would fit if the input {first} {found[first][1]}"
        return f"input {first}", text + f". An error in {' or '.join(others)} would fit too" * bool(others)
