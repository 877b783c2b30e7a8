"""What an observer asks of its filters. The first axis of every array counts the filters.

A filter takes what other observers give it as exact. The effect of their errors is followed beside it as the
*sensitivity*: how far each state is off if all those values are off by their std. It has one column for the
boundary and one for estimated inputs. It only widens the published bands: fed back into the covariance, it
would go round each loop of leaves and grow without end.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from ....graphs.arrays import Floats, Mask
from ....graphs.dynamics.compiled import CompiledPlant
from ...estimators.base import Belief
from ...models.base import Model

BOUNDARY, ESTIMATED = range(2)
InputErrors = Sequence[tuple[int, Floats]]
"""For each column of the sensitivity that has a cause: how far `u` moves if those values are off by a std."""


class BatchBelief(NamedTuple):
    """It is never changed in place, so it can be kept to rewind to."""

    mean: Floats
    covariance: Floats
    """Matrices, or only their diagonals."""
    sensitivity: Floats | None = None
    """By filter, state of the model and column."""
    memory: Any = None

    @property
    def variance(self) -> Floats:
        return self.covariance if self.covariance.ndim == 2 else self.covariance.diagonal(0, 1, 2)


class Observation(NamedTuple):
    """The readings of one time. The arrays other than `u` are (filters, sensors)."""

    u: Floats
    z: Floats
    variance: Floats
    present: Mask
    """The readings to be used."""
    offset: float
    """The time, in ticks from the end of the step."""


class Slopes(NamedTuple):
    """The Jacobians of a step, or of some outputs, each with a row for each result. None stands for zero."""

    states: Floats
    inputs: Floats | None
    """By the entries of `u` that follow channels, which come first."""
    factors: Floats | None
    """By each parameter's factor, as far as a named model does not have that in its inputs."""


class FilterBatch(ABC):
    """`u` is (filters, inputs), and readings are (filters, sensors). Both are padded."""

    plant: CompiledPlant | None
    """None for a named model."""
    order: int
    """The states of the largest model. An estimator may add more to a mean."""
    entries: int
    """The length of a mean."""
    channels: int
    """The entries of `u` that may follow channels."""
    names: list[tuple[Sequence[str], Sequence[str]]]
    """For each filter: the entries of its mean, and its outputs."""
    limits: tuple[Floats, Floats] | None
    """The bounds of the states."""
    angles: Mask | None = None
    """The sensors that read angles."""
    outputs_read_inputs = True
    """Whether what the sensors should read may depend on `u`."""
    reach: Floats | None = None
    """How far a step of one in every boundary value has moved each state, since this was set to None."""

    @abstractmethod
    def model(self, index: int) -> Model:
        """One filter's model, for its detectors."""

    @abstractmethod
    def belief(self, batch: BatchBelief, index: int) -> Belief:
        """One filter's belief, for its detectors."""

    @abstractmethod
    def start(self, mean: Floats, covariance: Floats) -> BatchBelief: ...

    @abstractmethod
    def predict(self, belief: BatchBelief, u: Floats, dt: float, errors: InputErrors = ()) -> BatchBelief: ...

    def noise(self, belief: BatchBelief, u: Floats) -> Floats | None:
        """The variance that the model's own error adds to each sensor's."""
        return None

    @abstractmethod
    def expect(self, belief: BatchBelief, u: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of what each sensor reads, without its noise."""

    def borrowed(self, belief: BatchBelief, u: Floats) -> Floats | float:
        """The variance that other observers' errors add to what each sensor reads."""
        if belief.sensitivity is None:
            return 0.0
        return ((self.reading_slopes(belief, u).states @ belief.sensitivity) ** 2).sum(axis=2)

    @abstractmethod
    def update(self, belief: BatchBelief, observed: Observation) -> BatchBelief: ...

    @abstractmethod
    def widen(self, belief: BatchBelief, variance: Floats, shift: Floats | None = None) -> BatchBelief:
        """With more variance in each of the model's states, and the mean moved by `shift`."""

    @abstractmethod
    def outputs(self, belief: BatchBelief, u: Floats, errors: InputErrors) -> tuple[Floats, Floats, Floats]:
        """Each output's mean, its variance, and the variance that other observers' errors add."""

    @abstractmethod
    def step_slopes(self, before: BatchBelief, after: BatchBelief, u: Floats, dt: float) -> Slopes:
        """Of the last prediction."""

    @abstractmethod
    def reading_slopes(self, belief: BatchBelief, u: Floats) -> Slopes: ...

    @abstractmethod
    def output_slopes(self, belief: BatchBelief, u: Floats) -> Slopes: ...

    @abstractmethod
    def gain(self, prior: BatchBelief, observed: Observation, H: Floats) -> tuple[Floats, Floats]:
        """K and the innovations' covariance, of the last update."""

    def last_transition(self) -> Floats | None:
        """F of the last prediction, if it is at hand without the work of `step_slopes`."""
        return None

    def relaxation(self, belief: BatchBelief, u: Floats) -> Floats | None:
        """One over each state's own time constant, with its neighbours held. A named model has none."""
        return None

    def movable(self, belief: BatchBelief) -> bool:
        """Whether the mean can be `shifted`."""
        return True

    @abstractmethod
    def shifted(self, belief: BatchBelief, shift: Floats) -> BatchBelief: ...

    @abstractmethod
    def disturbed(self, belief: BatchBelief, root: Floats) -> BatchBelief:
        """With root root' added to the covariance of the model's states."""

    def overflowed(self, belief: BatchBelief) -> Mask | None:
        """The filters whose prediction has no finite value. One that raises instead has none."""
        return None

    def repair(self, belief: BatchBelief, first: BatchBelief) -> tuple[BatchBelief, Mask | None]:
        """Mends what rounding has broken, and says in which filters. One that raises instead needs none."""
        return belief, None

    def save(self, belief: BatchBelief) -> Any:
        """The part of `memory` that belongs in a checkpoint."""
        return belief.memory

    @abstractmethod
    def load(self, belief: BatchBelief) -> BatchBelief:
        """From one whose `memory` is what `save` gave, as plain tuples."""
