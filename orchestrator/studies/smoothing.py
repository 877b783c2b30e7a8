"""A replay whose estimates use later readings too.

It has three passes. The observers filter the log, and all that they give is spooled. The leaves then go back
through their steps. Last, what was spooled is played to the scores, the alarms and the caller, with the
smoothed estimates in place of the filters'.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices
from ...graphs.errors import listing
from ...nodes.core.host import Host
from ...nodes.core.leaf.observer import LeafObserver
from ...nodes.core.messages import Estimates, Frame
from ...nodes.core.runner import leaf_observer
from ...nodes.core.smoothing.common import CommonSmoothingObserver
from ...nodes.core.smoothing.observer import Smoothed, SmoothingObserver
from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.core.status import Status
from ...nodes.estimators.filter import GaussianFilter
from ...nodes.intake.scores import ValidationScores
from ...nodes.recipes import estimator_class
from ..planning import Plan
from .replay import Replay, Rows, Start, hosted
from .spool import Spool, SpooledStack

_RECORD = 256  # messages that are spooled at once
_ROUNDING = 1e-9  # of a value, for one that has no variance
_FURTHEST = 6.0
"""In the filter's stds. The smoother's correction has a smaller variance than the filter's error, so one that
is larger than this shows that something is wrong, and either estimate may be the better."""


class SmoothedReplay(Replay):
    """For the plan of a `smoothing_design`."""

    def __init__(self, plan: Plan, start: Start | None = None) -> None:
        super().__init__(plan, start=start)
        self.on_progress: Callable[[float], None] = lambda share: None
        """It is told the share of the backward pass that is done, which is zero during the forward one."""
        self.spooled = 0
        """The size that the temporary file came to, in bytes."""
        leaves = [batch for batch in plan.batches if not batch.children]
        self._unsmoothed = [
            f"{member.name} ({batch.estimator.kind})"
            for batch in leaves
            for member in batch.members
            if batch.estimator and not _has_smoother(batch)
        ]
        if not any(map(_has_smoother, leaves)):
            raise plan.design.launch.error(
                f"there is no smoother for the estimator of {listing(self._unsmoothed)}",
                "Use `kalman`, `extended`, `unscented` or `central-difference`.",
            )

    def notes(self) -> list[str]:
        if not self._unsmoothed:
            return super().notes()
        return [
            f"not smoothed, since the estimator has no smoother: {listing(self._unsmoothed)}",
            *super().notes(),
        ]

    def _estimates(self, rows: Rows, expect: Callable[[int], None]) -> Iterator[Estimates]:
        with closing(Spool()) as spool:
            messages, leaves, steps = self._forward(rows, spool)
            smoothed = self._backward(leaves, steps, spool)
            self.spooled = spool.size
            for message in messages:
                if isinstance(message, int):
                    expect(message)
                elif not isinstance(message, Estimates):
                    self.synchronizer.scores.add_readings(*message)
                elif message.origin in smoothed and message.mean is not None:
                    yield self._revised(message, next(smoothed[message.origin]))
                else:
                    yield message

    def _revised(self, filtered: Estimates, smoothed: Smoothed) -> Estimates:
        tick, mean, std, parameters, misfit = smoothed
        assert tick == filtered.tick
        assert filtered.mean is not None
        assert filtered.std is not None
        move = np.abs(mean - filtered.mean)
        if (far := move > _FURTHEST * np.maximum(filtered.std, std) + _ROUNDING * np.abs(mean)).any():
            sizes = [len(states) for states in self.plan.network.routes[filtered.origin].members.values()]
            member = np.repeat(range(len(sizes)), sizes)
            contradicted = np.isin(range(len(sizes)), member[far])
            std, misfit = np.hypot(std, move / 2 * contradicted[member]), misfit | contradicted
        statuses = np.maximum(np.frombuffer(filtered.statuses, np.uint8), np.uint8(Status.MISFIT) * misfit)
        return replace(filtered, mean=mean, std=std, parameters=parameters, statuses=statuses.tobytes())

    def _forward(self, rows: Rows, spool: Spool) -> tuple[Iterator[Any], dict[int, SmoothingObserver], int]:
        """Gives each frame's tick, the validation readings and the estimates, in the order that they came in;
        the leaves to be smoothed; and the number of their steps."""
        leaves: dict[int, SmoothingObserver] = {}
        kept, waiting, steps = SpooledStack(spool), list[Any](), 0

        def leaf(batch: ObserverBatch, common: Common) -> LeafObserver:
            if not _has_smoother(batch):
                return leaf_observer(batch, common)
            kind = CommonSmoothingObserver if batch.common else SmoothingObserver
            leaves[batch.address] = kind(batch, common, SpooledStack(spool))
            return leaves[batch.address]

        def frames() -> Iterator[Frame]:
            for frame in self._frames(rows):
                waiting.append(frame.tick)
                yield frame

        scores = self.synchronizer.scores
        self.synchronizer.scores = _Deferred(self.plan, waiting.append)
        for estimates in hosted(self.adopt(Host(self.plan.common, self.plan.batches, leaf=leaf)), frames()):
            waiting.append(estimates)
            steps += estimates.origin in leaves
            if len(waiting) >= _RECORD:
                kept.push(waiting)
                waiting.clear()
                self.on_progress(0.0)
        kept.push(waiting)
        self.synchronizer.scores = scores
        turned = SpooledStack(spool)
        for record in kept.popped():
            turned.push(record)
        return chain.from_iterable(turned.popped()), leaves, steps

    def _backward(
        self, leaves: dict[int, SmoothingObserver], steps: int, spool: Spool
    ) -> dict[int, Iterator[Smoothed]]:
        stacks, done = {address: SpooledStack(spool) for address in leaves}, 0
        for address, leaf in leaves.items():
            for block in leaf.smoothed():
                stacks[address].push(block)
                self.on_progress((done := done + len(block)) / steps)
        return {address: chain.from_iterable(stack.popped()) for address, stack in stacks.items()}


class _Deferred(ValidationScores):
    """Passes the validation readings on, since there is nothing yet to score them against."""

    def __init__(self, plan: Plan, keep: Callable[[Any], None]) -> None:
        super().__init__(plan.network.channels, plan.network.lateness)
        self._keep = keep

    def add_readings(self, run: int, position: float, channels: Indices, values: Floats) -> None:
        self._keep((run, position, channels, values))


def _has_smoother(batch: ObserverBatch) -> bool:
    return batch.estimator is None or issubclass(estimator_class(batch.estimator), GaussianFilter)
