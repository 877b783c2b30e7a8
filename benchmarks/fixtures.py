"""Lets a benchmark import the package in `tests/fixtures`, which is not on a script's path."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "tests" / "fixtures")]
