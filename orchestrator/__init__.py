"""From a launch file to running processes; replay, studies, the command line and the monitor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..graphs.errors import InputError
    from .notebook import System

__all__ = ["InputError", "System"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that commands which need neither networkx nor scipy start quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .notebook import system

    return getattr(system, name)
