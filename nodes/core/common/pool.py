"""A batch of parents' share in estimating the common variables: it sums, solves and answers.

It works at every tick of the leaves, as their messages come, whatever the parents' own period. It holds no
estimate. The leaves offer its last one back with their information, so a parent that restarts has lost
nothing, and no reading is added twice.

Each answer has a *basis*, which tells it from any other for the same tick. Information is only summed if it
refers to one basis. Whenever a tick cannot be solved, the answer is blank. The leaves then go on alone, and
offer their own beliefs at the next tick.
"""

from __future__ import annotations

import zlib
from collections.abc import Collection

import numpy as np

from ....graphs.arrays import indices
from ..messages import NEVER, CommonEstimate, CommonInformation, Key, Post
from ..spec import ObserverBatch
from .stage import Eliminated, ParentStage, Solution
from .sums import Summands, merged, pooled

_KEPT = 200
"""Answers are kept for so many ticks, for a leaf that goes over them again after a restart."""
Basis = tuple[int, ...]


class Pool:
    def __init__(self, batch: ObserverBatch, period: float) -> None:
        assert batch.common
        self._address, self._link = batch.address, batch.common
        self._stage = ParentStage(batch, period * batch.common.stride)
        self._parent = batch.parent if self._stage.upper.size else None
        self._parents = indices(batch.common.parents)
        self._newest = dict.fromkeys(batch.common.children, NEVER)
        self._waiting: dict[Key, dict[int, CommonInformation]] = {}
        """By tick and child."""
        self._sent: dict[Key, tuple[CommonInformation, Basis, Eliminated | None]] = {}
        """The ticks that the next parent has yet to answer."""
        self._answers: dict[Key, tuple[Basis, CommonEstimate]] = {}
        self._away: Collection[int] = ()

    def take(self, message: CommonInformation | CommonEstimate) -> list[Post]:
        key = message.run, message.tick
        if isinstance(message, CommonEstimate):
            if key not in self._sent:
                return []
            _, basis, done = self._sent.pop(key)
            upper = Solution(*message.solution).rows(self._parents) if message.solution else None
            return self._answer(key, basis, done if upper else None, upper, tuple(message.basis))
        self._newest[message.origin] = max(self._newest[message.origin], key)
        if key in self._answers:
            basis, answer = self._answers[key]
            usable = tuple(message.basis) in ((), basis)
            return [(message.origin, answer if usable else CommonEstimate(*key, (), None)), *self._work()]
        self._waiting.setdefault(key, {})[message.origin] = message
        return self._work()

    def roster(self, away: Collection[int]) -> list[Post]:
        """A message may have been lost, so what is unanswered is sent again."""
        self._away = away
        posts: list[Post] = []
        for key, (information, basis, _) in list(self._sent.items()):
            assert self._parent is not None
            posts.append((self._parent, information))
            if self._parent in away:
                del self._sent[key]
                posts += self._answer(key, basis, None)
        for child in away:
            if child in self._newest:
                self._newest[child] = NEVER  # it may come back from an earlier tick
        return posts + self._work()

    def _work(self) -> list[Post]:
        posts = []
        due = min((key for child, key in self._newest.items() if child not in self._away), default=NEVER)
        for key in sorted(key for key in self._waiting if key <= due and key not in self._sent):
            basis, done = self._eliminate([self._waiting[key][child] for child in sorted(self._waiting[key])])
            if self._parent is None:
                posts += self._answer(key, basis, done)
                continue
            rows = done and pooled(done.upward, self._parents, self._link.parent_count, self._stage.upper)
            information = CommonInformation(self._address, *key, basis[:-1], rows)
            posts.append((self._parent, information))
            if self._parent in self._away:
                posts += self._answer(key, basis, None)
            else:
                self._sent[key] = information, basis, done
        return posts

    def _eliminate(self, messages: list[CommonInformation]) -> tuple[Basis, Eliminated | None]:
        bases = {tuple(one.basis) for one in messages} - {()}
        rows = [Summands(*one.summands) for one in messages if one.summands]
        if len(bases) > 1 or not rows or (self._stage.layout.transient and len(rows) < len(messages)):
            return (), None
        try:
            with np.errstate(all="ignore"):
                return min(bases, default=()), self._stage.up(merged(rows, self._stage.layout))
        except (np.linalg.LinAlgError, ArithmeticError):
            return (), None

    def _answer(
        self,
        key: Key,
        basis: Basis,
        done: Eliminated | None,
        upper: Solution | None = None,
        above: Basis = (),
    ) -> list[Post]:
        answer = CommonEstimate(*key, (), None)
        if solution := done and self._solved(done, upper):
            answer = CommonEstimate(*key, (*above, zlib.crc32(solution.transform.tobytes())), solution)
        self._answers[key] = basis, answer
        if len(self._answers) > _KEPT:
            del self._answers[min(self._answers)]
        return [(child, answer) for child in self._waiting.pop(key)]

    def _solved(self, done: Eliminated, upper: Solution | None) -> Solution | None:
        """None if rounding has broken it."""
        layout = self._stage.layout
        try:
            with np.errstate(all="ignore"):
                solution = self._stage.down(done, upper)
        except (np.linalg.LinAlgError, ArithmeticError):
            return None
        variance = solution.covariance.diagonal(0, 1, 2)[:, np.r_[layout.driven_kept, layout.parameters_kept]]
        return (
            solution if all(np.isfinite(part).all() for part in solution) and (variance >= 0).all() else None
        )
