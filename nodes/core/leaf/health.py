"""Sets the statuses of a batch of leaves from what happened in a step, and words the events."""

from __future__ import annotations

import traceback
from pathlib import Path

import numpy as np

from ....graphs.arrays import Indices, Mask, any_in_row
from ..messages import Frame
from ..observer import Observer
from ..spec import ObserverBatch
from ..status import RECOVERY, Status
from .gate import NIS, QUICK
from .loop import LeafLoop
from .state import LoopState

_FAR_OFF = 100.0  # a mean NIS: noise levels that are a little off cannot explain innovations of ten stds
_LONG_SILENCE = 50  # steps


class HealthCheck:
    def __init__(self, batch: ObserverBatch, loop: LeafLoop, observer: Observer) -> None:
        self._loop, self._observer = loop, observer
        self._names = {member.filter: member.name for member in reversed(batch.members)}
        self._last_event: dict[int, str] = {}
        self._silent_for: Indices | None = None
        self.recovery = np.zeros(len(batch.filters), int)
        """By filter: the steps for which it is still shown as recovering."""

    def assess(
        self, frame: Frame, state: LoopState, stale: Mask, frozen: Mask | None, repaired: Mask | None
    ) -> None:
        """`stale` are the estimated inputs that are out of date, `frozen` are entries of `u`, and `repaired`
        are filters."""
        loop, observer, count = self._loop, self._observer, len(self.recovery)
        incidents, observer.statuses, observer.recovering = loop.incidents, observer.all_ok, None
        if len(frame.silent):
            silent = loop.sensors.among(frame.silent)
            observer.flag_filters(any_in_row(silent), Status.MISSING_SENSOR)
            observer.flag(loop.sensors.all_own(silent) | frame.deaf, Status.PREDICTING)
        if len(frame.silent) or np.count_nonzero(stale):
            observer.flag_filters(any_in_row(loop.inputs.readers(frame.silent, stale)), Status.STALE_INPUT)
        if frozen is not None:
            observer.flag_filters(any_in_row(frozen), Status.STALE_INPUT)
        self._note_silence(state)
        if state.record.busy:
            observer.flag_filters(any_in_row(state.record.rejections > 1), Status.MISFIT)
        if observer.misfit:
            observer.flag(np.isin(observer.filter_of, list(observer.misfit)), Status.MISFIT)
        if observer.alarms:
            observer.flag(np.isin(range(count), [member for member, _ in observer.alarms]), Status.ALARM)
        if incidents.bad_input is not False:
            observer.flag_filters(np.full(count, incidents.bad_input), Status.BAD_INPUT)
        broken = repaired is not None and repaired
        if repaired is not None:
            self.recovery[repaired] = RECOVERY
        if np.count_nonzero(self.recovery):
            observer.recovering = self.recovery.take(observer.filter_of) > 0
            observer.flag(observer.recovering, Status.RECOVERING)
            self.recovery -= self.recovery > 0
        if failing := self._pinned(state) + self._failed():
            observer.flag_filters(np.isin(range(count), failing), Status.FAILING)
        if incidents.errors or repaired is not None:
            broken |= np.isin(range(count), list(incidents.errors))
            observer.repaired = np.flatnonzero(np.take(broken, observer.filter_of)).tolist()

    def _note_silence(self, state: LoopState) -> None:
        """After a long silence the inputs may have done what they never did before, which only readings
        show."""
        silence = state.errors and state.errors.silence
        if silence is not None or self._silent_for is not None:
            silent = np.zeros(len(self.recovery), bool) if silence is None else silence.any(axis=(1, 2))
            before = 0 * self.recovery if self._silent_for is None else self._silent_for
            self.recovery[(before >= _LONG_SILENCE) & ~silent] = RECOVERY
            self._silent_for = None if silence is None else (before + 1) * silent

    def reset(self) -> None:
        self.recovery[:], self._silent_for = 0, None

    def _pinned(self, state: LoopState) -> list[int]:
        """The filters with a state on its bound and readings far off, unless a detector is there to say
        so."""
        filters = self._loop.filters
        if filters.limits is None or state.memories:
            return []
        x, (lower, upper) = state.belief.mean[:, : filters.order], filters.limits
        pinned = ((x <= lower) | (x >= upper)) & any_in_row(state.record.means[QUICK, NIS] >= _FAR_OFF)[
            :, None
        ]
        for index in (found := np.flatnonzero(any_in_row(pinned)).tolist()):
            name = filters.names[index][0][pinned[index].argmax()]
            self._tell(
                index, name, f"holds '{name}' at its bound, against its readings; trust none of its states"
            )
        return found

    def _failed(self) -> list[int]:
        for index, error in (errors := self._loop.incidents.errors).items():
            places, said = traceback.extract_tb(error.__traceback__), f"{type(error).__name__}: {error}"[:300]
            where = f", at {Path(places[-1].filename).name}:{places[-1].lineno}" if places else ""
            self._tell(index, where or said, f"could not finish a step ({said}{where}), and goes on")
        return list(errors)

    def _tell(self, index: int, key: str, text: str) -> None:
        """An event about a filter, unless its last one had the same `key`."""
        if self._last_event.get(index) != key:
            self._last_event[index] = key
            self._observer.news.append(f"{self._names[index]} {text}")
