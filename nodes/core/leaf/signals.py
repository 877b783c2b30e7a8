"""Maps the network's channels and other observers' estimates to the inputs and readings of a batch's
filters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, any_in_row, indices, padded
from ....graphs.expressions.evaluator import Evaluator
from ....graphs.expressions.syntax import Expression, channels_of
from ..filters.base import BOUNDARY, ESTIMATED, FilterBatch, InputErrors
from ..messages import MeasurementSet
from ..spec import NUDGE, Common, ObserverBatch

_ZERO_AND_ONE = np.arange(2.0)


class Inputs:
    """Makes `u` from the channels' `held` values, and from `others`.

    `others` has every filter's boundary values end to end, and then the batch's estimated inputs.
    """

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        self._channels, self._boundary = len(common.channels), sum(len(one.boundary) for one in batch.filters)
        size = self._channels + self._boundary + len(batch.estimated_inputs)
        self.place = {name: index for index, name in enumerate(common.channels)}
        """Of each channel and estimated input, in `held` followed by `others`."""
        self.place |= {
            one.channel: at for at, one in enumerate(batch.estimated_inputs, self._channels + self._boundary)
        }
        self.place |= {name: size + 1 for one in batch.filters for name in one.parameters}
        self.terms: list[list[Expression]] = [one.inputs for one in batch.filters]
        """For each filter, its inputs as expressions."""
        self._named: Evaluator | None = None
        if filters.plant:
            self.terms, rows, first = [list(names) for names in filters.plant.inputs], [], self._channels
            for names, spec in zip(filters.plant.channels, batch.filters, strict=True):
                rows.append(
                    [*map(self.place.__getitem__, names), *range(first, first := first + len(spec.boundary))]
                )
            self._at = padded(rows, size)
        else:
            self._named = Evaluator.placed((term, self.place) for term in self.terms[0])
        self.width = max(map(len, self.terms))
        self.sources = [
            [[name for name in channels_of(term) if self.place[name] < size] for term in terms]
            for terms in self.terms
        ]
        """For each filter and input: the channels and the estimated inputs that it is made from."""
        read = [
            [self.place[name] for name in names]
            for row in self.sources
            for names in [*row, *[[]] * (self.width - len(row))]
        ]
        parts = {BOUNDARY: slice(0, self._boundary), ESTIMATED: slice(self._boundary, size - self._channels)}
        self._parts = [(column, part) for column, part in parts.items() if part.stop > part.start]
        self._read = padded([*read, [size]], size)[:-1].reshape(
            len(self.terms), self.width, -1 if read else 1
        )
        self._size = size
        self.sampled = any_in_row(self._read < self._channels)
        """The entries of `u` that follow a channel, but for those that only give a start."""
        for row, terms, one in zip(self.sampled, self.terms, batch.filters, strict=True):
            if not one.named:
                used = set(replace(one.model, initial=[], boundary_initial=[]).channels())
                row[: len(terms)] &= np.array([term in used for term in terms], bool)
        self._factors = np.arange(self.width) < [
            [0 if one.named else len(one.parameters)] for one in batch.filters
        ]
        self.set_capacitances = any(
            name not in one.parameters
            for one in batch.filters
            for _, term in one.model.capacitances
            for name in channels_of(term)
        )
        """Whether a capacitance follows a channel."""
        self._noise = {name: std for one in batch.filters for name, std in one.noise.items()}
        self.noisy = bool(self._noise)
        self._std = np.array(
            [*(self._noise.get(name, 0.0) for name in common.channels), *[0.0] * (size + 1 - self._channels)]
        )
        variants = [term for one in batch.filters for _, inputs in one.variants for term in inputs]
        self._variants = Evaluator.placed((term, self.place) for term in variants) if variants else None

        models = [one.model for one in batch.filters]
        starts = [mean for one in models for mean, _ in one.initial]
        starts += [mean for one in models for mean, _ in one.boundary_initial]
        self._initial = Evaluator.placed((term, self.place) for term in starts)
        self.modelled = np.arange(filters.order) < [[len(one.states)] for one in models]
        self.initial_variance = np.zeros(self.modelled.shape)
        self.initial_variance[self.modelled] = [std**2 for one in models for _, std in one.initial]

    def __call__(self, held: Floats, others: Floats, factors: Floats | None = None) -> Floats:
        """`factors` are the parameters', by filter. Without them, all are 1."""
        values = np.concatenate([held, others, _ZERO_AND_ONE])
        if self._named is not None:
            return self._named(values)[None]
        u = values.take(self._at)
        if factors is not None:
            u[:, : factors.shape[1]] *= factors
        return u

    def stated(self, u: Floats) -> Floats:
        """With every parameter as the launch file states it."""
        return np.where(self._factors, 1.0, u)

    def noise(self, held: Floats, others: Floats) -> Floats:
        """The std of each entry of `u`."""
        if self._named is None:
            return self._std.take(self._read[..., 0])
        values = np.concatenate([held, others, _ZERO_AND_ONE])
        moved = np.tile(values, (len(self._noise), 1))
        moved[range(len(moved)), [self.place[name] for name in self._noise]] += list(self._noise.values())
        return np.sqrt(np.nansum((self._named(moved) - self._named(values)) ** 2, axis=0))[None]

    def by_factors(self, held: Floats, others: Floats) -> Floats | None:
        """The derivative of a named model's inputs by its parameters' factors."""
        if self._variants is None:
            return None
        (u,) = self(held, others)
        moved = self._variants(np.concatenate([held, others, _ZERO_AND_ONE])).reshape(-1, len(u))
        return np.nan_to_num(u - moved).T / NUDGE

    def initial(self, held: Floats, estimated: Floats) -> tuple[Floats, Floats]:
        """The first mean, and the first boundary values. Either may have entries that are not finite."""
        values = self._initial(np.concatenate([held, np.zeros(self._boundary), estimated]))
        mean, count = np.zeros(self.modelled.shape), len(values) - self._boundary
        mean[self.modelled] = values[:count]
        return mean, values[count:]

    def errors(self, held: Floats, others: Floats, std: Floats | None) -> InputErrors:
        """How far `u` moves if the boundary values are off by their `std`, and if the estimated inputs
        are."""
        if std is None:
            return ()
        found = []
        for column, part in self._parts:
            if self._named is None or np.count_nonzero(std[part]):
                shift = np.zeros(self._size + 2)
                (own := shift[self._channels : -2])[part] = std[part]
                found.append(
                    (
                        column,
                        shift.take(self._at)
                        if self._named is None
                        else self(held, others + own) - self(held, others),
                    )
                )
        return found

    def at_boundary(self, several: Floats) -> Floats:
        """Arrays like `u` of a graph, with `several` sets of boundary values, and zero for the rest."""
        return np.pad(
            several, ((0, 0), (self._channels, self._size + 2 - self._channels - self._boundary))
        ).take(self._at, 1)

    def readers(self, channels: Indices, estimated: Mask | bool) -> Mask:
        """The entries of `u` that read any of these channels or estimated inputs."""
        marked = np.zeros(self._size + 1, bool)
        marked[channels], marked[self._channels + self._boundary : -1] = True, estimated
        return any_in_row(marked.take(self._read))


class Sensors:
    """Arrays here have a row for each filter, padded to the most sensors that any has."""

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        nothing = len(common.channels)
        self.channel = padded([[sensor.channel for sensor in one.sensors] for one in batch.filters], nothing)
        self.variance = np.ones(self.channel.shape)
        self.variance[self.channel < nothing] = [
            sensor.std**2 for one in batch.filters for sensor in one.sensors
        ]
        self.owner = np.full(self.channel.shape, -1)
        """The member that counts each sensor's dropped readings, or -1 for a sensor of the overlap."""
        for index, member in enumerate(batch.members):
            self.owner[member.filter, np.isin(self.channel[member.filter], member.own_sensors)] = index
        self.owned = self.owner >= 0
        self.real = self.channel < nothing
        self._members, self._nothing = len(batch.members), np.full(nothing + 1, np.nan)

    def read(self, measured: MeasurementSet) -> tuple[Floats, Floats | None]:
        """Each sensor's value or NaN, and the number of readings behind it unless that is one."""
        _, channels, values, counts = measured
        return self._gather(channels, values), None if counts is None else np.fmax(
            self._gather(channels, counts), 1.0
        )

    def among(self, channels: Indices | list[int]) -> Mask:
        return self._gather(indices(channels) if isinstance(channels, list) else channels, 1.0) == 1.0

    def own_channels(self, sensors: Mask) -> list[int]:
        return self.channel[sensors & self.owned].tolist()

    def all_own(self, sensors: Mask) -> Mask:
        """The members that have sensors, all of which are among these."""
        some, every = (
            np.bincount(self.owner[mask], minlength=self._members)
            for mask in (sensors & self.owned, self.owned)
        )
        return (every > 0) & (some == every)

    def _gather(self, channels: Indices, values: Floats | float) -> Floats:
        spread = self._nothing.copy()
        spread[channels] = values
        return spread.take(self.channel)
