"""The tree of observers with each one's model chosen, before any is given to a process."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...graphs.decomposition.region import Window
from ...graphs.plant.equations import Equations
from ...nodes.core.spec import CommonVariables
from ...nodes.recipes import Recipe
from ..launchfile import Branch


@dataclass(eq=False)
class Node:
    """One observer."""

    branch: Branch
    states: dict[str, list[str]]
    """Its states in the plant, with the vertices that each stands for. Empty for a named model."""
    model: Equations
    children: list[Node] = field(default_factory=list)
    parent: Node | None = None
    window: Window | None = None
    """How well a leaf of the hierarchy is expected to do."""
    level: int = 1
    extras: list[str] = field(default_factory=list)
    """What it publishes beside `states`."""
    sensors: list[str] = field(default_factory=list)
    """The channels that it fuses."""
    estimator: Recipe | None = None
    """None for a parent that aggregates, and for a leaf that chose none and is linear in its states."""
    batched: bool = True
    """Whether its filter is the batched Kalman filter, and not its estimator as a batch of one."""
    own_overlap: list[str] = field(default_factory=list)
    """What a leaf that shares a filter would model beyond its own vertices, if it did not."""
    leader: Node | None = None
    """The first of the leaves that share its filter, whose model is the filter's. For a parent in between,
    the first of those that must be in one batch for that."""
    common: CommonVariables | None = None
    """What a parent estimates for the leaves below it."""
    takes_part: bool = False
    """Whether a leaf's filter has any of those. `model` is then as the plant has it, and the filter's own has
    them as constant states."""

    @property
    def name(self) -> str:
        return self.branch.name

    @property
    def period(self) -> float:
        return self.branch.period

    @property
    def published(self) -> list[str]:
        return [*self.states, *self.extras]

    @property
    def overlap(self) -> list[str]:
        """The vertices that it models beyond its own."""
        return [] if self.branch.model else [name for name in self.model.states if name not in self.states]

    @property
    def estimator_name(self) -> str:
        return self.estimator.kind if self.estimator else "kalman" if self.states else "relay"

    def walk(self) -> list[Node]:
        """This observer and all below it, each parent before its children."""
        return [self, *(below for child in self.children for below in child.walk())]
