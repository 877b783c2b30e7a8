"""What a tick costs, in microseconds on the machine of docs/figures.md. Only the ratios matter.

The constants were fitted to `python benchmarks/speed.py crossover`.
"""

from __future__ import annotations

BATCH_COST = 120.0
"""The Python in a step of one batch, whatever its size."""
BOUNDARY_COST = 80.0
"""Exchanging boundary values and following their errors, which one filter on the whole plant does without."""


def filter_cost(order: int, batched: bool) -> float:
    """Of one filter's step. Its products cost the cube of its order, and passing over its matrices the
    square."""
    return (1.0 if batched else BATCH_COST) + 4e-3 * order**2 + 1e-4 * order**3
