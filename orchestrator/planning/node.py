"""The tree of observers with each one's model chosen, before any is given to a process."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...graphs.equations import Equations
from ...graphs.region import Window
from ..launchfile import Branch


@dataclass(eq=False)
class Node:
    """One observer."""

    branch: Branch
    states: dict[str, list[str]]
    """What it publishes, with the vertices that each state stands for."""
    model: Equations
    children: list[Node] = field(default_factory=list)
    parent: Node | None = None
    window: Window | None = None
    """How well a leaf of the hierarchy is expected to do."""
    level: int = 1

    @property
    def name(self) -> str:
        return self.branch.name

    @property
    def period(self) -> float:
        return self.branch.period

    def walk(self) -> list[Node]:
        """This observer and all below it, each parent before its children."""
        return [self, *(below for child in self.children for below in child.walk())]
