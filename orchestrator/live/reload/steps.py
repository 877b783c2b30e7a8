"""Waiting, for the steps of a reload. They are generators, which the launcher resumes at each turn."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import Any, TypeVar

from ....graphs.errors import InputError
from ....nodes.bus.sockets import BusError

Result = TypeVar("Result")
Steps = Generator[None, None, Result]


def until(condition: Callable[[], object], seconds: float = math.inf, problem: str = "") -> Steps[None]:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise BusError(f"{problem} within {seconds:.0f} s")
        yield


def in_thread(work: Callable[[], Result]) -> Steps[Result]:
    """For long work, during which processes must still be supervised. An exit does not wait for it."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    yield from until(future.done)
    return future.result()


def refusal_of(error: Exception) -> dict[str, Any]:
    """An error as plain data. `bad_input` says that it is the file's."""
    known = isinstance(error, InputError | BusError)
    text = str(error) if known else f"{type(error).__name__}: {error}"
    return {"error": text[:2000], "bad_input": isinstance(error, InputError)}
