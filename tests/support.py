"""Helpers that many tests use."""

import gc
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest

import forked
from fixtures.running import COMMAND, until
from tiersense.nodes import BusError

__all__ = ["COMMAND", "ROOT", "refusal", "retained_bytes", "shared", "table", "tiersense", "until"]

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


def retained_bytes(*roots):
    """The size of all that these objects refer to, with the global variables of our classes among them.

    Unlike the allocator's statistics, it does not depend on other threads, on the interpreter's own caches,
    or on when garbage is collected.
    """
    seen = {id(vars(module)): None for module in list(sys.modules.values()) if hasattr(module, "__dict__")}
    waiting, modules, total = list(roots), set(), 0
    while waiting:
        one = waiting.pop()
        if id(one) in seen or isinstance(one, type | ModuleType):
            continue
        seen[id(one)] = one
        total += sys.getsizeof(one)
        waiting += (one.__closure__ or ()) if isinstance(one, FunctionType) else gc.get_referents(one)
        if (module := type(one).__module__) not in modules and module.startswith("tiersense."):
            modules.add(module)
            waiting += (value for name, value in vars(sys.modules[module]).items() if name[:2] != "__")
    return total


def refusal(connect):
    """The error of `connect(timeout)`, once the bus has had the time to answer.

    A client reports some refusals only when its timeout ends, so the first attempt is a short one.
    """
    for timeout in (0.4, 4, 20):
        with pytest.raises(BusError) as caught:
            connect(timeout)
        if "No network answers" not in str(caught.value):
            break
    return str(caught.value)


def table(path):
    """A CSV of numbers, as a dict of columns."""
    with open(path) as file:
        names = file.readline().strip().split(",")
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
