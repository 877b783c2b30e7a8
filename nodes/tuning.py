"""Sets a process up for many small matrix products."""

from __future__ import annotations

import ctypes
import os
import sys
from contextlib import suppress

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""For the environment of a process that is about to start. BLAS threads only get in each other's way here."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_memory() -> None:
    """glibc would hand large temporaries back to the system at each tick, and fault them in at the next."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 2**25)  # the most that glibc allows on 64 bits
            mallopt(_M_TRIM_THRESHOLD, 2**27)  # keeps four freed blocks of that size


def tune() -> None:
    """Limit BLAS to one thread and call `keep_memory`, in a process that is already running."""
    from threadpoolctl import threadpool_limits

    os.environ.update(ONE_THREAD)
    threadpool_limits(1)
    keep_memory()
