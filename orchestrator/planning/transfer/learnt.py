"""Brings what was learnt of the parameters over to a launch file that states other values or tolerances.

Theta is the logarithm of the factor on the file's value. The file gives its prior, and the readings have
added information to that. The old prior is therefore taken out, and the new one put in. With a shift d of the
file's value and the prior's std going from s0 to s1:

    J = diag(1 / s1^2 - 1 / s0^2)      T' = (I + T J)^-1 T      theta' = (I + T J)^-1 (theta + T d / s1^2) - d

For a linear model, that is what a run with the new file would have learnt.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ....graphs.expressions.syntax import Expression, channels_of, evaluate, factor, is_factor, state
from ....graphs.numerics.gaussian import symmetric
from ....nodes.core.spec import log_std
from .record import PlantRecord
from .stored import StoredFilter
from .systems import System, Values

_CONSISTENT = 3.0
"""Stds between a learnt value and the file's new one. Beyond that, the part has probably been replaced."""


class Restated(NamedTuple):
    """A parameter that is carried over."""

    shift: float
    """The logarithm of the new value over the old."""
    old_std: float
    new_std: float


def restated(
    old: PlantRecord,
    new: PlantRecord,
    learnt: Mapping[str, tuple[float, float]],
    shifts: Mapping[str, float],
) -> dict[str, Restated]:
    """Those of `learnt` that go on. `shifts` are those that the values in the file do not show."""
    found = {}
    for name, (theta, variance) in learnt.items():
        if name not in new.parameters or name not in old.parameters or (old.learns and not new.learns):
            continue
        (before, old_tolerance), (now, tolerance) = old.parameters[name], new.parameters[name]
        one = Restated(_log(now / before) + shifts.get(name, 0.0), log_std(old_tolerance), log_std(tolerance))
        unedited = one.shift == 0 and one.new_std >= one.old_std
        if unedited or abs(theta - one.shift) <= _CONSISTENT * math.sqrt(variance + one.new_std**2):
            found[name] = one
    return found


def gain_shifts(old: PlantRecord, new: PlantRecord) -> dict[str, float]:
    """An input's gain is a factor on its `scale`."""
    return {
        factor(f"{name}.gain"): _log(one.scale / old.channels[name].scale)
        for name, one in new.channels.items()
        if name in old.channels and one.scale != old.channels[name].scale
    }


def term_shifts(
    records: tuple[PlantRecord, PlantRecord], systems: tuple[System, System], points: Iterable[Values]
) -> dict[str, float]:
    """A factor also makes up for errors in the rest of its term, so an edit there shifts it too.

    `points` has the old and the new values of the channels and of the states.
    """
    (old, new), (old_terms, new_terms) = records, map(_first_terms, systems)
    edited = {
        name
        for name, (value, _) in new.parameters.items()
        if value != old.parameters.get(name, (value, 0))[0]
    }
    shifts, done, (old_point, new_point) = {}, set(), points
    for name, (where, term) in new_terms.items():
        old_where, old_term = old_terms.get(name, (None, term))
        if term == old_term or where != old_where or (where, term) in done or edited & set(channels_of(term)):
            continue
        done.add((where, term))
        before, now = _effect(old_term, name, old_point), _effect(term, name, new_point)
        shifts[name] = _log(now / before) if before else math.nan
    return shifts


def states_as_values(system: System, x: Iterable[float]) -> dict[str, float]:
    return dict(zip(map(state, system.states), x, strict=True))


def bring_over(one: StoredFilter, carried: Mapping[str, Restated]) -> None:
    """Changes a filter's belief in place. The uncertainty of the other parameters goes into the states'."""
    if not all(name in carried for name in one.parameters):
        kept = np.array([name in carried for name in one.parameters], bool)
        cross, T = (one.S @ one.T)[:, kept], one.T[np.ix_(kept, kept)]
        S = np.linalg.solve(T + 1e-18 * np.eye(len(T)), cross.T).T
        one.P = symmetric(one.P + one.S @ one.T @ one.S.T - S @ cross.T)
        one.parameters = [name for name in one.parameters if name in carried]
        one.theta, one.T, one.S, one.altered = one.theta[kept], T, S, True
    shift, old_std, new_std = np.array([carried[name] for name in one.parameters]).reshape(-1, 3).T
    if not shift.any() and np.array_equal(old_std, new_std):
        return
    # After a fault T can be above the prior's, and taking all of that out would leave it negative.
    standard = one.T / old_std / old_std[:, None]
    T = one.T / max(np.linalg.eigvalsh(standard)[-1], 1.0)
    mixing = np.eye(len(T)) + T * (new_std**-2 - old_std**-2)
    theta = np.linalg.solve(mixing, one.theta + T @ (shift / new_std**2))
    move = one.S @ (theta - one.theta)
    # The plant itself may have changed, if the file has moved away from what was learnt.
    away = np.abs(one.theta - shift) > np.abs(one.theta)
    either = np.minimum((theta - shift) ** 2, shift**2) * away
    # The derivative S leaves out a term of second order.
    one.widen(np.outer(move, move) * min(np.abs(theta - one.theta).max() / 2, 1.0) ** 2)
    one.T = symmetric(np.linalg.solve(mixing, T)) + (one.T - T) + np.diag(either)
    one.mean, one.theta, one.altered = one.mean + move, theta - shift, True


def _first_terms(system: System) -> dict[str, tuple[object, Expression]]:
    """For each factor but the inputs' gains: the first term that has it, and where that stands."""
    found: dict[str, tuple[object, Expression]] = {}
    for where, term in system.placed_terms():
        for name in channels_of(term):
            if is_factor(name) and not name.endswith(".gain"):
                found.setdefault(name, (where, term))
    return found


def _effect(term: Expression, name: str, point: Values) -> float:
    """What the factor `name` multiplies in the term."""
    needed = {key: point.get(key, math.nan) for key in _leaves(term)}
    plain = needed | {key: 1.0 for key in needed if is_factor(key)}
    return evaluate(term, plain | {name: 1.001}) - evaluate(term, plain)


def _leaves(term: Expression) -> list[str]:
    if isinstance(term, tuple):
        return [name for argument in term[1:] for name in _leaves(argument)]
    return [term] if isinstance(term, str) else []


def _log(ratio: float) -> float:
    """NaN for a change of sign, which no factor can follow."""
    return math.log(ratio) if 0 < ratio < math.inf else math.nan
