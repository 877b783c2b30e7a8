"""Compares the stored plant with the launch file's, and makes the stored beliefs true of the new one."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.expressions.syntax import is_factor, state
from ..plan import Plan
from . import learnt
from .channels import ChannelChange
from .discrepancy import Discrepancy
from .record import PLANT, PlantRecord, Scoped
from .stored import Part, StoredFilter, StoredNetwork
from .systems import GraphSystem, ModelSystem, System, Versions
from .units import SAME, Conversion, conversion
from .variations import Variations
from .widening import rows_of, widen_by, widen_to_a_guess


class Change:
    """`old` is None if all that is known of the stored plant is that it was another. `running` says that the
    state is that of a running network, and thus of the same real plant."""

    def __init__(
        self, old: PlantRecord | None, parts: Iterable[Part], new: PlantRecord, plan: Plan, running: bool
    ) -> None:
        self.stored = stored = StoredNetwork(parts, old or new)
        self.channels = ChannelChange(old, plan.network.channels, new.period)
        self.units: dict[Scoped, Conversion] = {}
        """Of the states that are converted."""
        self.lost: set[Scoped] = set()
        """The stored states that have no meaning in the new file, although it has their names."""
        self.added: dict[Scoped, tuple[float, float]] = {}
        """The mean and the variance of the states that are new."""
        self.distrusted: set[str] = set()
        """The scopes whose stored estimates serve only as a guess."""
        self.widening: dict[Scoped, float] = {}
        """The factor on the std of each state that has one."""
        self.parameters: dict[str, learnt.Restated] = {}
        self.old, self._new, self._plan, self._running = old, new, plan, running
        self._removed = False
        self.is_edited = not old or _meaning(old) != _meaning(new)
        if old and not self.is_edited:
            self.parameters = learnt.restated(old, new, stored.learnt(), {})
            return
        before = stored.moments()
        with np.errstate(all="ignore"):
            self._bring_over()
        now = stored.moments()
        self._renew_exchange(now)
        for key, (_, std) in now.items():
            if (was := before[key][1] * abs(self.units.get(key, SAME).scale)) > 0:
                self.widening[key] = std / was

    @property
    def keeps_parents(self) -> bool:
        """Whether their super-states are still what they were."""
        return not (self.units or self.lost or self.added or self.distrusted or self._removed)

    def _bring_over(self) -> None:
        old, stored = self.old, self.stored
        old_values = self.channels.named(stored.held) | stored.estimated["latest"]
        versions, systems = {}, {scope: self._system(scope, self._new) for scope in self._new.systems}
        for scope, system in systems.items():
            if old and self._is_comparable(scope, old):
                versions[scope] = self._versions(scope, self._system(scope, old), system, old_values)
            else:
                self.distrusted.add(scope)
        self.channels.units = set(self.units.values())
        estimated = self._convert_estimated_inputs()
        new_values = (
            self._plan.design.launch.typical() | self.channels.trusted(_finite(old_values)) | estimated
        )
        for scope, pair in list(versions.items()):
            pair.new_values = new_values
            if not self._running and pair.are_mostly_unlike():
                self.distrusted.add(scope)
                del versions[scope]
        if old:
            self._restate_parameters(old, versions, old_values, new_values)
        columns = {scope: self._errors(scope, one) for scope, one in versions.items()}
        if not old:  # the stored values are probably in the order of the file's channels
            new_values = new_values | _finite(dict(zip(self._new.channels, stored.held, strict=False)))
        starts = {scope: system.initial(new_values) for scope, system in systems.items()}
        for one in stored.leaves:
            if one.scope not in systems:
                continue
            learnt.bring_over(one, {} if one.scope in self.distrusted else self.parameters)
            scale = self._convert(one)
            system, start = systems[one.scope], starts[one.scope]
            if (errors := columns.get(one.scope)) is None:
                self.lost.update((one.scope, name) for name in widen_to_a_guess(one, system, start))
            else:
                widen_by(one, scale[:, None] * rows_of(one, versions[one.scope].old, errors), system, start)
        for key in self.lost:
            stored.holders.pop(key, None)

    def _system(self, scope: str, record: PlantRecord) -> System:
        if scope == PLANT:
            return GraphSystem(record.systems[scope])
        return ModelSystem(
            record.systems[scope], self._plan.design.launch.models[scope].recipe, self._new.period
        )

    def _is_comparable(self, scope: str, old: PlantRecord) -> bool:
        """A model's old equations are known only if its code is the same."""
        before, now = old.systems.get(scope), self._new.systems[scope]
        return before is not None and all(before.get(key) == now.get(key) for key in ("kind", "code"))

    def _versions(self, scope: str, old: System, new: System, values: dict[str, float]) -> Versions:
        converted = self._plan.design.launch.typical() | values | self.channels.converted(_finite(values))
        starts, mean = (old.initial(values), new.initial(converted)), self.stored.mean(scope, old.states)
        kept = []
        for name, here in new.place.items():
            if (there := old.place.get(name)) is None:
                continue
            how = conversion(
                (old.record["units"][there], new.record["units"][here]),
                (starts[0][there], starts[1][here]),
                (old.initial_std[there], new.initial_std[here]),
            )
            if how is None:
                self.lost.add((scope, name))
                continue
            kept.append((there, here, *how))
            if how != SAME:
                self.units[scope, name] = how
        self._removed |= len(kept) < len(old.states)
        there, here, scale, offset = np.array(kept).reshape(-1, 4).T
        mean, start = np.nan_to_num(np.where(np.isnan(mean), starts[0], mean)), np.nan_to_num(starts[1])
        places = indices(there), indices(here)
        return Versions(old, new, self._new.period, mean, places, scale, offset, values, values, start)

    def _convert_estimated_inputs(self) -> dict[str, float]:
        launch, estimated = self._plan.design.launch, self.stored.estimated
        prefixes = {PLANT: ""} | {scope: one.prefix for scope, one in launch.models.items()}
        units = {prefixes[scope] + name: how for (scope, name), how in self.units.items()}
        for channel, source in launch.borrowed.items():
            if (how := units.get(source.name)) and channel in estimated["latest"]:
                estimated["latest"][channel] = how.scale * estimated["latest"][channel]
                estimated["latest"][channel] += 0.0 if source.of_std else how.offset
                estimated["std"][channel] *= how.scale
                estimated["step_variance"][channel] *= how.scale**2
        return estimated["latest"]

    def _restate_parameters(
        self, old: PlantRecord, versions: Mapping[str, Versions], old_values: dict, new_values: dict
    ) -> None:
        """Also puts the factors among the values, such that a value that goes on is the same in both."""
        known, shifts = self.stored.learnt(), learnt.gain_shifts(old, self._new)
        typical = self._plan.design.launch.typical()
        for one in versions.values() if known else ():
            # A flow of zero would hide what a factor on it does.
            points = (
                {name: value or typical.get(name, 1.0) for name, value in values.items()}
                | learnt.states_as_values(system, x)
                for values, system, x in (
                    (old_values, one.old, one.mean),
                    (new_values, one.new, one.converted(one.mean, one.start)),
                )
            )
            shifts |= learnt.term_shifts((old, self._new), (one.old, one.new), points)
        if self.distrusted:
            doubted = {
                name for one in self.stored.leaves if one.scope in self.distrusted for name in one.parameters
            }
            shifts |= dict.fromkeys(doubted, math.nan)
        self.parameters = learnt.restated(old, self._new, known, shifts)
        old_values |= {name: math.exp(theta) for name, (theta, _) in known.items()}
        new_values |= {name: math.exp(known[name][0] - one.shift) for name, one in self.parameters.items()}

    def _errors(self, scope: str, versions: Versions) -> Floats | None:
        """The columns of the error in the old estimate, or None if the scope is to be distrusted instead."""
        assert self.old
        filters = [one for one in reversed(self.stored.leaves) if one.scope == scope]
        variations = Variations((self.old, self._new), self.channels, self.stored.ranges(), self.parameters)
        try:
            discrepancy = Discrepancy(versions)
            columns = discrepancy.columns(filters, variations)
        except Exception:  # a singular matrix, or a user's model that raises at some point
            columns = np.array([math.nan])
        if not np.isfinite(columns).all():
            self.distrusted.add(scope)
            return None
        kept = set(versions.kept[1].tolist())
        for name, at in versions.new.place.items():
            if at not in kept:
                # It has either been there all along, or starts now as the file says.
                apart, std = discrepancy.settled[at] - versions.start[at], versions.new.initial_std[at]
                self.added[scope, name] = discrepancy.settled[at], std**2 + apart**2 / 4
        return columns

    def _convert(self, one: StoredFilter) -> Floats:
        """To the new units. Returns their scales. What it has recorded of anything edited is dropped."""
        edited = self.channels.edited
        converted = {state(name) for name in one.names["boundary"] if (PLANT, name) in self.units}
        one.outdated = {name for name in one.names["sensors"] if name in edited or not self.old} | {
            name
            for name in one.names["inputs"]
            if not self.old or is_factor(name) or name in edited or name in converted
        }
        if one.scope != PLANT:
            one.outdated |= {
                term for term in one.names["inputs"] if any(json.dumps(name) in term for name in edited)
            }
        scale, offset = np.array([self.units.get((one.scope, name), SAME) for name in one.place]).T
        if (scale != 1).any() or offset.any():
            one.mean, one.P = scale * one.mean + offset, scale[:, None] * one.P * scale
            one.S, one.borrowed = scale[:, None] * one.S, scale[:, None] * one.borrowed
            one.silence = {name: scale * column for name, column in one.silence.items()}
            one.misfit, one.altered, one.much_altered = scale * one.misfit, True, True
            one.outdated |= one.place.keys()
        if any((one.scope, name) in self.lost for name in one.place):
            one.outdated |= one.place.keys()
        return scale

    def _renew_exchange(self, moments: Mapping[Scoped, tuple[float, float]]) -> None:
        """The values that observers have given each other move and widen as the states have."""
        stored = self.stored
        stored.exports = {
            key: one for key, one in stored.exports.items() if key not in moments and key not in self.lost
        }
        for one in stored.leaves:
            one.boundary = {name: row for name, row in one.boundary.items() if (PLANT, name) not in self.lost}
            for name, row in one.boundary.items():
                scale, offset = self.units.get((PLANT, name), SAME)
                row[:] = row * [scale, scale, scale, scale**2] + [offset, offset, 0, 0]
                if np.isfinite(row[1]):
                    row[1:3] = moments.get((PLANT, name), row[1:3])


def _meaning(record: PlantRecord) -> tuple:
    """What a belief depends on."""
    systems = {scope: one | {"initial": None} for scope, one in record.systems.items()}
    return record.channels, record.parameters, record.learns, systems


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}
