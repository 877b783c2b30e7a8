"""Helpers that many tests use."""

from pathlib import Path

import numpy as np
import pytest

import forked
from running import COMMAND, until

__all__ = ["COMMAND", "ROOT", "shared", "table", "tiersense", "until"]

ROOT = Path(__file__).resolve().parents[1]


def shared(relative):
    """A reference file that is not part of the repository. Skips the test when it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{relative} is not here")
    return path


def tiersense(*arguments, status=0, **options):
    """Run the real command to its end. It must give `status`, and never a traceback."""
    done = forked.run(list(map(str, arguments)), **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def table(path):
    """A CSV of numbers, as a dict of columns."""
    with open(path) as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
