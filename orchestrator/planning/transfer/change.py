"""Compares the stored plant with the launch file's, and makes the stored beliefs true of the new one."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.expressions.syntax import is_factor, state
from ....nodes.core.spec import log_std
from ..plan import Plan
from . import learnt
from .channels import ChannelChange
from .discrepancy import Discrepancy, Variations, Versions
from .record import PLANT, PlantRecord, Scoped
from .stored import Part, StoredFilter, StoredNetwork
from .systems import GraphSystem, ModelSystem, System
from .units import SAME, Conversion, conversion

_UNLIKE = 1.25
"""A ratio of capacitances or of time constants. If most vertices differ by more, as they would after no
ordinary edit, the checkpoints may be those of another plant with like names."""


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
        self.edited_sensors: set[str] = set()
        """Those that now measure something else, or give other values."""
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
        for scope, one in list(versions.items()):
            one.new_values = new_values
            if scope == PLANT and not self._running and _mostly_unlike(one):
                self.distrusted.add(scope)
                del versions[scope]
        if old:
            self._restate_parameters(old, versions, old_values, new_values)
        columns = {scope: self._errors(scope, one) for scope, one in versions.items()}
        for stored_filter in stored.leaves:
            scope = stored_filter.scope
            if scope in versions and (own := columns[scope]) is not None:
                rows = [versions[scope].old.place.get(name, -1) for name in stored_filter.place]
                errors = own[rows] * (np.array(rows) >= 0)[:, None]
                stored_filter.widen(errors @ errors.T)
            learnt.bring_over(stored_filter, {} if scope in self.distrusted else self.parameters)
            self._convert(stored_filter)
        for scope in self.distrusted:
            self._distrust(scope, systems[scope], new_values)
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
        try:
            discrepancy = Discrepancy(versions)
            filters = [one for one in reversed(self.stored.leaves) if one.scope == scope]
            columns = discrepancy.columns(filters, self._variations(self.old, versions, discrepancy.settled))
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

    def _variations(self, old: PlantRecord, versions: Versions, settled: Floats) -> Variations:
        new, conversions, v = self._new, self.channels.conversions, versions
        ranges = {
            name: (pair, how.scale * pair + how.offset)
            for name, pair in self.stored.ranges().items()
            if (how := conversions.get(name, SAME)) and name in old.channels
        }
        input_noise = {
            name: math.sqrt(more)
            for name, one in new.channels.items()
            if name in old.channels
            if (more := one.noise**2 - (old.channels[name].noise * conversions[name].scale) ** 2) > 0
        }
        parameters = {
            name: log_std(tolerance)
            for name, (_, tolerance) in new.parameters.items()
            if name not in self.parameters
        }
        noise, bias = np.zeros((2, len(v.old.sensors)))
        expected = dict(zip(v.new.sensors, v.new.readings(settled, v.new_values).tolist(), strict=True))
        read = self.channels.converted(v.old_values)
        for at, (name, before) in enumerate(
            zip(v.old.sensors, v.old.readings(v.mean, v.old_values), strict=True)
        ):
            if name not in expected:
                continue
            # A sensor that is converted as the states are has not been corrected.
            is_converted = any(map(conversions[name].is_like, self.channels.units))
            scale = conversions[name].scale if is_converted else 1.0
            noise[at] = math.sqrt(
                max((new.channels[name].std / scale) ** 2 - old.channels[name].std ** 2, 0.0)
            )
            bias[at] = (read.get(name, math.nan) - expected[name]) / scale - (v.old_values[name] - before)
            if name in self.channels.rescaled or new.channels[name].measures != old.channels[name].measures:
                self.edited_sensors.add(name)
        return Variations(ranges, input_noise, parameters, noise, np.nan_to_num(bias))

    def _convert(self, one: StoredFilter) -> None:
        """To the new units. What it has recorded of the channels and the vertices that changed is dropped."""
        edited = self.edited_sensors | self.channels.rescaled
        converted = {name for name in one.names["boundary"] if (PLANT, name) in self.units}
        one.outdated = {name for name in one.names["sensors"] if name in edited or not self.old} | {
            name
            for name in one.names["inputs"]
            if not self.old or is_factor(name) or name in edited or name in map(state, converted)
        }
        if one.scope != PLANT:
            one.outdated |= {
                term for term in one.names["inputs"] if any(json.dumps(name) in term for name in edited)
            }
        scale, offset = np.array([self.units.get((one.scope, name), SAME) for name in one.place]).T
        if (scale != 1).any() or offset.any():
            one.mean, one.P = scale * one.mean + offset, scale[:, None] * one.P * scale
            one.S, one.borrowed = scale[:, None] * one.S, scale[:, None] * one.borrowed
            one.altered = one.much_altered = True
            one.outdated |= one.place.keys()
        if any((one.scope, name) in self.lost for name in one.place):
            one.outdated |= one.place.keys()

    def _distrust(self, scope: str, system: System, values: Mapping[str, float]) -> None:
        """The bands then hold if either the stored estimate or the file's `initial` is right."""
        if not self.old:  # the stored values are probably in the order of the file's channels
            values = dict(values) | _finite(dict(zip(self._new.channels, self.stored.held, strict=False)))
        start = system.initial(values)
        for one in self.stored.leaves:
            if one.scope == scope:
                at = [system.place.get(name, -1) for name in one.place]
                variance = system.initial_std[at] ** 2 + (one.mean - start[at]) ** 2
                self.lost |= {(scope, name) for name, v in zip(one.place, variance, strict=True) if v != v}
                one.widen(np.diag(np.nan_to_num(variance) * (np.array(at) >= 0)))
                one.much_altered = True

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


def _mostly_unlike(v: Versions) -> bool:
    assert isinstance(v.old, GraphSystem) and isinstance(v.new, GraphSystem)
    (there, here), x = v.kept, v.converted(v.mean, v.start)
    rates = v.old.slopes(v.mean, v.old_values)[0].diagonal(), v.new.slopes(x, v.new_values)[0].diagonal()
    sizes = v.old.capacitances(v.old_values), v.new.capacitances(v.new_values)
    unlike = np.abs(np.log(rates[1][here] / rates[0][there])) > math.log(_UNLIKE)
    unlike |= (np.abs(np.log(sizes[1][here] / sizes[0][there])) > math.log(_UNLIKE)) & (v.scale == 1)
    return bool(np.count_nonzero(unlike) + len(v.mean) - len(there) > max(len(v.mean) / 2, 2))
